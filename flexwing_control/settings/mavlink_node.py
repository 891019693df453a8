"""The MAVLink link's parameters. Pairs are pitch, then roll."""

from flexwing_control.aircraft import glider
from flexwing_control.errors import InputError
from flexwing_control.settings import link
from flexwing_control.settings.connection import FORMS, parse_connection
from flexwing_control.settings.table import Parameter, Values

FASTEST_RATE = 500  # Hz
PULSE_RANGE = (1000, 2000)  # µs; all that PX4's sticks can reach

PARAMETERS = [
    Parameter("connection", "", f"Required: `{FORMS}`."),
    Parameter("vehicle_id", 1, "The only MAVLink system that is heard.", minimum=1, maximum=255),
    Parameter(
        "system_id", 255, "Our own. ArduPlane obeys only `MAV_GCS_SYSID`.", minimum=1, maximum=255
    ),
    Parameter("signing_key_file", "", "Holds a MAVLink 2 key as 64 hex digits; empty is unsigned."),
    Parameter(
        "command_timeout",
        0.3,
        "Age at which a state or command is stale, and the servos are released.",
        "s",
        positive=True,
        maximum=10,
    ),
    Parameter(
        "longest_round_trip",
        0.06,
        "To the autopilot, for flight. It is only a part of the loop's delay.",
        "s",
        positive=True,
    ),
    Parameter("simulated", False, "Mark the states as simulated, because the autopilot is."),
    Parameter(
        "stuck_time", 0.0, "A velocity unchanged for this long is stuck; 0 is off.", "s", minimum=0
    ),
    Parameter(
        "takeover_channel",
        7,
        "RC switch: unless it is high, the pilot flies.",
        minimum=1,
        maximum=16,
    ),
    Parameter(
        "mode_channel",
        0,
        "RC switch whose movement asks for standby (low), shadow or engaged (high); 0 is none.",
        minimum=0,
        maximum=16,
    ),
    Parameter(
        "transmitter.moving_channel",
        0,
        "RC channel that a live transmitter keeps moving; 0 is none.",
        minimum=0,
        maximum=16,
    ),
    Parameter(
        "transmitter.least_rssi",
        1,
        "Below this RSSI, as RC_CHANNELS gives it, the transmitter is lost; 0 is off.",
        minimum=0,
        maximum=254,
    ),
    Parameter(
        "max_distance",
        500.0,
        "Over the ground from where it was engaged, at which it hands back; 0 is no bound.",
        "m",
        minimum=0,
    ),
    Parameter(
        "fallback_mode",
        "none",
        "Flight mode to command on a hand-back that nobody asked for. PX4: Stabilized, Return.",
        choices=("none", "fbwa", "rtl"),
    ),
    *link.PARAMETERS,
    Parameter(
        "servo.channel", [2.0, 1.0], "RC inputs to override (ArduPlane).", minimum=1, maximum=16
    ),
    Parameter("servo.output", [2.0, 1.0], "Outputs that the servos are on.", minimum=1, maximum=16),
    Parameter("servo.bank", 0, "Their bank on PX4: 0 is MAIN, and 1 AUX.", minimum=0, maximum=1),
    Parameter("servo.centre", [1500.0, 1500.0], "Pulse at a bar angle of 0.", "µs"),
    Parameter("servo.span", [500.0, 500.0], "Pulse from centre to full travel.", "µs", minimum=50),
    Parameter(
        "servo.travel", [glider.BAR_LIMIT] * 2, "Bar angle at full travel.", "rad", positive=True
    ),
    Parameter("servo.direction", [1.0, 1.0], "-1 where a longer pulse lowers the angle."),
]


def check(values: Values) -> None:
    parse_connection(values["connection"])
    if values["rate"] > FASTEST_RATE:
        raise InputError(f"rate: at most {FASTEST_RATE}, since MAVLink stamps count milliseconds")
    if values["system_id"] == values["vehicle_id"]:
        raise InputError("system_id: must differ from vehicle_id")
    if values["command_timeout"] * values["rate"] < 2:
        raise InputError(f"command_timeout: must span two periods, {2 / values['rate']:g} s")
    for name in ("servo.channel", "servo.output"):
        pitch, roll = values[name]
        if pitch == roll or pitch % 1 or roll % 1:
            raise InputError(f"{name}: expected two different whole numbers, got {values[name]}")
    if values["takeover_channel"] in values["servo.channel"]:
        raise InputError("takeover_channel: is in servo.channel; the pilot could not take over")
    _check_channels_differ(values)
    if any(abs(direction) != 1 for direction in values["servo.direction"]):
        raise InputError(f"servo.direction: each is 1 or -1, got {values['servo.direction']}")
    shortest, longest = PULSE_RANGE
    for centre, span in zip(values["servo.centre"], values["servo.span"], strict=True):
        if not shortest + span <= centre <= longest - span:
            raise InputError(
                f"servo.centre and servo.span: {centre:g} ± {span:g} µs "
                f"is not within {shortest} to {longest}"
            )
    for trim, travel in zip(values["trim.bar"], values["servo.travel"], strict=True):
        if abs(trim) >= travel:
            raise InputError(f"trim.bar: {trim:g} rad is not within servo.travel")


def _check_channels_differ(values: Values) -> None:
    users = dict.fromkeys(values["servo.channel"], "servo.channel")
    for name in ("takeover_channel", "mode_channel", "transmitter.moving_channel"):
        if (channel := values[name]) and users.setdefault(channel, name) != name:
            raise InputError(f"{name}: {users[channel]} has channel {channel}; choose another")
