"""What differs between ArduPlane and PX4: the route to the servos that times out."""

import math
import struct
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

from flexwing_control.hardware.mavlink.wire import Message, mavlink

IGNORE = 65535  # in RC_CHANNELS_OVERRIDE, on any channel
PX4_MANUAL = 1 << 16  # the main mode is the third byte of custom_mode
PX4_BANKS = ("PWM_MAIN", "PWM_AUX")  # how the parameters of each servo.bank begin
MID_PULSE = 1500  # µs
KEEPS_PITCH_TRIM = 1 << 8  # in ArduPlane's FLIGHT_OPTIONS: ATTITUDE is then the true pitch


class FailsafeThrottle(NamedTuple):
    """What a receiver sends to start the autopilot's failsafe. The defaults are ArduPlane's."""

    channel: int = 3
    pulses: range = range(1, 951)  # µs


class Autopilot(ABC):
    name: str
    wind_stream: str
    rate_mend: str  # what to do when the streams are too slow
    route_mend: str  # and when the servos do not follow
    #: Whether ``release`` is itself a command, which puts off the timeout that ends the hold.
    release_is_command: bool
    #: Whether RC_CHANNELS shows a command that is being obeyed.
    echoes_commands: bool
    #: For each ``fallback_mode``, the second and third parameters of DO_SET_MODE.
    fallback_modes: Mapping[str, tuple[int, int]]

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self._vehicle = settings["vehicle_id"]
        self._channels = [int(channel) for channel in settings["servo.channel"]]

    @abstractmethod
    def flight_parameters(self, known: Mapping[str, float]) -> list[str]:
        """Name those that change what its messages mean. Some names follow from others' values."""

    @abstractmethod
    def failsafe_throttle(self, parameters: Mapping[str, float]) -> FailsafeThrottle:
        """Return what a receiver must send to start its failsafe."""

    @abstractmethod
    def in_manual(self, heartbeat: Message) -> bool:
        """Say whether the sticks go straight to the servos."""

    @abstractmethod
    def command(self, pulses: Sequence[int]) -> Message:
        """Return the message that sets the pitch and roll servos, in µs."""

    @abstractmethod
    def release(self, trim_pulses: Sequence[int]) -> Message:
        """Return the last message to send when giving the servos back."""

    @abstractmethod
    def in_fallback(self, heartbeat: Message, mode: str) -> bool: ...

    def set_mode(self, mode: str, confirmation: int) -> Message:
        return mavlink.MAVLink_command_long_message(
            self._vehicle, 1, mavlink.MAV_CMD_DO_SET_MODE, confirmation,
            mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED, *self.fallback_modes[mode], 0, 0, 0, 0,
        )  # fmt: skip

    def unfitness(self, heartbeat: Message) -> str:
        """Say why the autopilot should be left alone, if there is a reason."""
        if heartbeat.system_status == mavlink.MAV_STATE_FLIGHT_TERMINATION:
            return "has terminated the flight"
        if heartbeat.system_status in (mavlink.MAV_STATE_CRITICAL, mavlink.MAV_STATE_EMERGENCY):
            return "is in a failsafe"
        return ""

    def forbids_fallback(self, heartbeat: Message) -> bool:
        """Say whether, though it is in MANUAL, it must be given no other mode."""
        return bool(self.unfitness(heartbeat))

    def parameter_value(self, message: Message) -> float:
        return float(message.param_value)

    def pitch_trim(self, parameters: Mapping[str, float]) -> float:
        """Return what it has taken off the pitch in ATTITUDE, in rad."""
        return 0.0

    def wrong_reversal(self, parameters: Mapping[str, float]) -> str:
        """Say why a command might move a servo the wrong way, if it might."""
        return ""


class ArduPlane(Autopilot):
    name = "ArduPlane"
    wind_stream = "WIND"
    rate_mend = "set SCHED_LOOP_RATE to twice the rate and reboot, and use 921600 baud"
    route_mend = "system_id must equal MAV_GCS_SYSID (SYSID_MYGCS)"
    release_is_command = False
    echoes_commands = True
    fallback_modes = MappingProxyType(
        {"fbwa": (mavlink.PLANE_MODE_FLY_BY_WIRE_A, 0), "rtl": (mavlink.PLANE_MODE_RTL, 0)}
    )

    def flight_parameters(self, known: Mapping[str, float]) -> list[str]:
        reversal = f"RC{self.failsafe_throttle(known).channel}_REVERSED"
        return ["PTCH_TRIM_DEG", "FLIGHT_OPTIONS", "RCMAP_THROTTLE", "THR_FS_VALUE", reversal]

    def in_manual(self, heartbeat: Message) -> bool:
        return bool(heartbeat.custom_mode == mavlink.PLANE_MODE_MANUAL)

    def command(self, pulses: Sequence[int]) -> Message:
        channels = [IGNORE] * 18
        for channel, pulse in zip(self._channels, pulses, strict=True):
            channels[channel - 1] = pulse
        return mavlink.MAVLink_rc_channels_override_message(self._vehicle, 1, *channels)

    def release(self, trim_pulses: Sequence[int]) -> Message:
        return self.command([0 if channel <= 8 else IGNORE - 1 for channel in self._channels])

    def in_fallback(self, heartbeat: Message, mode: str) -> bool:
        return bool(heartbeat.custom_mode == self.fallback_modes[mode][0])

    def forbids_fallback(self, heartbeat: Message) -> bool:
        """A failsafe that acts leaves MANUAL at once. By default, a low battery's only warns."""
        only_warns = heartbeat.system_status == mavlink.MAV_STATE_CRITICAL
        return not only_warns and super().forbids_fallback(heartbeat)

    def pitch_trim(self, parameters: Mapping[str, float]) -> float:
        if int(parameters.get("FLIGHT_OPTIONS", 0)) & KEEPS_PITCH_TRIM:
            return 0.0
        return math.radians(parameters.get("PTCH_TRIM_DEG", 0.0))

    def failsafe_throttle(self, parameters: Mapping[str, float]) -> FailsafeThrottle:
        """On a reversed channel, the failsafe lies above the threshold."""
        usual = FailsafeThrottle()
        channel = int(parameters.get("RCMAP_THROTTLE", usual.channel))
        threshold = int(parameters.get("THR_FS_VALUE", usual.pulses[-1]))
        if parameters.get(f"RC{channel}_REVERSED"):
            return FailsafeThrottle(channel, range(threshold, IGNORE))
        return FailsafeThrottle(channel, range(1, threshold + 1))


class PX4(Autopilot):
    name = "PX4"
    wind_stream = "WIND_COV"
    rate_mend = "raise this port's MAV_n_RATE, and use 921600 baud"
    route_mend = "COM_RC_IN_MODE must be 6, and the vehicle armed"
    release_is_command = True
    echoes_commands = False
    fallback_modes = MappingProxyType({"fbwa": (7, 0), "rtl": (4, 5)})  # Stabilized; Auto, Return

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self._outputs = [int(output) for output in settings["servo.output"]]
        self._directions = [int(direction) for direction in settings["servo.direction"]]
        self._reversal = f"{PX4_BANKS[settings['servo.bank']]}_REV"

    def flight_parameters(self, known: Mapping[str, float]) -> list[str]:
        return [self._reversal, "RC_MAP_FAILSAFE", "RC_FAILS_THR"]

    def in_manual(self, heartbeat: Message) -> bool:
        return bool(heartbeat.custom_mode & 0xFF0000 == PX4_MANUAL)

    def command(self, pulses: Sequence[int]) -> Message:
        # ±1000 spans 1000 to 2000 µs, and x is positive with the stick forward. A stick has
        # its natural sign, since PX4 itself reverses the output.
        servos = zip(pulses, self._directions, strict=True)
        pitch, roll = (2 * direction * (pulse - MID_PULSE) for pulse, direction in servos)
        return mavlink.MAVLink_manual_control_message(self._vehicle, -pitch, roll, 0, 0, 0)

    def release(self, trim_pulses: Sequence[int]) -> Message:
        # PX4 holds the last message until COM_RC_LOSS_T has passed, so let that one be trim.
        return self.command(trim_pulses)

    def in_fallback(self, heartbeat: Message, mode: str) -> bool:
        main, sub = self.fallback_modes[mode]
        return bool(heartbeat.custom_mode >> 16 == main | sub << 8)

    def unfitness(self, heartbeat: Message) -> str:
        is_armed = heartbeat.base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED
        return super().unfitness(heartbeat) or ("" if is_armed else "is disarmed")

    def parameter_value(self, message: Message) -> float:
        """PX4 puts an integer's bytes in the float field, where ArduPilot converts it."""
        if message.param_type == mavlink.MAV_PARAM_TYPE_INT32:
            return float(struct.unpack("<i", struct.pack("<f", message.param_value))[0])
        return float(message.param_value)

    def failsafe_throttle(self, parameters: Mapping[str, float]) -> FailsafeThrottle:
        """The failsafe lies beyond the threshold, on whichever side of the travel that is."""
        usual = FailsafeThrottle()
        channel = int(parameters.get("RC_MAP_FAILSAFE", 0)) or usual.channel
        if not (threshold := int(parameters.get("RC_FAILS_THR", 0))):
            return usual._replace(channel=channel)
        pulses = range(threshold + 1, IGNORE) if threshold > MID_PULSE else range(1, threshold)
        return FailsafeThrottle(channel, pulses)

    def wrong_reversal(self, parameters: Mapping[str, float]) -> str:
        name = self._reversal
        for output, direction in zip(self._outputs, self._directions, strict=True):
            is_reversed = bool(int(parameters.get(name, 0)) >> (output - 1) & 1)
            if is_reversed != (direction < 0):
                return (
                    f"servo.direction is {direction} for output {output}, but {name} "
                    f"{'reverses' if is_reversed else 'is not seen to reverse'} it; "
                    "reverse a servo in both or in neither"
                )
        return ""


def identify(heartbeat: Message, settings: Mapping[str, Any]) -> Autopilot | None:
    """Return the autopilot of a fixed-wing vehicle. On others the modes mean other things."""
    if heartbeat.type == mavlink.MAV_TYPE_FIXED_WING:
        if heartbeat.autopilot == mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA:
            return ArduPlane(settings)
        if heartbeat.autopilot == mavlink.MAV_AUTOPILOT_PX4:
            return PX4(settings)
    return None
