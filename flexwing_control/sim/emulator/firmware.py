"""Each autopilot's own rules: whom it obeys, for how long, and how fast it streams.

This is written from the autopilots' side and shares nothing with the link's encoders, so that a
slip in one shows against the other.
"""

import math
import struct
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

from flexwing_control.hardware.mavlink.wire import Message, mavlink


class Firmware(ABC):
    """It starts with the parameters of a well set-up autopilot."""

    kind: int
    manual_mode: int
    other_mode: int
    wind_stream: str
    parameters: dict[str, float]

    def __init__(self, wiring: Mapping[str, Any]) -> None:
        self.commands = 0  # that were obeyed
        self.commanded_at = -math.inf
        self._vehicle = wiring["vehicle_id"]

    @abstractmethod
    def hear(self, now: float, message: Message, switch_high: bool) -> None:
        """Take a message that may be a command for the servos."""

    @abstractmethod
    def overrides(self, now: float, switch_high: bool) -> Sequence[int | None]:
        """Return the pulse that the link sets on each servo, or None where the stick does."""

    @abstractmethod
    def grant(self, interval_us: float) -> float | None:
        """Return the interval in seconds at which a stream will come, or None to deny it."""

    def slowdown(self, bytes_a_second: float) -> float:
        """Return the factor by which all streams are stretched."""
        return 1.0

    def parameter_message(self, name: str) -> Message:
        value, kind = self._parameter_field(self.parameters[name])
        index = list(self.parameters).index(name)
        return mavlink.MAVLink_param_value_message(
            name.encode(), value, kind, len(self.parameters), index
        )

    def _parameter_field(self, value: float) -> tuple[float, int]:
        whole = isinstance(value, int)
        return value, mavlink.MAV_PARAM_TYPE_INT32 if whole else mavlink.MAV_PARAM_TYPE_REAL32


class ArduPlaneFirmware(Firmware):
    kind = mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA
    manual_mode, other_mode = mavlink.PLANE_MODE_MANUAL, mavlink.PLANE_MODE_FLY_BY_WIRE_A
    wind_stream = "WIND"

    def __init__(self, wiring: Mapping[str, Any]) -> None:
        super().__init__(wiring)
        self._channels = [int(channel) for channel in wiring["servo.channel"]]
        self._switch_option = f"RC{wiring['takeover_channel']}_OPTION"
        self._overrides = [(0, -math.inf)] * 2
        self.parameters = {
            "SCHED_LOOP_RATE": round(2 * wiring["rate"]),
            "MAV_GCS_SYSID": 255,
            "RC_OVERRIDE_TIME": float(wiring["command_timeout"]),
            "RC_OPTIONS": 32,
            "FLTMODE_CH": 8,
            self._switch_option: 46,
        }
        for channel, output in zip(self._channels, wiring["servo.output"], strict=True):
            self.parameters[f"RC{channel}_DZ"] = 0
            for name, value in (("MIN", 1000), ("TRIM", 1500), ("MAX", 2000), ("REVERSED", 0)):
                self.parameters[f"RC{channel}_{name}"] = value
                self.parameters[f"SERVO{output:.0f}_{name}"] = value

    def hear(self, now: float, message: Message, switch_high: bool) -> None:
        if (
            message.get_type() != "RC_CHANNELS_OVERRIDE"
            or message.target_system not in (0, self._vehicle)
            or message.get_srcSystem() != self.parameters["MAV_GCS_SYSID"]
            or not self._enabled(switch_high)
        ):
            return
        for servo, channel in enumerate(self._channels):
            pulse = getattr(message, f"chan{channel}_raw")
            if pulse != 65535 and (channel <= 8 or pulse != 0):
                self._overrides[servo] = (0 if channel > 8 and pulse == 65534 else pulse, now)
        if all(pulse and at == now for pulse, at in self._overrides):
            self.commands += 1
            self.commanded_at = now

    def overrides(self, now: float, switch_high: bool) -> Sequence[int | None]:
        if not self._enabled(switch_high):
            self._overrides = [(0, -math.inf)] * 2
        timeout = self.parameters["RC_OVERRIDE_TIME"]
        return [
            pulse if pulse and (timeout < 0 or now - at < timeout) else None
            for pulse, at in self._overrides
        ]

    def grant(self, interval_us: float) -> float | None:
        interval_ms = max(1, int(interval_us / 1000))
        too_fast = interval_ms * 0.8 * self.parameters["SCHED_LOOP_RATE"] < 1000
        return None if too_fast else interval_ms / 1000

    def _enabled(self, switch_high: bool) -> bool:
        ignored = int(self.parameters["RC_OPTIONS"]) & 2
        return not ignored and (switch_high or self.parameters[self._switch_option] != 46)


class PX4Firmware(Firmware):
    kind = mavlink.MAV_AUTOPILOT_PX4
    manual_mode, other_mode = 1 << 16, 7 << 16
    wind_stream = "WIND_COV"

    def __init__(self, wiring: Mapping[str, Any]) -> None:
        super().__init__(wiring)
        self._pulses = [1500, 1500]
        self.parameters = {
            "COM_RC_IN_MODE": 6,
            "COM_RC_LOSS_T": float(wiring["command_timeout"]),
            "MAV_1_RATE": 80_000,  # bytes a second
        }

    def hear(self, now: float, message: Message, switch_high: bool) -> None:
        if message.get_type() == "MANUAL_CONTROL" and message.target in (0, self._vehicle):
            self._pulses = [round(1500 - message.x / 2), round(1500 + message.y / 2)]
            self.commands += 1
            self.commanded_at = now

    def overrides(self, now: float, switch_high: bool) -> Sequence[int | None]:
        # PX4 knows nothing of the switch, and the transmitter is always on and came first.
        selected = self.parameters["COM_RC_IN_MODE"] in (1, 6, 8)
        fresh = now - self.commanded_at < self.parameters["COM_RC_LOSS_T"]
        return self._pulses if selected and fresh else [None, None]

    def grant(self, interval_us: float) -> float | None:
        return interval_us / 1e6

    def slowdown(self, bytes_a_second: float) -> float:
        return max(1.0, bytes_a_second / (self.parameters["MAV_1_RATE"] or math.inf))

    def _parameter_field(self, value: float) -> tuple[float, int]:
        field, kind = super()._parameter_field(value)
        if isinstance(value, int):  # PX4 sends an integer's bytes in the float field
            field = struct.unpack("<f", struct.pack("<i", value))[0]
        return field, kind


FIRMWARES: dict[str, type[Firmware]] = {"arduplane": ArduPlaneFirmware, "px4": PX4Firmware}
