"""The firmware's parameters: the shipped file, moved to the user's wiring, and the simulator's."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from flexwing_control.aircraft.glider import TRIM_AIRSPEED
from flexwing_control.errors import InputError
from flexwing_control.sim.emulator.radio import throttle_channel
from flexwing_control.sim.sitl.physics import frames_per_period
from flexwing_control.sim.sitl.protocol import RC_CHANNELS

#: The numbers that the shipped file uses. Pairs are pitch, then roll.
SHIPPED_CHANNELS, SHIPPED_OUTPUTS, SHIPPED_TAKEOVER = (2, 1), (2, 1), 7
USUAL_MODE_CHANNEL = 8
USUAL_RUDDER_CHANNEL = 4

SIMULATOR_ONLY = {
    "ARSPD_TYPE": 100,  # the simulated pitot tube
    "SIM_CAN_TYPE1": 0,  # a simulated CAN bus would multicast
    "SIM_CAN_TYPE2": 0,
    "TERRAIN_ENABLE": 0,
    "LOG_BACKEND_TYPE": 0,  # an endless flight would fill the temporary folder
    # The glider's speeds, for the firmware's own modes.
    "AIRSPEED_CRUISE": TRIM_AIRSPEED,
    "AIRSPEED_MIN": 9,
    "AIRSPEED_MAX": 18,
}


def read_parameter_file(path: Path) -> dict[str, float]:
    """Read the shipped file, whose lines are NAME,VALUE."""
    lines = (line.partition("#")[0].strip() for line in path.read_text("utf-8").splitlines())
    return {name: float(value) for name, value in (line.split(",") for line in lines if line)}


def firmware_parameters(
    shipped: Mapping[str, float], wiring: Mapping[str, Any]
) -> dict[str, float]:
    """Set the firmware up as a user would for mavlink_node's settings, ``wiring``."""
    pitch, roll = channels = [int(channel) for channel in wiring["servo.channel"]]
    outputs = [int(output) for output in wiring["servo.output"]]
    if max(*channels, wiring["takeover_channel"]) > RC_CHANNELS:
        raise InputError(f"sitl: the simulated receiver has only {RC_CHANNELS} channels")
    moved = {
        **{f"RC{old}": f"RC{new}" for old, new in zip(SHIPPED_CHANNELS, channels, strict=True)},
        **{f"SERVO{a}": f"SERVO{b}" for a, b in zip(SHIPPED_OUTPUTS, outputs, strict=True)},
        f"RC{SHIPPED_TAKEOVER}": f"RC{wiring['takeover_channel']}",
    }
    parameters: dict[str, float] = {f"SERVO{output}_FUNCTION": 0 for output in SHIPPED_OUTPUTS}
    for name, value in shipped.items():
        parameters[re.sub(r"^[A-Z]+\d+", lambda m: moved.get(m[0], m[0]), name)] = value
    for channel, output, direction in zip(
        channels, outputs, wiring["servo.direction"], strict=True
    ):
        parameters[f"RC{channel}_REVERSED"] = parameters[f"SERVO{output}_REVERSED"] = direction < 0

    throttle = throttle_channel(wiring)
    used = {*channels, throttle, wiring["takeover_channel"], wiring["mode_channel"]}
    used.add(wiring["transmitter.moving_channel"])
    free = [channel for channel in range(RC_CHANNELS, 0, -1) if channel not in used]
    mode, rudder = (
        usual if usual in free else free[spare]
        for spare, usual in enumerate((USUAL_MODE_CHANNEL, USUAL_RUDDER_CHANNEL))
    )
    rate = wiring["rate"]
    return {
        **parameters,
        "RCMAP_PITCH": pitch,
        "RCMAP_ROLL": roll,
        "RCMAP_THROTTLE": throttle,
        "RCMAP_YAW": rudder,
        f"RC{throttle}_MIN": 1000,  # or it would not arm with the stick closed
        "FLTMODE_CH": mode,
        "SCHED_LOOP_RATE": round(2 * rate),
        "RC_OVERRIDE_TIME": wiring["command_timeout"],
        # Under the names from 4.7 on, and those before. The firmware skips what it does not know.
        **dict.fromkeys(("MAV_GCS_SYSID", "SYSID_MYGCS"), wiring["system_id"]),
        **dict.fromkeys(("MAV_SYSID", "SYSID_THISMAV"), wiring["vehicle_id"]),
        "SIM_RATE_HZ": rate * frames_per_period(rate),
        **SIMULATOR_ONLY,
    }
