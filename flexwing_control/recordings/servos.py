"""Turns logged servo pulses into bar angles, and says where each part of the calibration is from.

The user's parameter file comes first, then the autopilot's own parameters, then the defaults.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from flexwing_control import settings
from flexwing_control.errors import InputError
from flexwing_control.hardware.mavlink.calibration import Calibration
from flexwing_control.recordings.gathering import offer
from flexwing_control.recordings.record import FlightLog
from flexwing_control.recordings.series import Integers
from flexwing_control.settings.files import read_sections
from flexwing_control.settings.table import Values
from flexwing_control.signals import Matrix

LINK = "mavlink_node"
#: In µs. Outside this a servo does not move: an output that is off is logged as 0 or 65535.
SHORTEST_PULSE, LONGEST_PULSE = 500, 2500
_PULSES = ("servo.centre", "servo.span", "servo.direction")
_CALIBRATION = (*_PULSES, "servo.travel")

#: For the bar's pitch and then its roll: the weight of each output, numbered from 1.
Mix = tuple[Mapping[int, float], Mapping[int, float]]


class Output(NamedTuple):
    """What an autopilot's parameters say of one servo output."""

    shortest: float | None = None
    longest: float | None = None
    is_reversed: bool | None = None


class Wiring(NamedTuple):
    """What an autopilot's parameters say of the servos."""

    #: None if they do not say. An axis is empty if they say that no servo moves it.
    mix: Mix | None = None
    describe: Callable[[int], Output] = lambda _: Output()
    #: What the vehicle is, if it has no wing.
    wingless: str = ""


class Linkage(NamedTuple):
    """How the pulses of some outputs move the bar."""

    outputs: list[int]
    servos: Values  # the centre, span and direction of each
    weights: Matrix  # the bar's pitch and roll at the full travel of each

    def angles(self, pulses: Sequence[Any]) -> Matrix:
        shares = Calibration(self.servos | {"servo.travel": [1.0] * len(pulses)}).angles(pulses)
        return np.asarray(self.weights @ np.array(shares))

    def pulses(self, shares: Sequence[Any], wiring: Wiring) -> list[Any]:
        """Return what the autopilot makes of shares of full travel: as it says, or else as ours."""
        servos = self.servos | _described(wiring, self.outputs)
        centres, spans, directions = (np.array(servos[name])[:, None] for name in _PULSES)
        return list(centres + directions * spans * np.array(shares, dtype=float))


def read_link_settings(config: str | None) -> Values:
    """Return what a ROS parameter file says to mavlink_node. A log has no namespace.

    The node's other checks are left out: a pilot's servos need not suit the link.
    """
    given: Values = {}
    for section in read_sections(config) if config else []:
        if section.node in (None, LINK):
            given |= settings.coerce(LINK, section.values_for(LINK))
    pitch, roll = given.get("servo.output", (2, 1))
    if pitch == roll or pitch % 1 or roll % 1:
        raise InputError(f"servo.output: {pitch:g} and {roll:g} are not two different outputs")
    if any(abs(direction) != 1 for direction in given.get("servo.direction", ())):
        raise InputError(f"servo.direction: each is 1 or -1, got {given['servo.direction']}")
    if not all(SHORTEST_PULSE < it < LONGEST_PULSE for it in given.get("servo.centre", ())):
        raise InputError(f"servo.centre: each is a pulse in µs, got {given['servo.centre']}")
    if any(it > np.pi for it in given.get("servo.travel", ())):
        raise InputError(
            f"servo.travel: each is in rad, and {given['servo.travel']} seems to be in degrees"
        )
    return given


def link_defaults() -> Values:
    return settings.coerce(LINK, {name: it.default for name, it in settings.table(LINK).items()})


def calibrate(
    log: FlightLog, given: Mapping[str, Any], wiring: Wiring, earlier: Wiring | None = None
) -> Linkage | None:
    """Set ``log.link``, unless the bar cannot be known. ``earlier`` is as the log began."""
    if wiring.wingless:
        log.warnings.append(
            f"the vehicle is a {wiring.wingless}, so its outputs are not taken for a bar"
        )
        return None
    named = {int(output) for output in given.get("servo.output", ())}
    pitch, roll = wiring.mix or ({}, {})
    is_plain = list(pitch.values()) == [1] == list(roll.values())
    linkage = None
    if pitch and roll and not is_plain and (not named or named & {*pitch, *roll}):
        linkage = _unmix(log, given, wiring, (pitch, roll))
    elif is_plain or named or wiring.mix is None:
        linkage = _connect(log, given, wiring, [*pitch, *roll] if is_plain else [])
    if not linkage:
        log.warnings.append(
            "the log's parameters do not show which servos move pitch and roll, so the bar is not "
            f"known; name the outputs as {LINK}'s servo.output in --config"
        )
    elif earlier and (
        earlier.mix != wiring.mix
        or any(earlier.describe(it) != wiring.describe(it) for it in linkage.outputs)
    ):
        log.warnings.append(
            "the servos' parameters were changed during the log, and the last are used throughout; "
            "leave out any flight before the change with --start"
        )
    return linkage


def calibrate_named(log: FlightLog, given: Mapping[str, Any]) -> Linkage:
    """For pulses that are known by their axis, in a log without parameters."""
    log.link = link_defaults() | dict(given)
    _state_origins(log, _CALIBRATION, given, {})
    return _one_servo_an_axis(log.link)


def calibrate_shares(log: FlightLog, given: Mapping[str, Any], source: str, mix: Mix) -> Linkage:
    """For shares of full travel that are known by their axis, though their outputs are not."""
    outputs = sorted({*mix[0], *mix[1]})
    usual = Wiring(describe=lambda _: Output(1000, 2000, False))
    what = f"the outputs are not known, so the servos are the entries of {source}"
    return _mixed(log, given, mix, _described(usual, outputs), what)


def offer_pulses(
    log: FlightLog,
    linkage: Linkage,
    source: str,
    stamp_ns: Integers,
    pulses: Sequence[Any],
    rate_mend: str,
) -> None:
    """``pulses`` are the columns of the linkage's outputs."""
    driven = np.all([(it >= SHORTEST_PULSE) & (it <= LONGEST_PULSE) for it in pulses], axis=0)
    offer(log, "servos", source, stamp_ns, linkage.angles(pulses), rate_mend, driven)


def note_absent_pulses(log: FlightLog, linkage: Linkage, mend: str) -> None:
    if "servos" not in log.signals:
        log.warnings.append(
            f"no pulses were logged on outputs {' and '.join(map(str, linkage.outputs))}, so the "
            f"bar is not known; check servo.output in --config, or {mend}"
        )


def _connect(log: FlightLog, given: Mapping[str, Any], wiring: Wiring, wired: list[int]) -> Linkage:
    defaults = link_defaults()
    logged: Values = {"servo.output": wired} if wired else {}
    outputs = (defaults | logged | dict(given))["servo.output"]
    logged |= _described(wiring, [int(output) for output in outputs])
    log.link = defaults | logged | dict(given)
    _state_origins(log, ("servo.output", *_CALIBRATION), given, logged)
    for name in ("servo.output", "servo.direction"):
        if logged.get(name, log.link[name]) != log.link[name]:
            log.warnings.append(
                f"{name} is {_pair(log.link[name])} in --config, but {_pair(logged[name])} by the "
                "log's parameters; if --config is wrong, so is the bar"
            )
    return _one_servo_an_axis(log.link)


def _one_servo_an_axis(link: Values) -> Linkage:
    outputs = [int(output) for output in link["servo.output"]]
    return Linkage(outputs, {name: link[name] for name in _PULSES}, np.diag(link["servo.travel"]))


def _unmix(log: FlightLog, given: Mapping[str, Any], wiring: Wiring, mix: Mix) -> Linkage | None:
    servos = _described(wiring, sorted({*mix[0], *mix[1]}))
    what = f"the log's parameters mix the servos, which {LINK} cannot fly"
    return _mixed(log, given, mix, servos, what) if len(servos) == len(_PULSES) else None


def _mixed(
    log: FlightLog, given: Mapping[str, Any], mix: Mix, servos: Values, what: str
) -> Linkage:
    """The user's pairs are of a pitch servo and a roll servo, so only the travel applies here."""
    outputs = sorted({*mix[0], *mix[1]})
    log.link = link_defaults() | dict(given)
    _state_origins(log, ["servo.travel"], given, {})
    pitch, roll = (
        " ".join(f"{weight:+.2g} × servo {output}" for output, weight in axis.items())
        for axis in mix
    )
    log.assumptions.append(
        f"{what}: as shares of full travel, the bar's pitch is {pitch}, and its roll {roll}"
    )
    weights = [[axis.get(output, 0.0) for output in outputs] for axis in mix]
    return Linkage(outputs, servos, np.diag(log.link["servo.travel"]) @ weights)


def _state_origins(
    log: FlightLog, names: Sequence[str], given: Mapping[str, Any], logged: Values
) -> None:
    origins: dict[str, list[str]] = {}
    for name in names:
        origin = "from --config" if name in given else "assumed"
        origin = "from the log's parameters" if name in logged and name not in given else origin
        origins.setdefault(origin, []).append(f"{name} {_pair(log.link[name])}")
    text = "; ".join(f"{', '.join(names)} {origin}" for origin, names in origins.items())
    mend = f"; give your own as {LINK}'s parameters in --config" if "assumed" in origins else ""
    log.assumptions.append(f"servo calibration, pitch then roll: {text}{mend}")


def _pair(values: Sequence[float]) -> str:
    return "[{:g}, {:g}]".format(*values)


def _described(wiring: Wiring, numbers: Sequence[int]) -> Values:
    """The centre is halfway between the ends. The trim is found from the flight."""
    values: Values = {}
    outputs = [wiring.describe(number) for number in numbers]
    ends = [(it.shortest or 0.0, it.longest or 0.0) for it in outputs]
    if all(SHORTEST_PULSE <= shortest < longest <= LONGEST_PULSE for shortest, longest in ends):
        values["servo.centre"] = [(shortest + longest) / 2 for shortest, longest in ends]
        values["servo.span"] = [(longest - shortest) / 2 for shortest, longest in ends]
    if all(it.is_reversed is not None for it in outputs):
        values["servo.direction"] = [-1.0 if it.is_reversed else 1.0 for it in outputs]
    return values
