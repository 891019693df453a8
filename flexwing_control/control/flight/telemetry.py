"""What the controller tells of itself: telemetry, diagnostics and events."""

from collections.abc import Iterable, Mapping
from itertools import combinations_with_replacement
from operator import mul
from typing import Any

from flexwing_control.control.flight.faults import ERRORS
from flexwing_control.control.flight.flight_controller import MODES, FlightController
from flexwing_control.signals import AXES, Axis

_SCALARS = ("bellman_error", "converged", "command/riccati", "command/learned", "command/probe")


def gain_names(axis: Axis, group: str) -> list[str]:
    return [f"{axis.name}/{group}/{state}" for state in axis.state_names]


def _axis_names(axis: Axis) -> Iterable[str]:
    yield from gain_names(axis, "gain")
    yield from gain_names(axis, "actor")
    for row, column in combinations_with_replacement((*axis.state_names, "bar"), 2):
        yield f"{axis.name}/critic/{row}_{column}"
    for scalar in _SCALARS:
        yield f"{axis.name}/{scalar}"


#: ``gain`` is all that is flown; ``actor`` is its learned part. The critic is symmetric, so its
#: upper triangle is sent. ``mode`` indexes MODES.
TELEMETRY_NAMES = ["mode", *(name for axis in AXES for name in _axis_names(axis))]
#: The entries of the ``riccati/gain`` topic.
RICCATI_NAMES = [name for axis in AXES for name in gain_names(axis, "gain")]


def telemetry(controller: FlightController) -> list[float]:
    """Return the values that go with TELEMETRY_NAMES, for the last sample."""
    values = [float(MODES.index(controller.mode))]
    for axis, learner in zip(AXES, controller.learners, strict=True):
        error = controller.error[axis.states]
        (gain,), (baseline,) = learner.gain.tolist(), learner.baseline.tolist()
        actor = [whole - part for whole, part in zip(gain, baseline, strict=True)]
        values += gain + actor
        for index, row in enumerate(learner.critic.tolist()):
            values += row[index:]
        values += [
            float(learner.bellman_error),
            float(learner.converged),
            sum(map(mul, baseline, error)),
            sum(map(mul, actor, error)),
            0.0 if controller.faults.learning_paused else float(learner.probing[0]),
        ]
    return values


def health(controller: FlightController) -> tuple[int, str, dict[str, str]]:
    """Return the level (0 OK, 1 WARN, 2 ERROR), message and values for ``/diagnostics``."""
    supervisor = controller.supervisor
    values = {
        "mode": controller.mode,
        "state_rate_hz": f"{supervisor.rate:.1f}",
        "states": str(supervisor.accepted),
        "dropped": str(supervisor.dropped),
        "gaps": str(supervisor.gaps),
        "riccati": "on" if any(controller.riccati.target) else "off",
    }
    for axis, learner in zip(AXES, controller.learners, strict=True):
        values[f"{axis.name}/learning"] = learner.status
    faults = controller.faults.ranked()
    for fault, reason in faults:
        values[f"fault/{fault.label}"] = f"rank {fault.rank}: {reason} ({fault.value})"
    if not faults:
        return 0, controller.mode, values
    gravest, reason = faults[0]
    return 2 if gravest in ERRORS else 1, f"{controller.mode}: {reason}", values


def describe_event(event: Mapping[str, Any]) -> str | None:
    """Return a line for a log, or None for an event that is routine."""
    kind, reason = event["kind"], event["reason"]
    if kind == "decision":
        return f"{event['axis']}: {event['action']}: {reason}"
    if kind == "mode":
        return f"mode {event['mode']}: {reason}"
    if kind == "fault":
        return f"fault {event['fault']}: {reason}"
    return None if event.get("accepted", True) else f"refused: {reason}"
