"""Turns logged servo pulses into bar angles, and says where each part of the calibration is from.

The user's parameter file comes first, then the autopilot's own parameters, then the defaults.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from flexwing_control import settings
from flexwing_control.hardware.mavlink.calibration import Calibration
from flexwing_control.recordings.gathering import offer
from flexwing_control.recordings.record import FlightLog
from flexwing_control.recordings.series import Integers
from flexwing_control.settings.files import read_sections
from flexwing_control.settings.table import Values

LINK = "mavlink_node"
#: In µs. Outside this a servo does not move: an output that is off is logged as 0 or 65535.
SHORTEST_PULSE, LONGEST_PULSE = 500, 2500
_CALIBRATION = ("servo.centre", "servo.span", "servo.direction", "servo.travel")


class Output(NamedTuple):
    """What an autopilot's parameters say of one servo output."""

    shortest: float | None = None
    longest: float | None = None
    is_reversed: bool | None = None


class Wiring(NamedTuple):
    """What an autopilot's parameters say of the servos."""

    #: Of pitch and roll, from 1. None if they do not say, and empty if there are no such servos.
    outputs: Sequence[int] | None = None
    describe: Callable[[int], Output] = lambda _: Output()


def read_link_settings(config: str | None) -> Values:
    """Return what a ROS parameter file says to mavlink_node. A log has no namespace."""
    given: Values = {}
    for section in read_sections(config) if config else []:
        if section.node in (None, LINK):
            given |= settings.coerce(LINK, section.values_for(LINK))
    if given:  # checked as the node would check it, though nothing is connected to
        settings.resolve(LINK, given, {"connection": "udpin:127.0.0.1:14550"})
    return given


def link_defaults() -> Values:
    return settings.coerce(LINK, {name: it.default for name, it in settings.table(LINK).items()})


def calibrate(log: FlightLog, given: Mapping[str, Any], wiring: Wiring) -> list[int]:
    """Set ``log.link``, and return the outputs of pitch and roll, or nothing if there are none."""
    defaults = link_defaults()
    logged: Values = {} if wiring.outputs is None else {"servo.output": list(wiring.outputs)}
    outputs = [int(output) for output in (defaults | logged | dict(given))["servo.output"]]
    if not outputs:
        log.warnings.append(
            "the log's parameters name no pitch servo and roll servo, so the bar is not known; "
            f"name the outputs as {LINK}'s servo.output in --config"
        )
        return []
    logged |= _described([wiring.describe(output) for output in outputs])
    log.link = defaults | logged | dict(given)
    _state_origins(log, ("servo.output", *_CALIBRATION), given, logged)
    if logged.get("servo.direction", log.link["servo.direction"]) != log.link["servo.direction"]:
        log.warnings.append(
            "servo.direction in --config is not the way that the log's parameters reverse those "
            "outputs; if it is wrong, so is the sign of the bar"
        )
    return outputs


def calibrate_named(log: FlightLog, given: Mapping[str, Any]) -> None:
    """For pulses that are known by their axis, in a log without parameters."""
    log.link = link_defaults() | dict(given)
    _state_origins(log, _CALIBRATION, given, {})


def offer_pulses(
    log: FlightLog, source: str, stamp_ns: Integers, pulses: Sequence[Any], rate_mend: str
) -> None:
    """``pulses`` are the columns of the two outputs that ``calibrate`` returned."""
    driven = np.all([(it >= SHORTEST_PULSE) & (it <= LONGEST_PULSE) for it in pulses], axis=0)
    angles = Calibration(log.link).angles(pulses)
    offer(log, "servos", source, stamp_ns, angles, rate_mend, driven)


def note_absent_pulses(log: FlightLog, mend: str) -> None:
    if log.link and "servos" not in log.signals:
        pitch, roll = log.link["servo.output"]
        log.warnings.append(
            f"no pulses were logged on outputs {pitch:g} and {roll:g}, so the bar is not known; "
            f"check servo.output in --config, or {mend}"
        )


def _state_origins(
    log: FlightLog, names: Sequence[str], given: Mapping[str, Any], logged: Values
) -> None:
    origins: dict[str, list[str]] = {}
    for name in names:
        origin = "from --config" if name in given else "assumed"
        origin = "from the log's parameters" if name in logged and name not in given else origin
        pitch, roll = log.link[name]
        origins.setdefault(origin, []).append(f"{name} [{pitch:g}, {roll:g}]")
    text = "; ".join(f"{', '.join(names)} {origin}" for origin, names in origins.items())
    mend = f"; give your own as {LINK}'s parameters in --config" if "assumed" in origins else ""
    log.assumptions.append(f"servo calibration, pitch then roll: {text}{mend}")


def _described(outputs: Sequence[Output]) -> Values:
    values: Values = {}
    ends = [(it.shortest or 0.0, it.longest or 0.0) for it in outputs]
    if all(SHORTEST_PULSE <= shortest < longest <= LONGEST_PULSE for shortest, longest in ends):
        values["servo.centre"] = [(shortest + longest) / 2 for shortest, longest in ends]
        values["servo.span"] = [(longest - shortest) / 2 for shortest, longest in ends]
    if all(it.is_reversed is not None for it in outputs):
        values["servo.direction"] = [-1.0 if it.is_reversed else 1.0 for it in outputs]
    return values
