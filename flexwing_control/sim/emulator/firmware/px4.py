"""PX4, which selects one source of manual control. Read in its source, and never run."""

import math
import struct
from collections.abc import Mapping, Sequence
from typing import Any

from flexwing_control.hardware.mavlink.wire import Message, mavlink
from flexwing_control.sim.emulator.faults import Conditions
from flexwing_control.sim.emulator.firmware.base import MANUAL, Firmware, within_one
from flexwing_control.sim.emulator.radio import POSITIONS, Frame, throttle_channel

BANKS = ("MAIN", "AUX")
MAVLINK_ONLY, MAVLINK_FIRST = 1, (6, 8)  # COM_RC_IN_MODE
FIRST_WITH_PRIORITIES = 17  # the minor version that brought MAVLINK_FIRST
LOSS_ACTIONS = {1: "LOITER", 2: "RTL", 3: "LAND"}  # NAV_RCL_ACT
DISARMED_PULSE = 1500  # µs


class PX4Firmware(Firmware):
    kind = mavlink.MAV_AUTOPILOT_PX4
    version = (1, 18)
    modes: Mapping[str, int] = {
        name: main << 16 | sub << 24
        for name, main, sub in (
            (MANUAL, 1, 0), ("ALTCTL", 2, 0), ("POSCTL", 3, 0), ("STABILIZED", 7, 0),
            ("LOITER", 4, 3), ("RTL", 4, 5), ("LAND", 4, 6),
        )
    }  # fmt: skip
    assisted_mode = "STABILIZED"
    wind_stream, estimator_stream = "WIND_COV", "ESTIMATOR_STATUS"
    gyro_filter = "IMU_GYRO_CUTOFF"
    stamp_grids = (0.004888, 0.003)  # the first was logged on a board, and the second is inferred

    def __init__(self, wiring: Mapping[str, Any], conditions: Conditions) -> None:
        super().__init__(wiring, conditions)
        self.parameters = _well_set_up(wiring)
        self.output_bank = wiring["servo.bank"]
        self._stick_channels = [int(channel) for channel in wiring["servo.channel"]]
        self._calibrated_signs = wiring["servo.direction"]
        self._link_sticks = self._radio_sticks = self._sticks = [0.0, 0.0]
        self._radio_at = 0.0
        self._failsafe_at = math.inf
        self._kill_switch = self._is_killed = False

    def hear(self, now: float, message: Message) -> None:
        if message.get_type() == "MANUAL_CONTROL" and message.target in (0, self._vehicle):
            self._link_sticks = [-message.x / 1000, message.y / 1000]
            self.commands += 1
            self.commanded_at = now

    def read_radio(self, now: float, frame: Frame | None) -> None:
        """It knows nothing of the takeover switch, and the transmitter was on first."""
        self.channels = frame.channels if frame else None
        if frame and self._is_valid(frame):
            self._radio_at = now
            self._radio_sticks = [
                sign * (frame.channels[channel - 1] - 1500) / 500
                for channel, sign in zip(self._stick_channels, self._calibrated_signs, strict=True)
            ]
        timeout, choice = self.parameters["COM_RC_LOSS_T"], self.parameters["COM_RC_IN_MODE"]
        has_priorities = (self._conditions["release"] or self.version[1]) >= FIRST_WITH_PRIORITIES
        prefers_link = choice == MAVLINK_ONLY or (choice in MAVLINK_FIRST and has_priorities)
        self.overridden = prefers_link and now - self.commanded_at < timeout
        on_radio = not self.overridden and choice != MAVLINK_ONLY and now - self._radio_at < timeout
        if self.overridden or on_radio:
            self._sticks = self._link_sticks if self.overridden else self._radio_sticks
            self.failsafe, self._failsafe_at = False, math.inf
        else:
            self._fail_safe(now)
        if frame:  # the switches are dead unless the radio is the selected source
            self._read_mode_switch(frame.mode_switch, is_obeyed=on_radio)
            if on_radio and frame.kill_switch != self._kill_switch:
                self._is_killed = frame.kill_switch
            self._kill_switch = frame.kill_switch

    def pulses(self, now: float, steering: Sequence[float]) -> list[int]:
        if self._is_terminated or self._conditions["safety"] or not self._conditions["armed"]:
            return [DISARMED_PULSE] * 2
        value, bank = self.parameters, f"PWM_{BANKS[self.output_bank]}"
        pulses = []
        for servo, axis in enumerate(("PITCH", "ROLL")):
            stick = self._sticks[servo] * value[f"FW_MAN_{axis[0]}_SC"]
            torque = (stick if self.mode == MANUAL else steering[servo]) + value[f"TRIM_{axis}"]
            output = self._outputs[servo]
            sign = -1 if int(value[f"{bank}_REV"]) >> output - 1 & 1 else 1
            low, high = value[f"{bank}_MIN{output}"], value[f"{bank}_MAX{output}"]
            pulses.append(round((low + high + sign * within_one(torque) * (high - low)) / 2))
        return pulses

    def mode_asked_by(self, command: Message) -> int:
        return int(round(command.param2) << 16 | round(command.param3) << 24)

    def grant(self, interval_us: float) -> float | None:
        return interval_us / 1e6

    def slowdown(self, bytes_a_second: float) -> float:
        return max(1.0, bytes_a_second / (self.parameters["MAV_1_RATE"] or math.inf))

    @property
    def pulse_rate(self) -> float:
        return self.parameters[f"PWM_{BANKS[self.output_bank]}_TIM0"]

    @property
    def rssi(self) -> int:
        conditions = self._conditions
        if conditions["rssi"] and conditions["transmitter"]:
            return 100
        return 0 if conditions["rssi"] and conditions["receiver"] != "hold" else 255  # CRSF's -1

    @property
    def system_status(self) -> int:
        if self._is_terminated:
            return int(mavlink.MAV_STATE_FLIGHT_TERMINATION)
        return super().system_status if self._conditions["armed"] else mavlink.MAV_STATE_STANDBY

    @property
    def _is_terminated(self) -> bool:
        return bool(self._conditions["terminated"] or self._is_killed)

    def _is_valid(self, frame: Frame) -> bool:
        if not self._conditions["transmitter"] and self._conditions["receiver"] == "hold":
            return False  # its CRSF driver marks the repeated channels as lost
        channel = int(self.parameters["RC_MAP_FAILSAFE"])
        threshold = self.parameters["RC_FAILS_THR"]
        if not 1 <= channel <= len(frame.channels):
            return True
        pulse = frame.channels[channel - 1]
        return not (pulse < threshold < POSITIONS["low"] or pulse > threshold > POSITIONS["high"])

    def _fail_safe(self, now: float) -> None:
        """Hold for a while, then act. The mode stays when a source comes back."""
        action = LOSS_ACTIONS.get(int(self.parameters["NAV_RCL_ACT"]))
        if action is None or not self._conditions["armed"]:
            return
        if not self.failsafe:
            self.failsafe, self._failsafe_at = True, now
            if self.mode != action:
                self.set_mode("LOITER")
        if now - self._failsafe_at >= self.parameters["COM_FAIL_ACT_T"]:
            self._failsafe_at = math.inf
            self.set_mode(action)

    def _parameter_field(self, value: float) -> tuple[float, int]:
        field, kind = super()._parameter_field(value)
        if isinstance(value, int):  # PX4 sends an integer's bytes in the float field
            field = struct.unpack("<f", struct.pack("<i", value))[0]
        return field, kind


def _well_set_up(wiring: Mapping[str, Any]) -> dict[str, float]:
    parameters: dict[str, float] = {
        "COM_RC_IN_MODE": 6,
        "COM_RC_LOSS_T": float(wiring["command_timeout"]),
        "MAV_1_RATE": 80_000,  # bytes a second
        "NAV_RCL_ACT": 2,
        "COM_FAIL_ACT_T": 5.0,
        "RC_MAP_FAILSAFE": throttle_channel(wiring),
        "RC_FAILS_THR": 950,
        "FW_MAN_P_SC": 1.0,
        "FW_MAN_R_SC": 1.0,
        "TRIM_PITCH": 0.0,
        "TRIM_ROLL": 0.0,
        "IMU_GYRO_CUTOFF": 40.0,
    }
    outputs = [int(output) for output in wiring["servo.output"]]
    servos = zip(outputs, wiring["servo.direction"], strict=True)
    reversed_bits = sum(1 << output - 1 for output, direction in servos if direction < 0)
    for bank in BANKS:
        parameters |= {f"PWM_{bank}_REV": reversed_bits, f"PWM_{bank}_TIM0": 50}
        for output in outputs:
            parameters |= {f"PWM_{bank}_MIN{output}": 1000, f"PWM_{bank}_MAX{output}": 2000}
    return parameters
