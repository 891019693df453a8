"""Says in a few sentences how a flight went, from its metrics."""

from collections.abc import Iterator, Mapping
from math import degrees, isfinite
from typing import Any

from flexwing_control.analysis.poles import MEASURED, SIMULATED
from flexwing_control.analysis.terms import STATE_MEANINGS
from flexwing_control.analysis.timeline import UNCOMMANDED
from flexwing_control.control.flight.events import SETBACKS
from flexwing_control.control.flight.faults import Fault

LEVELS = OK, WARNING, FAILED = ("ok", "warning", "failed")
HEADLINES = {OK: "Nothing went wrong", WARNING: "Needs a look", FAILED: "Something went wrong"}
CLEARANCES = {True: "cleared", False: "not cleared"}
FLIGHT, GAINS = "flight", "gains"  # what a finding is of
LOST_SHARE = 0.01
SATURATED_SHARE = 0.2
WORSE = 1.02  # times the first cost ratio
SHUTDOWN_TIME = 5.0  # s by which a controller may outlive its states at the end
UNLIKELY = 0.1  # of the models that the data allow
MAX_FAULTS_NAMED = 5

Finding = tuple[str, str]


def judge(metrics: dict[str, Any]) -> dict[str, Any]:
    """Return a level, a headline and the findings, gravest first.

    Those are of the flight. Whether a gain is cleared is another matter: it has the headline
    ``gains``, and findings of its own that come last and never raise the level.
    """
    axes = metrics["axes"]
    findings = [*_flight_findings(metrics)]
    for name, axis in axes.items():
        findings += [*_axis_findings(name, axis), *_measured_findings(name, axis["measured"])]
    findings += [(WARNING, f"Recording: {warning}.") for warning in metrics["warnings"]]
    findings.sort(key=lambda finding: -LEVELS.index(finding[0]))
    level = findings[0][0]
    return {
        "level": level,
        "headline": HEADLINES[level] + _reservation(axes) * (level == OK),
        "gains": _gains_headline(axes),
        "findings": [{"level": level, "text": text, "of": FLIGHT} for level, text in findings]
        + [{"level": OK, "text": text, "of": GAINS} for text in _clearances(axes)],
    }


def _reservation(axes: Mapping[str, Any]) -> str:
    """A test flight that taught nothing of an axis was not wholly a success."""
    unknown = [
        name
        for name, axis in axes.items()
        if not axis["measured"]["has_model"] and axis["gain"] == axis["first_gain"]
    ]
    if len(unknown) == len(axes):
        return ", but nothing was learned"
    return f", but nothing was learned of the {unknown[0]} axis" if unknown else ""


def _clearances(axes: Mapping[str, Any]) -> list[str]:
    """Say of each axis whether its gain is cleared, and why. Axes share what is the same."""
    subjects: dict[str, list[str]] = {}
    for name, axis in axes.items():
        measured = axis["measured"]
        outcome = f"{CLEARANCES[measured['cleared']]}: {measured['reason']}"
        for text in (f", {outcome}", *(f": {note}" for note in measured["notes"])):
            subjects.setdefault(text, []).append(name)
    return [f"{' and '.join(names).capitalize()}{text}." for text, names in subjects.items()]


def _gains_headline(axes: Mapping[str, Any]) -> str:
    cleared = [name for name, axis in axes.items() if axis["measured"]["cleared"]]
    if len(cleared) == len(axes):
        return "Both gains are cleared"
    return f"Only the {cleared[0]} gain is cleared" if cleared else "No gain is cleared"


def count_actions(decisions: Mapping[str, int]) -> str:
    return ", ".join(f"{count} {action.replace('_', ' ')}" for action, count in decisions.items())


def _flight_findings(metrics: dict[str, Any]) -> Iterator[Finding]:
    yield OK, _outline(metrics)
    if metrics["diverged"]:
        yield FAILED, "The simulated aircraft diverged."
    if count := metrics["unsafe_commands"]:
        yield FAILED, f"Commands that were not finite or were over the limit: {count}."
    if count := metrics["restarts"]:
        yield FAILED, f"Restarts of the controller: {count}."
    if expected := metrics["ground_faults"]:
        yield OK, f"Raised only by the slow flight of take-off or landing: {', '.join(expected)}."
    if faults := {name: it for name, it in metrics["faults_s"].items() if name not in expected}:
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
        ("lost_states", f"missing from the {metrics['kind']}"),
        ("unanswered_states", "with no command in the bag"),
    ):
        if count := metrics[key]:
            share = count / (metrics["states"] + metrics["lost_states"])
            yield WARNING if share > LOST_SHARE else OK, f"States {what}: {count} ({share:.2%})."


def _outline(metrics: dict[str, Any]) -> str:
    start, duration = metrics["start_s"], metrics["duration_s"]
    rate = metrics["rate_hz"]
    text = f"{duration:.1f} s at {rate:.{int(rate < 9.5)}f} Hz"
    if start or metrics["landed"]:
        text += f", from {'take-off at ' * metrics['took_off']}{start:.1f} s"
        text += f" to {'landing at ' * metrics['landed']}{start + duration:.1f} s"
    if metrics["modes_s"].keys() <= {UNCOMMANDED}:
        return f"{text}."
    modes = [f"{time:.1f} s {mode}" for mode, time in metrics["modes_s"].items() if time >= 0.05]
    return f"{text}: {', '.join(modes)}." if modes else f"{text}."


def _measured_findings(name: str, measured: dict[str, Any]) -> Iterator[Finding]:
    if not (flown := measured["flown"]):
        return
    subject = f"{name.capitalize()}: on {MEASURED}, the last gain flown"
    if not flown["stable"]:
        is_sure = flown["stable_share"] < UNLIKELY
        yield WARNING, f"{subject} {'is' if is_sure else 'may be'} unstable."
        return
    for key, unit in (("gain_margin_db", " dB"), ("phase_margin_deg", "°")):
        (value, error), required = flown[key].values(), measured[f"required_{key}"]
        if value < required:
            margin = f"{value:.0f} ± {error:.0f}{unit} of {key.partition('_')[0]} margin"
            yield WARNING, f"{subject} has {margin}, where {required:g}{unit} are required."


def _axis_findings(name: str, axis: dict[str, Any]) -> Iterator[Finding]:
    title = name.capitalize()
    first, last, model = axis["first_cost_ratio"], axis["cost_ratio"], axis["model"]
    # Any other model is only a guess at the aircraft that flew.
    doubt = FAILED if model == SIMULATED else WARNING
    is_best_model = model == SIMULATED or not axis["measured"]["has_model"]
    level, parts = OK, []
    if last is not None and is_best_model:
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
    if why := axis["why_nothing_learned"]:
        # A learner that has converged found the starting gain to be the best.
        yield OK if axis["converged"] else WARNING, f"{title} learned nothing in flight: {why}."
    if upset := axis["upset"]:
        state, value, unit = upset["state"], upset["value"], upset["unit"]
        peak = f"the {STATE_MEANINGS[state]} {state} reached {value:.3g} {unit}"
        if "rad" in unit:
            peak += f" ({degrees(value):.3g}{unit.replace('rad', '°')})"
        outcome = "it recovered" if upset["recovered"] else "the flight ends far from trim"
        level = FAILED if upset["ran_away"] else WARNING
        yield level, f"{title}: {peak} at {upset['time_s']:.1f} s, and {outcome}."
    if (time := axis["first_unstable_s"]) is not None and is_best_model:
        yield doubt, f"{title}: the gain at {time:.1f} s does not stabilise {model}."
    if (share := axis["saturated_share"] or 0.0) > SATURATED_SHARE:
        yield WARNING, f"{title}: {share:.0%} of the commands were at the limit."


def _ratio(value: float) -> str:
    return f"{value:.4g}" if isfinite(value) else "unstable"
