"""The autopilot parameters that matter, and what each must be."""

import struct
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from flexwing_control.hardware.mavlink.autopilots import PX4, Autopilot
from flexwing_control.hardware.mavlink.health import ERROR, OK, WARN, Finding
from flexwing_control.hardware.mavlink.wire import Message, mavlink

LONGEST_HOLD = 1.0  # s for which the autopilot may hold a dead link's last command
RC_OVERRIDE_ENABLE = 46  # ArduPilot's auxiliary function
IGNORE_OVERRIDES = 2  # in RC_OPTIONS


class Rule(NamedTuple):
    names: tuple[str, ...]  # of one parameter, the newest first
    holds: Callable[[float], bool]
    mend: str
    level: int = ERROR

    def judge(self, values: Mapping[str, float]) -> Finding:
        for name in self.names:
            if name in values:
                text = f"{name} is {values[name]:g}"
                if self.holds(values[name]):
                    return Finding(name, OK, text)
                return Finding(name, self.level, f"{text}: {self.mend}")
        name = self.names[0]
        return Finding(name, self.level, f"{name} could not be read; check it by hand: {self.mend}")


def parameter_value(message: Message, autopilot: Autopilot) -> float:
    """PX4 puts an integer's bytes in the float field, where ArduPilot converts it."""
    if isinstance(autopilot, PX4) and message.param_type == mavlink.MAV_PARAM_TYPE_INT32:
        return float(struct.unpack("<i", struct.pack("<f", message.param_value))[0])
    return float(message.param_value)


def rules(autopilot: Autopilot, settings: Mapping[str, Any]) -> list[Rule]:
    if isinstance(autopilot, PX4):
        mend = "set it to 6, which prefers MAVLink and falls back on the transmitter"
        return [Rule(("COM_RC_IN_MODE",), (6, 8).__contains__, mend), _lapses("COM_RC_LOSS_T")]
    rate, system = settings["rate"], settings["system_id"]
    return [
        Rule(
            ("SCHED_LOOP_RATE",),
            lambda loop: 0.8 * loop >= rate and loop % rate == 0,
            f"set it to {2 * rate:g} and reboot; streams are capped at 0.8 of it, and are "
            "evenly spaced only if it is a multiple of their rate",
        ),
        Rule(
            ("MAV_GCS_SYSID", "SYSID_MYGCS"),
            lambda value: value == system,
            f"make it equal to system_id, {system}, or overrides are dropped in silence",
        ),
        _lapses("RC_OVERRIDE_TIME"),
        Rule(
            ("RC_OPTIONS",),
            lambda options: not int(options) & IGNORE_OVERRIDES,
            "clear bit 1, which ignores overrides",
        ),
        Rule(
            (f"RC{settings['takeover_channel']}_OPTION",),
            lambda option: option == RC_OVERRIDE_ENABLE,
            f"set it to {RC_OVERRIDE_ENABLE}, so that the switch works without this computer",
        ),
        Rule(
            ("FLTMODE_CH",),
            lambda channel: channel not in settings["servo.channel"],
            "move it off servo.channel, or commands would change the flight mode",
        ),
        *_pass_through(settings, 0),
        *_pass_through(settings, 1),
    ]


def _lapses(name: str) -> Rule:
    mend = "set it to 0.3, so that a dead link's last command soon lapses"
    return Rule((name,), lambda seconds: 0 < seconds <= LONGEST_HOLD, mend)


def _pass_through(settings: Mapping[str, Any], servo: int) -> list[Rule]:
    """An override is an RC input, so it reaches the output only through both of their scalings."""
    stick = f"RC{settings['servo.channel'][servo]:.0f}"
    output = f"SERVO{settings['servo.output'][servo]:.0f}"
    plain = {"MIN": 1000, "TRIM": 1500, "MAX": 2000, "REVERSED": 0}
    wanted = {f"{side}_{name}": value for side in (stick, output) for name, value in plain.items()}
    return [
        Rule(
            (name,), float(value).__eq__, f"set it to {value}, so that pulses pass unchanged", WARN
        )
        for name, value in wanted.items()
    ]
