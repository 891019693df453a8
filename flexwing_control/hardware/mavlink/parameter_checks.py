"""The autopilot parameters that matter, and what each must be."""

from collections.abc import Callable, Iterator, Mapping
from enum import Enum, auto
from typing import Any, NamedTuple

from flexwing_control.hardware.mavlink.autopilots import PX4, PX4_BANKS, Autopilot
from flexwing_control.hardware.mavlink.health import ERROR, OK, WARN, Finding

LONGEST_HOLD = 1.0  # s for which the autopilot may hold a dead link's last command
RC_OVERRIDE_ENABLE = 46  # ArduPilot's auxiliary function
IGNORE_RECEIVER, IGNORE_OVERRIDES = 1, 2  # in RC_OPTIONS
NO_SHORT_FAILSAFE = 3  # FS_SHORT_ACTN
CHANNELS = range(1, 17)
THRESHOLDS = range(925, 2201)  # µs, of THR_FS_VALUE
AXES = ("PITCH", "ROLL")
FUNCTIONS = ((19, "Elevator"), (4, "Aileron"))  # SERVOn_FUNCTION, by axis


class Bearing(Enum):
    """What goes wrong along with a parameter, so that a failed test can name its true cause."""

    RATES = auto()
    PULSES = auto()  # on their way from a command to the outputs
    DIRECTION = auto()  # that too, and which way the autopilot's own failsafe steers
    FAILSAFE = auto()


class Rule(NamedTuple):
    names: tuple[str, ...]  # of one parameter, the newest first
    holds: Callable[[float], bool]
    mend: str
    bearing: Bearing | None = None
    level: int = ERROR
    #: Says, from all the values, whether any value of this one will do.
    is_excused: Callable[[Mapping[str, float]], bool] = lambda values: False
    #: Other parameters that must be read to judge it.
    needs: tuple[str, ...] = ()

    def judge(self, values: Mapping[str, float]) -> Finding:
        for name in self.names:
            if name in values:
                text = f"{name} is {values[name]:g}"
                if self.holds(values[name]) or self.is_excused(values):
                    return Finding(name, OK, text)
                return Finding(name, self.level, f"{text}: {self.mend}")
        name = self.names[0]
        return Finding(name, self.level, f"{name} could not be read; check it by hand: {self.mend}")


def rules(
    autopilot: Autopilot, settings: Mapping[str, Any], values: Mapping[str, float]
) -> list[Rule]:
    """``values`` are those read so far. They say which channel is the throttle."""
    if isinstance(autopilot, PX4):
        return list(_px4(settings))
    servos = (rule for servo in range(len(AXES)) for rule in _arduplane_servo(settings, servo))
    throttle = _arduplane_throttle(settings, autopilot.failsafe_throttle(values).channel, values)
    return [*_arduplane_link(settings), *_arduplane_flight(), *throttle, *servos]


def _equals(name: str, value: float, why: str, bearing: Bearing = Bearing.PULSES) -> Rule:
    return Rule((name,), lambda found: found == value, f"set it to {value:g}, {why}", bearing)


def _lapses(name: str) -> Rule:
    mend = "set it to 0.3, so that a dead link's last command soon lapses"
    return Rule((name,), lambda seconds: 0 < seconds <= LONGEST_HOLD, mend, Bearing.PULSES)


def _our_channels(settings: Mapping[str, Any]) -> set[float]:
    optional = {settings["mode_channel"], settings["transmitter.moving_channel"]} - {0}
    return {*settings["servo.channel"], *optional}


def _is_free(channel: float, settings: Mapping[str, Any]) -> bool:
    return channel not in _our_channels(settings) | {settings["takeover_channel"]}


def _arduplane_link(settings: Mapping[str, Any]) -> Iterator[Rule]:
    rate, system = settings["rate"], settings["system_id"]
    yield Rule(
        ("SCHED_LOOP_RATE",),
        lambda loop: 0.8 * loop >= rate and loop % rate == 0,
        f"set it to {2 * rate:g} and reboot; streams are capped at 0.8 of it, and are "
        "evenly spaced only if it is a multiple of their rate",
        Bearing.RATES,
    )
    yield Rule(
        ("MAV_GCS_SYSID", "SYSID_MYGCS"),
        lambda value: value == system,
        f"make it equal to system_id, {system}, or overrides are dropped in silence",
        Bearing.PULSES,
    )
    yield _lapses("RC_OVERRIDE_TIME")
    yield Rule(
        ("RC_OPTIONS",),
        lambda options: not int(options) & (IGNORE_RECEIVER | IGNORE_OVERRIDES),
        "clear bit 0, which ignores the receiver, and bit 1, which ignores overrides",
        Bearing.PULSES,
    )
    yield Rule(
        (f"RC{settings['takeover_channel']}_OPTION",),
        lambda option: option == RC_OVERRIDE_ENABLE,
        f"set it to {RC_OVERRIDE_ENABLE}, so that the switch works without this computer",
    )
    yield Rule(
        ("FLTMODE_CH",),
        lambda channel: channel not in _our_channels(settings),
        "move it off servo.channel, mode_channel and transmitter.moving_channel, "
        "or they would change the flight mode",
    )


def _arduplane_flight() -> Iterator[Rule]:
    why = "or a lost transmitter starts no failsafe"
    yield _equals("THR_FAILSAFE", 1, why, Bearing.FAILSAFE)
    yield Rule(
        ("FS_SHORT_ACTN",),
        lambda action: action != NO_SHORT_FAILSAFE,
        "set it to 0, to circle, or 2, to glide level; or nothing flies for the first seconds",
        Bearing.FAILSAFE,
    )
    yield Rule(
        ("SERVO_AUTO_TRIM",),
        lambda is_on: not is_on,
        "set it to 0, or flight in other modes shifts the pulses",
    )
    yield Rule(
        ("ARSPD_USE",),
        lambda use: use > 0,
        "fit a pitot tube and set it to 1, or the wind is unknown until the glider has turned",
        level=WARN,
    )
    yield Rule(
        ("PTCH_TRIM_DEG", "TRIM_PITCH_CD"),
        lambda trim: trim == 0,
        "set it to 0, since it is taken off the pitch that is reported",
        is_excused=lambda values: "PTCH_TRIM_DEG" in values,  # which the link adds back
    )


def _arduplane_throttle(
    settings: Mapping[str, Any], channel: int, values: Mapping[str, float]
) -> Iterator[Rule]:
    """A receiver starts the failsafe with a throttle that no stick reaches, even on a glider."""
    yield Rule(
        ("RCMAP_THROTTLE",),
        lambda found: found in CHANNELS and _is_free(found, settings),
        "give the throttle a channel that the link does not use, and reboot, or the receiver "
        "cannot start the failsafe",
        Bearing.FAILSAFE,
    )
    lowest, highest, reversal = (f"RC{channel}_{name}" for name in ("MIN", "MAX", "REVERSED"))
    if values.get(reversal):
        free = range(int(values.get(highest, 2000)) + 1, THRESHOLDS.stop)
        span = f"above {highest}, since that channel is reversed, and up to {THRESHOLDS[-1]}"
    else:
        free = range(THRESHOLDS.start, int(values.get(lowest, 1000)))
        span = f"from {THRESHOLDS.start} to below {lowest}"
    yield Rule(
        ("THR_FS_VALUE",),
        lambda threshold: threshold in free,
        f"set it {span}, so that the receiver's failsafe passes it and the stick does not",
        Bearing.FAILSAFE,
        needs=(lowest, highest, reversal),
    )


def _arduplane_servo(settings: Mapping[str, Any], servo: int) -> Iterator[Rule]:
    """An override is an RC input: it is scaled as a stick, shaped, mixed, and scaled again."""
    axis, channel = AXES[servo], settings["servo.channel"][servo]
    pair = (f"RC{channel:.0f}", f"SERVO{settings['servo.output'][servo]:.0f}")
    yield _equals(f"RCMAP_{axis}", channel, "as in servo.channel, and reboot")
    yield _equals(f"MAN_EXPO_{axis}", 0, "and shape the sticks in the transmitter")
    function, label = FUNCTIONS[servo]
    why = f"{label}: a mixer changes the pulses, and the failsafe cannot move a pass-through"
    yield _equals(f"{pair[1]}_FUNCTION", function, why)

    direction = settings["servo.direction"][servo]
    why = (
        f"since servo.direction is {direction:g}. The channel and the output must both be so, "
        "or commands or the autopilot's own failsafe move the bar the wrong way"
    )
    for side in pair:
        yield _equals(f"{side}_REVERSED", int(direction < 0), why, Bearing.DIRECTION)

    centre, span = settings["servo.centre"][servo], settings["servo.span"][servo]
    for point, outward in (("MIN", -1), ("TRIM", 0), ("MAX", 1)):
        names, pulse = [f"{side}_{point}" for side in pair], round(centre + outward * span)
        for name in names:
            rule = _equals(name, pulse, "so that pulses pass unchanged")
            yield rule._replace(is_excused=_agree(names, pulse, outward))


def _agree(names: list[str], pulse: int, outward: int) -> Callable[[Mapping[str, float]], bool]:
    """Any two equal scalings undo each other, as far as they reach."""

    def is_excused(values: Mapping[str, float]) -> bool:
        stick, output = (values.get(name) for name in names)
        return stick is not None and stick == output and outward * (stick - pulse) >= 0

    return is_excused


def _px4(settings: Mapping[str, Any]) -> Iterator[Rule]:
    """The link itself checks the outputs' reversal."""
    mend = "set it to 6, which prefers MAVLink and falls back on the transmitter"
    yield Rule(("COM_RC_IN_MODE",), (6, 8).__contains__, mend, Bearing.PULSES)
    yield _lapses("COM_RC_LOSS_T")
    mend = "set it to 1, 2 or 3, so that it holds, returns or lands without a transmitter"
    yield Rule(("NAV_RCL_ACT",), (1, 2, 3).__contains__, mend, Bearing.FAILSAFE)
    # Only warnings, since PX4 also takes a receiver's own word that it has lost the transmitter.
    so_that = "so that a receiver can start the failsafe with its throttle"
    yield Rule(
        ("RC_MAP_FAILSAFE",),
        lambda channel: channel > 0 and _is_free(channel, settings),
        f"set it to the throttle's channel, which the link must not use, {so_that}",
        level=WARN,
    )
    yield Rule(
        ("RC_FAILS_THR",),
        lambda threshold: threshold > 0 and not 1000 <= threshold <= 2000,
        f"set it beyond the throttle's travel, such as to 950, {so_that}",
        level=WARN,
    )
    bank, why = PX4_BANKS[settings["servo.bank"]], "so that pulses pass unchanged"
    for axis, output in zip(AXES, settings["servo.output"], strict=True):
        yield _equals(f"FW_MAN_{axis[0]}_SC", 1, why)
        yield _equals(f"TRIM_{axis}", 0, why)
        yield _equals(f"{bank}_MIN{output:.0f}", 1000, why)
        yield _equals(f"{bank}_MAX{output:.0f}", 2000, why)
