"""What the controller tells of itself: telemetry and diagnostics."""

from collections.abc import Iterable
from itertools import combinations_with_replacement
from math import nan
from operator import mul

from flexwing_control.control.flight.flight_controller import FlightController
from flexwing_control.control.flight.modes import MODES
from flexwing_control.control.learner import Estimate
from flexwing_control.signals import AXES, Axis

_SCALARS = ("bellman_error", "converged", "command/riccati", "command/learned", "command/probe")
#: The fields of ``Knowledge``, each with its unit.
_KNOWLEDGE = {
    "delay": "s",
    "gain_margin": "dB",
    "phase_margin": "degrees",
    "fit": "",
    "saving": "",
    "progress": "",
}
_UNKNOWN = Estimate(nan, nan)


def gain_names(axis: Axis, group: str) -> list[str]:
    return [f"{axis.name}/{group}/{state}" for state in axis.state_names]


def _axis_names(axis: Axis) -> Iterable[str]:
    yield from gain_names(axis, "gain")
    yield from gain_names(axis, "actor")
    for row, column in combinations_with_replacement((*axis.state_names, "bar"), 2):
        yield f"{axis.name}/critic/{row}_{column}"
    for scalar in _SCALARS:
        yield f"{axis.name}/{scalar}"


def _knowledge_names(axis: Axis) -> Iterable[str]:
    for name in _KNOWLEDGE:
        yield from (f"{axis.name}/{name}", f"{axis.name}/{name}/error")


#: ``gain`` is all that is flown; ``actor`` is its learned part. The critic is symmetric, so its
#: upper triangle is sent. ``mode`` indexes MODES. New names go last, so that no entry moves.
TELEMETRY_NAMES = [
    "mode",
    *(name for axis in AXES for name in _axis_names(axis)),
    *(name for axis in AXES for name in _knowledge_names(axis)),
]
#: The entries of the ``riccati/gain`` topic.
RICCATI_NAMES = [name for axis in AXES for name in gain_names(axis, "gain")]


def telemetry(controller: FlightController) -> list[float]:
    """Return the values that go with TELEMETRY_NAMES, for the last sample."""
    values = [float(MODES.index(controller.mode))]
    for axis, loop in zip(AXES, controller.loops, strict=True):
        error, learner = controller.error[axis.states], loop.learner
        (gain,), (baseline,) = loop.gain.tolist(), loop.gains.riccati.tolist()
        actor = [whole - part for whole, part in zip(gain, baseline, strict=True)]
        values += gain + actor
        for index, row in enumerate(learner.critic.tolist()):
            values += row[index:]
        values += [
            float(learner.bellman_error),
            float(learner.converged),
            sum(map(mul, baseline, error)),
            sum(map(mul, actor, error)),
            0.0 if controller.faults.learning_paused else float(loop.probing[0]),
        ]
    for knowledge in (loop.knowledge for loop in controller.loops):
        for name in _KNOWLEDGE:
            values += map(float, getattr(knowledge, name) or _UNKNOWN)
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
        "riccati": "on" if any(loop.gains.riccati.any() for loop in controller.loops) else "off",
    }
    for axis, loop in zip(AXES, controller.loops, strict=True):
        values[f"{axis.name}/learning"] = loop.status
        values[f"{axis.name}/gain"] = loop.gains.current.stage.label
        for name, unit in _KNOWLEDGE.items():
            values[f"{axis.name}/{name}"] = _describe(getattr(loop.knowledge, name), unit)
    faults = controller.faults.ranked()
    for fault, reason in faults:
        values[f"fault/{fault.label}"] = f"rank {fault.rank}: {reason} (clears {fault.row.clears})"
    if not faults:
        return 0, controller.mode, values
    gravest, reason = faults[0]
    return 2 if gravest.is_error else 1, f"{controller.mode}: {reason}", values


def _describe(estimate: Estimate | None, unit: str) -> str:
    if estimate is None:
        return "unknown"
    return f"{estimate.value:.3g} ± {estimate.error:.2g} {unit}".rstrip()
