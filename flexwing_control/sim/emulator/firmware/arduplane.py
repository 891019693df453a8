"""ArduPlane 4.7, to which an override is one more source of RC input."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from flexwing_control.hardware.mavlink.wire import Message, mavlink
from flexwing_control.sim.emulator.faults import Conditions
from flexwing_control.sim.emulator.firmware.base import MANUAL, Firmware, within_one
from flexwing_control.sim.emulator.radio import CHANNELS, Frame, throttle_channel
from flexwing_control.sim.emulator.schedule import Schedule

RADIO_RATE, SWITCH_RATE, AUTO_TRIM_RATE = 50.0, 10.0, 2.0  # Hz, of its scheduler's tasks
GYRO_CORNER = 20  # Hz, by default
DEBOUNCE = 0.2  # s for which a switch must rest
SWITCH_LOW, SWITCH_HIGH = 1200, 1800  # µs
INPUT_TIMEOUT = 1.0  # s without input, after which the input counts as bad
FAILSAFE_DELAY = 0.2  # s of bad input
FTP_SLOWDOWN = 4.0
OVERRIDE_SWITCH = 46  # RCn_OPTION
IGNORE_RECEIVER, IGNORE_OVERRIDES = 1, 2  # in RC_OPTIONS
TRUE_PITCH = 1 << 8  # in FLIGHT_OPTIONS
PASS_THROUGH, AILERON, ELEVATOR, LEFT_ELEVON, RIGHT_ELEVON = 1, 4, 19, 77, 78  # SERVOn_FUNCTION
SHORT_ACTIONS = {0: "CIRCLE", 1: "CIRCLE", 2: "FBWA", 4: "FBWB"}
LONG_ACTIONS = {2: "FBWA", 4: "AUTO"}  # the others return to launch
NAVIGATING_MODES = ("CIRCLE", "RTL", "AUTO", "LOITER")  # the short failsafe leaves these alone


class ArduPlaneFirmware(Firmware):
    kind = mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA
    version = (4, 7)
    modes: Mapping[str, int] = {
        MANUAL: 0, "CIRCLE": 1, "STABILIZE": 2, "FBWA": 5, "FBWB": 6, "CRUISE": 7,
        "AUTO": 10, "RTL": 11, "LOITER": 12,
    }  # fmt: skip
    assisted_mode = "FBWA"
    wind_stream, estimator_stream = "WIND", "EKF_STATUS_REPORT"
    gyro_filter = "INS_GYRO_FILTER"
    output_delay = 0.02  # measured at a 200 Hz loop: each stage waits for the next loop

    def __init__(self, wiring: Mapping[str, Any], conditions: Conditions) -> None:
        super().__init__(wiring, conditions)
        self.parameters = _well_set_up(wiring)
        self._sticks = [int(channel) for channel in wiring["servo.channel"]]
        self._switch = wiring["takeover_channel"]
        self._radio_task, self._switch_task, self._trim_task = Schedule(), Schedule(), Schedule()
        self._received = Frame([0] * CHANNELS, conditions["mode_switch"], False)
        self._inputs = self.channels = [0] * CHANNELS
        self._overrides: dict[int, tuple[int, float]] = {}  # pulse and time, by channel
        self._takes_overrides = True
        self._has_new_input = False
        self._input_at = self._good_at = self._switch_moved_at = 0.0
        self._switch_position = 0  # -1, 0 or 1
        self._mode_before_failsafe: str | None = None
        self._failsafe_at = math.inf

    def hear(self, now: float, message: Message) -> None:
        if (
            message.get_type() != "RC_CHANNELS_OVERRIDE"
            or message.target_system not in (0, self._vehicle)
            or message.get_srcSystem() != self.parameters["MAV_GCS_SYSID"]
            or not self._takes_overrides
        ):
            return
        for channel in range(1, CHANNELS + 1):
            pulse = getattr(message, f"chan{channel}_raw")
            if pulse != 65535 and (channel <= 8 or pulse != 0):
                self._overrides[channel] = (0 if channel > 8 and pulse == 65534 else pulse, now)
                self._has_new_input = True
        if all(self._override(now, it) and self._overrides[it][1] == now for it in self._sticks):
            self.commands += 1
            self.commanded_at = now

    def read_radio(self, now: float, frame: Frame | None) -> None:
        if frame:
            self._received, self._has_new_input = frame, True
        if self._radio_task.is_due(now, RADIO_RATE):
            self._read_input(now)
            self._watch_for_failsafe(now)
        if self._switch_task.is_due(now, SWITCH_RATE) and not self._input_is_bad(now):
            self._read_override_switch(now)
            self._read_mode_switch(self._received.mode_switch)

    def pulses(self, now: float, steering: Sequence[float]) -> list[int]:
        if self._conditions["safety"]:
            return [0, 0]
        pitch, roll = map(self._stick, ("PITCH", "ROLL")) if self.mode == MANUAL else steering
        mixing = self.parameters["MIXING_GAIN"]
        demands: dict[float, float] = {
            ELEVATOR: pitch,
            AILERON: roll,
            LEFT_ELEVON: mixing * (pitch - roll),
            RIGHT_ELEVON: mixing * (pitch + roll),
        }
        if self.mode == "FBWA" and self._trim_task.is_due(now, AUTO_TRIM_RATE):
            self._auto_trim(demands)
        return [self._output(output, demands) for output in self._outputs]

    def mode_asked_by(self, command: Message) -> int:
        return int(command.param2)

    def grant(self, interval_us: float) -> float | None:
        interval_ms = max(1, int(interval_us / 1000))
        too_fast = interval_ms * 0.8 * self.parameters["SCHED_LOOP_RATE"] < 1000
        return None if too_fast else interval_ms / 1000

    def slowdown(self, bytes_a_second: float) -> float:
        return FTP_SLOWDOWN if self._conditions["mavftp"] else 1.0

    @property
    def pulse_rate(self) -> float:
        return self.parameters["SERVO_RATE"]

    @property
    def rssi(self) -> int:
        """As from a pin of its own. One that came in the frames would freeze when they stop."""
        if not self._conditions["rssi"]:
            return 255
        return 254 if self._conditions["transmitter"] else 0

    @property
    def uses_airspeed(self) -> bool:
        return super().uses_airspeed and bool(self.parameters["ARSPD_USE"])

    @property
    def pitch_trim(self) -> float:
        is_left_in = int(self.parameters["FLIGHT_OPTIONS"]) & TRUE_PITCH
        return 0.0 if is_left_in else math.radians(self.parameters["PTCH_TRIM_DEG"])

    def set_mode(self, mode: str) -> None:
        super().set_mode(mode)
        self._mode_before_failsafe = None  # the newer choice stands when the failsafe ends

    def _override(self, now: float, channel: int) -> int:
        pulse, at = self._overrides.get(channel, (0, 0.0))
        timeout = self.parameters["RC_OVERRIDE_TIME"]
        is_ignored = int(self.parameters["RC_OPTIONS"]) & IGNORE_OVERRIDES
        return pulse if not is_ignored and (timeout < 0 or now - at < timeout) else 0

    def _read_input(self, now: float) -> None:
        """An override refreshes every channel, from the receiver's last frame however old."""
        overrides = {it: pulse for it in self._overrides if (pulse := self._override(now, it))}
        self.overridden = any(channel in overrides for channel in self._sticks)
        if not self._has_new_input:
            return
        self._has_new_input = False
        is_deaf = int(self.parameters["RC_OPTIONS"]) & IGNORE_RECEIVER
        if not is_deaf:
            self._inputs[:] = self._received.channels
        for channel, pulse in overrides.items():
            self._inputs[channel - 1] = pulse
        if overrides or not is_deaf:
            self._input_at = now

    def _input_is_bad(self, now: float) -> bool:
        *_, sign = self._scaling(f"RC{self.parameters['RCMAP_THROTTLE']}")
        margin = sign * (self._input("RCMAP_THROTTLE") - self.parameters["THR_FS_VALUE"])
        is_low = self.parameters["THR_FAILSAFE"] and margin <= 0
        return bool(is_low or now - self._input_at > INPUT_TIMEOUT)

    def _watch_for_failsafe(self, now: float) -> None:
        if not self._input_is_bad(now):
            self._good_at, self._failsafe_at, self.failsafe = now, math.inf, False
            if self._mode_before_failsafe:
                self.set_mode(self._mode_before_failsafe)
            return
        for channel in self._sticks:
            self._inputs[channel - 1] = round(self.parameters[f"RC{channel}_TRIM"])
        if self.parameters["THR_FAILSAFE"] != 1 or now - self._good_at < FAILSAFE_DELAY - 1e-9:
            return
        if not self.failsafe:
            self.failsafe, self._failsafe_at, before = True, now, self.mode
            action = SHORT_ACTIONS.get(int(self.parameters["FS_SHORT_ACTN"]))
            if action and before not in NAVIGATING_MODES:
                self.set_mode(action)
                self._mode_before_failsafe = before
        elif now - self._failsafe_at > self.parameters["FS_LONG_TIMEOUT"]:
            self._failsafe_at = math.inf
            self._overrides.clear()
            if self.mode != "RTL":
                self.set_mode(LONG_ACTIONS.get(int(self.parameters["FS_LONG_ACTN"]), "RTL"))

    def _read_override_switch(self, now: float) -> None:
        pulse = self._inputs[self._switch - 1]
        position = (pulse > SWITCH_HIGH) - (pulse < SWITCH_LOW)
        if position != self._switch_position:
            self._switch_position, self._switch_moved_at = position, now
        if self.parameters[f"RC{self._switch}_OPTION"] != OVERRIDE_SWITCH:
            self._takes_overrides = True
        elif position and now - self._switch_moved_at >= DEBOUNCE - 1e-9:
            self._takes_overrides = position > 0  # the middle keeps the last state
            if not self._takes_overrides:
                self._overrides.clear()

    def _input(self, mapping: str) -> int:
        channel = int(self.parameters[mapping])
        return self._inputs[channel - 1] if 1 <= channel <= CHANNELS else 0

    def _stick(self, axis: str) -> float:
        """From -1 to 1. MANUAL mode uses no dead zone."""
        low, trim, high, sign = self._scaling(f"RC{self.parameters[f'RCMAP_{axis}']}")
        offset = self._input(f"RCMAP_{axis}") - trim
        stick = sign * within_one(offset / max(high - trim if offset > 0 else trim - low, 1))
        expo = min(max(self.parameters[f"MAN_EXPO_{axis}"] / 100, 0), 1)
        return (1 - expo) * stick + expo * stick**3

    def _output(self, output: int, demands: Mapping[float, float]) -> int:
        function = self.parameters[f"SERVO{output}_FUNCTION"]
        if function == PASS_THROUGH:
            return self._inputs[output - 1]
        if function not in demands:
            return 0
        low, trim, high, sign = self._scaling(f"SERVO{output}")
        demand = sign * within_one(demands[function])
        return round(trim + demand * (high - trim if demand > 0 else trim - low))

    def _scaling(self, prefix: str) -> tuple[float, float, float, int]:
        value = self.parameters.get
        return (
            value(f"{prefix}_MIN", 1100),
            value(f"{prefix}_TRIM", 1500),
            value(f"{prefix}_MAX", 1900),
            -1 if value(f"{prefix}_REVERSED") else 1,
        )

    def _auto_trim(self, demands: Mapping[float, float]) -> None:
        """Creep toward what its stabiliser holds. The change is still there in MANUAL."""
        if not self.parameters["SERVO_AUTO_TRIM"]:
            return
        for output in self._outputs:
            trim = self.parameters[f"SERVO{output}_TRIM"]
            if pulse := self._output(output, demands):
                self.parameters[f"SERVO{output}_TRIM"] += (pulse > trim) - (pulse < trim)


def _well_set_up(wiring: Mapping[str, Any]) -> dict[str, float]:
    pitch, roll = (int(channel) for channel in wiring["servo.channel"])
    throttle = throttle_channel(wiring)
    parameters: dict[str, float] = {
        "SCHED_LOOP_RATE": round(2 * wiring["rate"]),
        "MAV_GCS_SYSID": 255,
        "RC_OVERRIDE_TIME": float(wiring["command_timeout"]),
        "RC_OPTIONS": 32,
        "FLTMODE_CH": 8,
        f"RC{wiring['takeover_channel']}_OPTION": OVERRIDE_SWITCH,
        "RCMAP_PITCH": pitch,
        "RCMAP_ROLL": roll,
        "RCMAP_THROTTLE": throttle,
        f"RC{throttle}_MIN": 1000,
        f"RC{throttle}_MAX": 2000,
        f"RC{throttle}_REVERSED": 0,
        "THR_FAILSAFE": 1,
        "THR_FS_VALUE": 950,
        "FS_SHORT_ACTN": 0,
        "FS_LONG_ACTN": 0,
        "FS_LONG_TIMEOUT": 5.0,
        "MAN_EXPO_PITCH": 0,
        "MAN_EXPO_ROLL": 0,
        "MIXING_GAIN": 0.5,
        "SERVO_AUTO_TRIM": 0,
        "SERVO_RATE": 50,
        "INS_GYRO_FILTER": GYRO_CORNER,
        "ARSPD_USE": 1,
        "PTCH_TRIM_DEG": 0.0,
        "FLIGHT_OPTIONS": 0,
    }
    servos = zip(wiring["servo.output"], wiring["servo.direction"], strict=True)
    for channel, function, (output, direction) in zip(
        (pitch, roll), (ELEVATOR, AILERON), servos, strict=True
    ):
        parameters |= {f"RC{channel}_DZ": 30, f"SERVO{output:.0f}_FUNCTION": function}
        scaling = {"MIN": 1000, "TRIM": 1500, "MAX": 2000, "REVERSED": int(direction < 0)}
        for name, value in scaling.items():
            parameters[f"RC{channel}_{name}"] = parameters[f"SERVO{output:.0f}_{name}"] = value
    return parameters
