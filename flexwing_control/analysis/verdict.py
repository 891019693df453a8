"""Says in a few sentences how a flight went, from its metrics."""

from collections.abc import Iterator, Mapping
from math import isfinite
from typing import Any

from flexwing_control.analysis.poles import SIMULATED
from flexwing_control.control.flight.events import SETBACKS
from flexwing_control.control.flight.faults import Fault

LEVELS = OK, WARNING, FAILED = ("ok", "warning", "failed")
HEADLINES = {OK: "Nothing went wrong", WARNING: "Needs a look", FAILED: "Something went wrong"}
LOST_SHARE = 0.01
SATURATED_SHARE = 0.2
WORSE = 1.02  # times the first cost ratio
SHUTDOWN_TIME = 5.0  # s by which a controller may outlive its states at the end
MAX_FAULTS_NAMED = 5

Finding = tuple[str, str]


def judge(metrics: dict[str, Any]) -> dict[str, Any]:
    """Return a level, a headline and the findings, gravest first."""
    findings = [*_flight_findings(metrics)]
    for name, axis in metrics["axes"].items():
        findings += _axis_findings(name, axis)
    findings += [(WARNING, f"Recording: {warning}.") for warning in metrics["warnings"]]
    findings.sort(key=lambda finding: -LEVELS.index(finding[0]))
    level = findings[0][0]
    return {
        "level": level,
        "headline": HEADLINES[level],
        "findings": [{"level": level, "text": text} for level, text in findings],
    }


def count_actions(decisions: Mapping[str, int]) -> str:
    return ", ".join(f"{count} {action.replace('_', ' ')}" for action, count in decisions.items())


def _flight_findings(metrics: dict[str, Any]) -> Iterator[Finding]:
    modes = ", ".join(f"{time:.1f} s {mode}" for mode, time in metrics["modes_s"].items())
    yield OK, f"{metrics['duration_s']:.1f} s at {metrics['rate_hz']:.0f} Hz: {modes}."
    if not metrics["configured"]:
        yield OK, "The bag has no configuration: weights and limits are the defaults or --config's."
    if metrics["diverged"]:
        yield FAILED, "The simulated aircraft diverged."
    if count := metrics["unsafe_commands"]:
        yield FAILED, f"Commands that were not finite or were over the limit: {count}."
    if count := metrics["restarts"]:
        yield FAILED, f"Restarts of the controller: {count}."
    if faults := metrics["faults_s"]:
        named = [f"{name} for {max(time, 0.01):.2f} s" for name, time in faults.items()][
            :MAX_FAULTS_NAMED
        ]
        is_grave = any(fault.label in faults for fault in Fault if fault.is_error)
        yield FAILED if is_grave else WARNING, f"Faults: {', '.join(named)}."
    if (time := metrics["commands_stopped_s"]) is not None:
        yield WARNING, f"Commands stopped at {time:.1f} s, and the bag does not say why."
    if (time := metrics["silent_end_s"]) > SHUTDOWN_TIME:
        yield WARNING, f"The states stopped {time:.0f} s before the controller did."
    if count := metrics["invalid_states"]:
        yield WARNING, f"States that were incomplete or not finite: {count}."
    if count := metrics["clock_jumps"]:
        yield WARNING, f"Jumps in the states' stamps: {count}."
    for key, what in (
        ("lost_states", "missing from the bag"),
        ("unanswered_states", "with no command in the bag"),
    ):
        if count := metrics[key]:
            share = count / (metrics["states"] + metrics["lost_states"])
            yield WARNING if share > LOST_SHARE else OK, f"States {what}: {count} ({share:.2%})."


def _axis_findings(name: str, axis: dict[str, Any]) -> Iterator[Finding]:
    title = name.capitalize()
    first, last, model = axis["first_cost_ratio"], axis["cost_ratio"], axis["model"]
    # Any other model is only a guess at the aircraft that flew.
    doubt = FAILED if model == SIMULATED else WARNING
    level, parts = OK, []
    if last is not None:
        parts.append(f"cost ratio from {_ratio(first)} to {_ratio(last)} on {model}")
        if last > WORSE * first and model == SIMULATED:
            level = WARNING
            parts[-1] += ", which is worse"
    if axis["settling_s"] is not None:
        parts.append(f"settled in {axis['settling_s']:.1f} s")
    if decisions := axis["decisions"]:
        parts.append(f"decisions: {count_actions(decisions)}")
        if decisions.keys() & SETBACKS:
            level = WARNING
    if parts:
        yield level, f"{title}: {'; '.join(parts)}."
    if upset := axis["upset"]:
        peak = f"{upset['state']} reached {upset['value']:.3g} {upset['unit']}"
        outcome = "it recovered" if upset["recovered"] else "the flight ends far from trim"
        level = FAILED if upset["ran_away"] else WARNING
        yield level, f"{title}: {peak} at {upset['time_s']:.1f} s, and {outcome}."
    if (time := axis["first_unstable_s"]) is not None:
        yield doubt, f"{title}: the gain at {time:.1f} s does not stabilise {model}."
    if (share := axis["saturated_share"] or 0.0) > SATURATED_SHARE:
        yield WARNING, f"{title}: {share:.0%} of the commands were at the limit."


def _ratio(value: float) -> str:
    return f"{value:.4g}" if isfinite(value) else "unstable"
