"""What each of the emulated autopilot's messages says."""

import math
import random
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from flexwing_control.hardware.mavlink.wire import Message, mavlink
from flexwing_control.sim.emulator.estimator import Estimator
from flexwing_control.sim.emulator.faults import Conditions
from flexwing_control.sim.emulator.firmware import Firmware

UPTIME = 600.0  # s that the autopilot has been on at the start
POSITION_TIMEOUT = 7.0  # s of dead reckoning before the estimator's flags admit to it
INNOVATION = 0.1  # the test ratio of a sensor that is being fused and agrees


class Telemetry:
    """``makers`` has a function for each stream. It returns none, one or several messages."""

    def __init__(
        self,
        estimator: Estimator,
        firmware: Firmware,
        wiring: Mapping[str, Any],
        conditions: Conditions,
        draws: random.Random,
    ) -> None:
        self.pulses: Sequence[int] = (0, 0)
        self._estimator = estimator
        self._firmware = firmware
        self._outputs = [int(output) for output in wiring["servo.output"]]
        self._conditions = conditions
        self._draws = draws
        self.makers: dict[str, Callable[[], list[Message]]] = {
            "HEARTBEAT": self._heartbeat,
            "SYS_STATUS": self._system_status,
            "GPS_RAW_INT": self._gps,
            firmware.estimator_stream: self._estimator_status,
            firmware.wind_stream: self._wind,
            "VFR_HUD": self._airspeed,
            "RC_CHANNELS": self._channels,
            "SERVO_OUTPUT_RAW": self._servo_outputs,
            "ATTITUDE": self._attitude,
            "LOCAL_POSITION_NED": self._position,
        }

    def version(self) -> Message:
        major, minor = self._firmware.version
        number = major << 24 | (self._conditions["release"] or minor) << 16
        number |= mavlink.FIRMWARE_VERSION_TYPE_OFFICIAL
        return mavlink.MAVLink_autopilot_version_message(
            mavlink.MAV_PROTOCOL_CAPABILITY_MAVLINK2, number, 0, 0, 0, *[[0] * 8] * 3, 0, 0, 0
        )

    @property
    def _boot_ms(self) -> int:
        return int((UPTIME + self._estimator.time + self._conditions["clock"]) * 1e3 + 1e-3) % 2**32

    def _heartbeat(self) -> list[Message]:
        firmware = self._firmware
        armed = mavlink.MAV_MODE_FLAG_SAFETY_ARMED if self._conditions["armed"] else 0
        message = mavlink.MAVLink_heartbeat_message(
            mavlink.MAV_TYPE_FIXED_WING,
            firmware.kind,
            mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED | armed,
            firmware.modes[firmware.mode],
            firmware.system_status,
            3,
        )
        return [message]

    def _system_status(self) -> list[Message]:
        conditions, firmware = self._conditions, self._firmware
        pitot = conditions["pitot"]
        parts = {  # whether each is present, enabled and healthy
            mavlink.MAV_SYS_STATUS_SENSOR_GPS: (True, True, conditions["gps"]),
            mavlink.MAV_SYS_STATUS_SENSOR_RC_RECEIVER: (True, True, not firmware.failsafe),
            mavlink.MAV_SYS_STATUS_SENSOR_MOTOR_OUTPUTS: (True, not conditions["safety"], True),
            mavlink.MAV_SYS_STATUS_SENSOR_DIFFERENTIAL_PRESSURE: (
                pitot, firmware.uses_airspeed, pitot,
            ),
        }  # fmt: skip
        masks = [sum(bit for bit, flags in parts.items() if flags[index]) for index in range(3)]
        return [mavlink.MAVLink_sys_status_message(*masks, 0, 65535, -1, -1, *[0] * 6)]

    def _gps(self) -> list[Message]:
        """It tells only of the fix: the emulated flight is at no place on Earth."""
        fix, satellites = mavlink.GPS_FIX_TYPE_3D_FIX, 12
        if not self._conditions["gps"]:
            fix, satellites = mavlink.GPS_FIX_TYPE_NO_FIX, 0
        stamp, unknown = self._boot_ms * 1000, [65535] * 4
        return [mavlink.MAVLink_gps_raw_int_message(stamp, fix, 0, 0, 0, *unknown, satellites)]

    def _estimator_status(self) -> list[Message]:
        # The two messages number these flags alike.
        flags = mavlink.EKF_ATTITUDE | mavlink.EKF_VELOCITY_HORIZ | mavlink.EKF_VELOCITY_VERT
        flags |= mavlink.EKF_POS_HORIZ_REL | mavlink.EKF_POS_VERT_ABS
        if self._estimator.without_gps < POSITION_TIMEOUT:
            flags |= mavlink.EKF_POS_HORIZ_ABS
        ratios = [INNOVATION] * 4 + [0.0, INNOVATION * self._firmware.uses_airspeed]
        if self._firmware.estimator_stream == "EKF_STATUS_REPORT":
            return [mavlink.MAVLink_ekf_status_report_message(flags, *ratios)]
        stamp, accuracy = self._boot_ms * 1000, 1.0 + self._estimator.without_gps
        return [mavlink.MAVLink_estimator_status_message(stamp, flags, *ratios, accuracy, 1.0)]

    def _attitude(self) -> list[Message]:
        (roll, pitch, yaw), rates = self._estimator.angles, self._estimator.rates
        pitch -= self._firmware.pitch_trim
        if self._draws.random() < self._conditions["nan"]:
            roll = math.nan
        return [mavlink.MAVLink_attitude_message(self._boot_ms, roll, pitch, yaw, *rates)]

    def _position(self) -> list[Message]:
        motion = (*self._estimator.position, *self._estimator.velocity)
        return [mavlink.MAVLink_local_position_ned_message(self._boot_ms, *motion)]

    def _airspeed(self) -> list[Message]:
        estimator = self._estimator
        north, east, down = estimator.velocity
        heading = round(math.degrees(estimator.angles[2])) % 360
        speeds, height = (estimator.airspeed, math.hypot(north, east)), -estimator.position[2]
        return [mavlink.MAVLink_vfr_hud_message(*speeds, heading, 0, height, -down)]

    def _wind(self) -> list[Message]:
        wind = self._estimator.wind
        if self._firmware.wind_stream == "WIND":  # which is sent whether it is known or not
            north, east, down = wind or (0.0, 0.0, 0.0)
            bearing = math.degrees(math.atan2(-east, -north))
            return [mavlink.MAVLink_wind_message(bearing, math.hypot(north, east, down), down)]
        if wind is None:
            return []
        return [mavlink.MAVLink_wind_cov_message(self._boot_ms * 1000, *wind, *[0.0] * 5)]

    def _channels(self) -> list[Message]:
        channels, rssi = self._firmware.channels, self._firmware.rssi
        if channels is None:
            return []
        count = len(channels)
        return [mavlink.MAVLink_rc_channels_message(self._boot_ms, count, *channels, 0, 0, rssi)]

    def _servo_outputs(self) -> list[Message]:
        """The servos are on the last bank that is sent."""
        banks = [[0] * 16 for _ in range(self._firmware.output_bank + 1)]
        for output, pulse in zip(self._outputs, self.pulses, strict=True):
            banks[-1][output - 1] = pulse
        stamp = self._boot_ms * 1000 % 2**32
        return [
            mavlink.MAVLink_servo_output_raw_message(stamp, port, *pulses)
            for port, pulses in enumerate(banks)
        ]
