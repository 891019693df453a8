"""The figures of one recorded flight."""

from collections import Counter
from collections.abc import Mapping
from math import inf
from typing import Any

import numpy as np

from flexwing_control.analysis.configuration import CONTROLLER, controller_settings
from flexwing_control.analysis.learning import assess_axes
from flexwing_control.analysis.measured import Measured
from flexwing_control.analysis.motion import Motion
from flexwing_control.analysis.poles import (
    ModelHistory,
    flown_gains,
    learning_columns,
    model_history,
    pole_history,
)
from flexwing_control.analysis.timeline import UNCOMMANDED, Span, Timeline
from flexwing_control.control.checks import axis_weights
from flexwing_control.control.flight.faults import FAULTS_BY_LABEL, Fault, Forbids
from flexwing_control.control.flight.modes import STANDBY
from flexwing_control.control.flight.telemetry import gain_names
from flexwing_control.control.lqr.riccati import cost_ratio
from flexwing_control.recordings.series import FAILSAFE
from flexwing_control.signals import AXES, STATE_NAMES, Axis, Matrix

MILLISECOND_NS = 1e6
LIMIT_ROUNDING = 1e-9
UNSTABLE_RADIUS = 1 + 1e-9  # a heading integrator left alone is marginal, not unstable
#: A launch is below flying speed, and a flare is a stall on purpose. Each raises these faults, and
#: takes no longer than SLOW_TIME, in s.
SLOW_FAULTS, SLOW_TIME = (Fault.ENVELOPE.label, Fault.HARD_ENVELOPE.label), 5.0
#: From trim, in m/s and rad. To meet the ground faster, banked or diving further is a crash.
SLOW_AT_MOST, LEVEL = 2.0, 0.5


class Analysis:
    """What the metrics, the plots and the tables are all drawn from."""

    def __init__(self, timeline: Timeline, overrides: Mapping[str, Any] | None = None) -> None:
        self.timeline = timeline
        self.log = timeline.log
        self.settings = settings = controller_settings(timeline, overrides)
        self.limits = [settings[f"{axis.name}.limit"] for axis in AXES]
        self.models = [model_history(timeline, axis, settings["rate"]) for axis in AXES]
        self.poles = [
            pole_history(*flown_gains(timeline, axis), models)
            for axis, models in zip(AXES, self.models, strict=True)
        ]
        self.motions = [
            Motion(timeline, index, *axis_weights(settings, axis))
            for index, axis in enumerate(AXES)
        ]
        self.measured = [
            Measured(timeline, settings, index, found)
            for index, found in enumerate(assess_axes([timeline], settings))
        ]

    @property
    def period_ms(self) -> Matrix:
        """Between each state and the one before it."""
        return np.diff(self.log.states.sent_ns) / MILLISECOND_NS

    @property
    def latency_ms(self) -> Matrix:
        """For each command. It is NaN for one that answers no state, or in a bag without times."""
        answers = self.timeline.answers
        latency = (self.log.commands.sent_ns - self.log.states.sent_ns[answers]) / MILLISECOND_NS
        is_timed = np.any(latency, where=answers >= 0)  # without ROS it takes no time to answer
        latency[(answers < 0) | ~is_timed] = np.nan
        return latency

    def saturated(self, index: int) -> Any:
        commands = self.log.commands.values[:, index]
        return np.abs(commands) >= self.limits[index] - LIMIT_ROUNDING


def measure(analysis: Analysis) -> dict[str, Any]:
    timeline, log = analysis.timeline, analysis.log
    commands = log.commands.values
    is_configured = log.configuration(CONTROLLER) is not None
    stops = [span.start for span in timeline.modes if span.name == UNCOMMANDED and span.start > 0]
    last_heard = float(timeline.at(log.learning.logged_ns).max(initial=0.0))
    is_safe = np.ones(len(commands), dtype=bool)
    for index, limit in enumerate(analysis.limits):
        is_safe &= np.abs(commands[:, index]) <= limit + LIMIT_ROUNDING
    with np.errstate(all="ignore"):  # a diverged flight overflows, and is reported as it is
        axes = {axis.name: _measure_axis(analysis, index) for index, axis in enumerate(AXES)}
    return {
        "bag": str(log.bag.path),
        "name": timeline.name,
        "kind": log.bag.kind,
        "state_topic": log.state_topic,
        "configured": is_configured,
        "learner": analysis.settings["learner"] if is_configured else None,
        "seed": analysis.settings["seed"] if is_configured else None,
        "start_s": round(timeline.start, 6),
        "took_off": timeline.took_off,
        "landed": timeline.landed,
        "duration_s": round(timeline.duration, 6),
        "diverged": any(summary.get("diverged") is True for _, summary in log.summaries),
        "rate_hz": round(1 / timeline.period, 6),
        "states": len(log.states),
        "lost_states": int(timeline.lost_before.sum()),
        "invalid_states": int(np.sum(~timeline.valid)),
        "unanswered_states": int(timeline.unanswered.sum()),
        "restarts": max(sum(event.is_start for event in timeline.events) - 1, 0),
        "commands_stopped_s": timeline.start + stops[0] if stops else None,
        "silent_end_s": round(max(last_heard - timeline.duration, 0.0), 6),
        "clock_jumps": timeline.clock_jumps,
        "commands": len(commands),
        "failsafe_commands": int(np.sum(commands[:, FAILSAFE] == 1)),
        "unsafe_commands": int(np.sum(~is_safe)),
        "period_ms": _spread(analysis.period_ms),
        "latency_ms": _spread(analysis.latency_ms),
        "modes_s": _total_times(timeline.modes),
        "faults_s": _total_times(timeline.faults),
        "ground_faults": _ground_faults(timeline),
        "axes": axes,
        "messages": log.bag.count,
        "declared_messages": log.bag.declared,
        "warnings": log.warnings,
        "notes": timeline.notes,
    }


def _measure_axis(analysis: Analysis, index: int) -> dict[str, Any]:
    timeline, axis = analysis.timeline, AXES[index]
    Q, R = axis_weights(analysis.settings, axis)
    motion = analysis.motions[index]
    commands = analysis.log.commands.values[:, index]
    largest = float(np.abs(commands).max(where=np.isfinite(commands), initial=-1.0))
    _, gains = flown_gains(timeline, axis)
    converged = learning_columns(timeline, [f"{axis.name}/converged"])
    models, poles = analysis.models[index], analysis.poles[index]
    unstable = poles.time[poles.radius > UNSTABLE_RADIUS]
    decisions = [e.what for e in timeline.events if e.kind == "decision" and e.axis == axis.name]
    return {
        "flight_cost": motion.cost,
        "settling_s": motion.settling,
        "upset": motion.upset,
        "rms": _by_name(axis.state_names, motion.rms),
        "peak": _by_name(axis.state_names, motion.peak),
        "max_command": largest if largest >= 0 else None,
        "saturated_share": float(analysis.saturated(index).mean()) if commands.size else None,
        "first_gain": gains[0].tolist() if gains.size else None,
        "gain": gains[-1].tolist() if gains.size else None,
        "converged": bool(converged[-1, 0] == 1) if converged.size else None,
        "decisions": dict(Counter(decisions)),
        "model": models.source,
        "first_cost_ratio": _cost_ratio(models, 0, Q, R, gains),
        "cost_ratio": _cost_ratio(models, -1, Q, R, gains),
        "first_unstable_s": float(timeline.start + unstable[0]) if unstable.size else None,
        "why_nothing_learned": _why_nothing_learned(analysis, axis),
        "measured": analysis.measured[index].summary(),
    }


def _why_nothing_learned(analysis: Analysis, axis: Axis) -> str | None:
    """Return None if the gain changed in flight, or if no learner was there to change it."""
    timeline, settings = analysis.timeline, analysis.settings
    actors = learning_columns(timeline, gain_names(axis, "actor"))
    actors = actors[np.isfinite(actors).all(axis=1)]
    decisions = [e for e in timeline.events if e.kind == "decision" and e.axis == axis.name]
    if settings["learner"] == "fixed" or not actors.size:
        return None
    if not np.allclose(actors, actors[0]) or any(e.what == "accepted" for e in decisions):
        return None
    if not settings["apply_gains"]:
        return "apply_gains is false, so no gain was put to use"
    if decisions := [e for e in decisions if e.what != "probing_stopped"]:
        last = decisions[-1]
        return f"its last decision was {last.what.replace('_', ' ')}: {last.reason}"
    pauses = {f"the controller was in {STANDBY}": _total_times(timeline.modes).get(STANDBY, 0.0)}
    for name, time in _total_times(timeline.faults).items():
        if name in FAULTS_BY_LABEL and Forbids.LEARNING in FAULTS_BY_LABEL[name].row.forbids:
            pauses[f"the fault {name} paused learning"] = time
    pause = max(pauses, key=pauses.__getitem__)
    if pauses[pause] > timeline.duration / 2:
        return f"{pause} for {pauses[pause]:.0f} s"
    if any(event.kind == "request" and "freeze" in event.what for event in timeline.events):
        return "learning was frozen"
    return f"the learner came to no decision in {timeline.duration:.0f} s"


def _ground_faults(timeline: Timeline) -> list[str]:
    """Return the names of those that only the launch or the flare raised."""
    launch, flare = SLOW_TIME * timeline.took_off, timeline.duration - SLOW_TIME * timeline.landed

    def is_expected(span: Span) -> bool:
        if span.name not in SLOW_FAULTS or (span.end >= launch and span.start <= flare):
            return False
        states = timeline.log.states.values[timeline.during([span]) & timeline.valid]
        u, phi, theta = (states[:, STATE_NAMES.index(it)] for it in ("u", "phi", "theta"))
        return bool(np.all((u < SLOW_AT_MOST) & (np.abs(phi) < LEVEL) & (theta > -LEVEL)))

    unexpected = {span.name for span in timeline.faults if not is_expected(span)}
    return sorted({span.name for span in timeline.faults} - unexpected)


def _cost_ratio(
    models: ModelHistory, end: int, Q: Matrix, R: Matrix, gains: Matrix
) -> float | None:
    if not gains.size:
        return None
    try:
        return cost_ratio(models.A[end], models.B[end], Q, R, gains[end])
    except (np.linalg.LinAlgError, ValueError):  # no gain stabilises this model
        return inf


def _spread(values: Matrix) -> dict[str, float] | None:
    if not (values := values[np.isfinite(values)]).size:
        return None
    spread = np.percentile(values, [50, 99, 100], overwrite_input=True)
    return _by_name(("median", "p99", "max"), spread)


def _total_times(spans: list[Span]) -> dict[str, float]:
    totals: dict[str, float] = {}
    for span in spans:
        totals[span.name] = round(totals.get(span.name, 0.0) + span.length, 6)
    return totals


def _by_name(names: tuple[str, ...], values: Any) -> dict[str, float]:
    return dict(zip(names, map(float, values), strict=False))
