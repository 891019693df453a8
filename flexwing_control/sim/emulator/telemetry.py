"""The emulated autopilot's streams, and what each message says."""

import math
import random
from collections.abc import Mapping, Sequence
from typing import Any

from flexwing_control.aircraft.nonlinear import NonlinearGlider
from flexwing_control.aircraft.trim_point import TRIM_STATE
from flexwing_control.hardware.frames import body_to_ned, state_parts
from flexwing_control.hardware.mavlink.wire import Message, mavlink
from flexwing_control.sim.emulator.faults import Conditions
from flexwing_control.sim.emulator.firmware import Firmware

DEFAULT_INTERVAL = 0.25  # s, until a rate is asked for
UPTIME = 600.0  # s that the autopilot has been on at the start
FRAME_OVERHEAD = 12  # bytes


class Telemetry:
    def __init__(
        self,
        glider: NonlinearGlider,
        firmware: Firmware,
        wiring: Mapping[str, Any],
        conditions: Conditions,
        draws: random.Random,
    ) -> None:
        self._glider = glider
        self._firmware = firmware
        self._wiring = wiring
        self._conditions = conditions
        self._draws = draws
        self._makers = {
            mavlink.MAVLINK_MSG_ID_HEARTBEAT: self._heartbeat,
            getattr(mavlink, f"MAVLINK_MSG_ID_{firmware.wind_stream}"): self._wind,
            mavlink.MAVLINK_MSG_ID_VFR_HUD: self._airspeed,
            mavlink.MAVLINK_MSG_ID_RC_CHANNELS: self._channels,
            mavlink.MAVLINK_MSG_ID_SERVO_OUTPUT_RAW: self._outputs,
            mavlink.MAVLINK_MSG_ID_ATTITUDE: self._attitude,
            mavlink.MAVLINK_MSG_ID_LOCAL_POSITION_NED: self._position,
        }
        self._intervals = dict.fromkeys(self._makers, DEFAULT_INTERVAL)
        self._intervals[mavlink.MAVLINK_MSG_ID_HEARTBEAT] = 1.0
        self._due = dict.fromkeys(self._makers, 0.0)
        self._boot_ms = 0
        self._pulses: Sequence[int] = ()
        self._angles = self._rates = self._velocity = (0.0, 0.0, 0.0)

    def request(self, message_id: int, interval_us: float) -> bool:
        """Set a stream's interval. 0 asks for the default, and -1 stops it."""
        if message_id not in self._makers or 0 < interval_us / 1e6 < self._shortest(message_id):
            return False
        if interval_us > 0:
            interval = self._firmware.grant(interval_us)
        else:
            interval = math.inf if interval_us else DEFAULT_INTERVAL
        if interval is not None and interval != self._intervals[message_id]:
            self._intervals[message_id], self._due[message_id] = interval, 0.0
        return interval is not None

    def messages(self, time: float, pulses: Sequence[int]) -> list[Message]:
        """Read the sensors, and return the messages that are due in this period."""
        self._sense(time)
        self._pulses = pulses
        load = sum(
            (mavlink.mavlink_map[stream].unpacker.size + FRAME_OVERHEAD) / interval
            for stream, interval in self._intervals.items()
        )
        slowdown = self._firmware.slowdown(load)
        messages = []
        for stream, make in self._makers.items():
            interval = max(self._intervals[stream] * slowdown, self._shortest(stream))
            if time >= self._due[stream] - self._glider.dt / 2 and interval < math.inf:
                self._due[stream] = max(self._due[stream], time - self._glider.dt / 4) + interval
                messages.append(make())
        return messages

    def _shortest(self, stream: int) -> float:
        most = self._conditions["attitude_rate"]
        return 1 / most if most and stream == mavlink.MAVLINK_MSG_ID_ATTITUDE else 0.0

    def _sense(self, time: float) -> None:
        self._boot_ms = int((UPTIME + time + self._conditions["clock"]) * 1000 + 1e-3) % 2**32
        state = [x + trim for x, trim in zip(self._glider.measure(), TRIM_STATE, strict=True)]
        body_velocity, rates, self._angles = state_parts(state)
        if self._conditions["stuck"] != "gyro":
            self._rates = rates
        if self._conditions["stuck"] != "velocity":
            north, east, down = body_to_ned(self._angles, body_velocity)
            wind = self._glider.steady_wind
            self._velocity = (north + wind[0], east + wind[1], down + wind[2])

    def _heartbeat(self) -> Message:
        firmware = self._firmware
        return mavlink.MAVLink_heartbeat_message(
            mavlink.MAV_TYPE_FIXED_WING,
            firmware.kind,
            mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED | mavlink.MAV_MODE_FLAG_SAFETY_ARMED,
            firmware.manual_mode if self._conditions["manual"] else firmware.other_mode,
            mavlink.MAV_STATE_ACTIVE,
            3,
        )

    def _attitude(self) -> Message:
        roll, pitch, yaw = self._angles
        if self._draws.random() < self._conditions["nan"]:
            roll = math.nan
        return mavlink.MAVLink_attitude_message(self._boot_ms, roll, pitch, yaw, *self._rates)

    def _position(self) -> Message:
        return mavlink.MAVLink_local_position_ned_message(
            self._boot_ms, *self._glider.position, *self._velocity
        )

    def _airspeed(self) -> Message:
        north, east, down = self._velocity
        heading = round(math.degrees(self._angles[2])) % 360
        height = -self._glider.position[2]
        return mavlink.MAVLink_vfr_hud_message(
            self._glider.airspeed, math.hypot(north, east), heading, 0, height, -down
        )

    def _wind(self) -> Message:
        north, east, down = self._glider.steady_wind
        if self._firmware.wind_stream == "WIND":
            bearing = math.degrees(math.atan2(-east, -north))
            return mavlink.MAVLink_wind_message(bearing, math.hypot(north, east, down), down)
        return mavlink.MAVLink_wind_cov_message(self._boot_ms * 1000, north, east, down, *[0.0] * 5)

    def _channels(self) -> Message:
        channels = self._place("servo.channel", [1500] * 18)
        channels[self._wiring["takeover_channel"] - 1] = (
            1000 if self._conditions["takeover"] else 2000
        )
        return mavlink.MAVLink_rc_channels_message(self._boot_ms, 16, *channels, 254)

    def _outputs(self) -> Message:
        outputs = self._place("servo.output", [0] * 16)
        return mavlink.MAVLink_servo_output_raw_message(self._boot_ms * 1000 % 2**32, 0, *outputs)

    def _place(self, numbers: str, values: list[int]) -> list[int]:
        for number, pulse in zip(self._wiring[numbers], self._pulses, strict=True):
            values[int(number) - 1] = pulse
        return values
