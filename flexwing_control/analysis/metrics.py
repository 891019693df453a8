"""The figures of one recorded flight."""

from collections import Counter
from collections.abc import Mapping
from math import inf
from typing import Any

import numpy as np

from flexwing_control.analysis.configuration import CONTROLLER, controller_settings
from flexwing_control.analysis.poles import (
    ModelHistory,
    flown_gains,
    learning_columns,
    model_history,
    pole_history,
)
from flexwing_control.analysis.timeline import UNCOMMANDED, Span, Timeline
from flexwing_control.control.checks import axis_weights
from flexwing_control.control.lqr.riccati import cost_ratio
from flexwing_control.recordings.series import COMMAND, FAILSAFE
from flexwing_control.signals import AXES, STATE_UNITS, Axis, Matrix
from flexwing_control.sim.metrics import SETTLED_SHARE

MILLISECOND_NS = 1e6
LIMIT_ROUNDING = 1e-9
#: Deviations past these are no ordinary flight of a glider. Any heading is.
ORDINARY = {"m/s": 10.0, "rad/s": 2.0, "rad": 1.0}
UNSTABLE_RADIUS = 1 + 1e-9  # a heading integrator left alone is marginal, not unstable


class Analysis:
    """What the metrics, the plots and the tables are all drawn from."""

    def __init__(self, timeline: Timeline, overrides: Mapping[str, Any] | None = None) -> None:
        self.timeline = timeline
        self.log = timeline.log
        self.settings = controller_settings(timeline, overrides)
        self.limits = [self.settings[f"{axis.name}.limit"] for axis in AXES]
        self.models = [model_history(timeline, axis, self.settings["rate"]) for axis in AXES]
        self.poles = [
            pole_history(*flown_gains(timeline, axis), models)
            for axis, models in zip(AXES, self.models, strict=True)
        ]
        states, commands = self.log.states, self.log.commands
        #: Between each state and the one before it.
        self.period_ms = np.diff(states.sent_ns) / MILLISECOND_NS
        answered = timeline.answers >= 0
        latency_ns = commands.sent_ns[answered] - states.sent_ns[timeline.answers[answered]]
        is_timed = latency_ns.any()  # a flight without ROS takes no time to answer
        self.latency_time = timeline.command_time[answered & is_timed]
        self.latency_ms = latency_ns[: len(self.latency_time)] / MILLISECOND_NS

    def saturated(self, index: int) -> Any:
        commands = self.log.commands.values[:, index]
        return np.abs(commands) >= self.limits[index] - LIMIT_ROUNDING


def measure(analysis: Analysis) -> dict[str, Any]:
    timeline, log = analysis.timeline, analysis.log
    commands = log.commands.values
    is_configured = log.configuration(CONTROLLER) is not None
    stops = [span.start for span in timeline.modes if span.name == UNCOMMANDED and span.start > 0]
    last_heard = float(timeline.at(log.learning.logged_ns).max(initial=0.0))
    with np.errstate(all="ignore"):  # a diverged flight overflows, and is reported as it is
        axes = {axis.name: _measure_axis(analysis, index) for index, axis in enumerate(AXES)}
    return {
        "bag": str(log.bag.path),
        "name": log.bag.name,
        "state_topic": log.state_topic,
        "configured": is_configured,
        "learner": analysis.settings["learner"] if is_configured else None,
        "seed": analysis.settings["seed"] if is_configured else None,
        "duration_s": round(timeline.duration, 6),
        "diverged": any(summary.get("diverged") is True for _, summary in log.summaries),
        "rate_hz": round(1 / timeline.period, 6),
        "states": len(log.states),
        "lost_states": int(timeline.lost_before.sum()),
        "invalid_states": int(np.sum(~timeline.valid)),
        "unanswered_states": int(timeline.unanswered.sum()),
        "restarts": max(sum(event.is_start for event in timeline.events) - 1, 0),
        "commands_stopped_s": stops[0] if stops else None,
        "silent_end_s": round(max(last_heard - timeline.duration, 0.0), 6),
        "clock_jumps": timeline.clock_jumps,
        "commands": len(commands),
        "failsafe_commands": int(np.sum(commands[:, FAILSAFE] == 1)),
        "unsafe_commands": int(
            np.sum(
                ~(np.abs(commands[:, COMMAND]) <= np.add(analysis.limits, LIMIT_ROUNDING)).all(1)
            )
        ),
        "period_ms": _spread(analysis.period_ms),
        "latency_ms": _spread(analysis.latency_ms),
        "modes_s": _total_times(timeline.modes),
        "faults_s": _total_times(timeline.faults),
        "axes": axes,
        "messages": log.bag.count,
        "declared_messages": log.bag.declared,
        "warnings": log.warnings,
    }


def _measure_axis(analysis: Analysis, index: int) -> dict[str, Any]:
    timeline, axis = analysis.timeline, AXES[index]
    Q, R = axis_weights(analysis.settings, axis)
    valid = timeline.valid
    states = analysis.log.states.values[valid, axis.states]
    following = np.append(timeline.applied[1:, index], timeline.answer[-1, index])
    bar = np.nan_to_num(following[valid], nan=0.0)
    commands = analysis.log.commands.values[:, index]
    sizes = np.abs(commands[np.isfinite(commands)])
    _, gains = flown_gains(timeline, axis)
    converged = learning_columns(timeline, [f"{axis.name}/converged"])
    models, poles = analysis.models[index], analysis.poles[index]
    unstable = poles.time[poles.radius > UNSTABLE_RADIUS]
    decisions = [e.what for e in timeline.events if e.kind == "decision" and e.axis == axis.name]
    return {
        "flight_cost": float(np.sum(states.T @ states * Q) + R[0, 0] * bar @ bar) / 2
        if bar.size
        else None,
        "settling_s": _settling_time(timeline.time[valid], states),
        "upset": _upset(axis, timeline.time[valid], states),
        "rms": _by_name(axis.state_names, np.sqrt(np.mean(states**2, axis=0)) if bar.size else []),
        "peak": _by_name(axis.state_names, np.abs(states).max(axis=0) if bar.size else []),
        "max_command": float(sizes.max()) if sizes.size else None,
        "saturated_share": float(analysis.saturated(index).mean()) if commands.size else None,
        "first_gain": gains[0].tolist() if gains.size else None,
        "gain": gains[-1].tolist() if gains.size else None,
        "converged": bool(converged[-1, 0] == 1) if converged.size else None,
        "decisions": dict(Counter(decisions)),
        "model": models.source,
        "first_cost_ratio": _cost_ratio(models, 0, Q, R, gains),
        "cost_ratio": _cost_ratio(models, -1, Q, R, gains),
        "first_unstable_s": float(unstable[0]) if unstable.size else None,
    }


def _cost_ratio(
    models: ModelHistory, end: int, Q: Matrix, R: Matrix, gains: Matrix
) -> float | None:
    if not gains.size:
        return None
    try:
        return cost_ratio(models.A[end], models.B[end], Q, R, gains[end])
    except (np.linalg.LinAlgError, ValueError):  # no gain stabilises this model
        return inf


def _upset(axis: Axis, time: Matrix, states: Matrix) -> dict[str, Any] | None:
    """The worst departure from ordinary flight, unless the flight began with it and recovered."""
    names, units = axis.state_names, STATE_UNITS[axis.states]
    bounds = [inf if it == "psi" else ORDINARY[unit] for it, unit in zip(names, units, strict=True)]
    shares = np.abs(states) / bounds
    worst = shares.max(axis=1)
    if not worst.size:
        return None
    first, last = worst[time <= time[0] + 1].max(), np.median(worst[time >= time[-1] - 1])
    if last <= 1 and worst.max() <= max(1.0, 2 * first):
        return None
    row = int(worst.argmax())
    column = int(shares[row].argmax())
    return {
        "time_s": float(time[row]),
        "state": names[column],
        "value": float(states[row, column]),
        "unit": units[column],
        "recovered": bool(last <= 1),
        "ran_away": bool(last > max(1.0, first)),
    }


def _settling_time(time: Matrix, states: Matrix) -> float | None:
    """None if the flight ends unsettled, as one with noise or without an upset does."""
    norms = np.linalg.norm(states, axis=1)
    unsettled = np.flatnonzero(norms > SETTLED_SHARE * norms[:1].sum())
    if not unsettled.size or unsettled[-1] == len(norms) - 1:
        return None
    # Noise dips under the bound now and then, which is not settling.
    return float(time[unsettled[-1]]) if time[-1] - time[unsettled[-1]] >= 1.0 else None


def _spread(values: Matrix) -> dict[str, float] | None:
    if not values.size:
        return None
    return _by_name(("median", "p99", "max"), np.percentile(values, [50, 99, 100]))


def _total_times(spans: list[Span]) -> dict[str, float]:
    totals: dict[str, float] = {}
    for span in spans:
        totals[span.name] = round(totals.get(span.name, 0.0) + span.length, 6)
    return totals


def _by_name(names: tuple[str, ...], values: Any) -> dict[str, float]:
    return dict(zip(names, map(float, values), strict=False))
