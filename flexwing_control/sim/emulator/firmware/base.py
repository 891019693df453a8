"""What the emulated autopilot asks of a firmware."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

from flexwing_control.hardware.mavlink.wire import Message, mavlink
from flexwing_control.sim.emulator.faults import Conditions
from flexwing_control.sim.emulator.radio import Frame

MANUAL = "MANUAL"


class Firmware(ABC):
    """It starts with the parameters of a well set-up autopilot. Pairs are pitch, then roll."""

    kind: int
    version: tuple[int, int]
    #: HEARTBEAT's custom_mode, by name.
    modes: Mapping[str, int]
    #: The mode in which the sticks ask for an attitude.
    assisted_mode: str
    wind_stream: str
    estimator_stream: str
    gyro_filter: str  # the parameter that holds its corner
    #: The periods, in s, at which it estimates and at which it sends. Zeros give even stamps.
    stamp_grids = (0.0, 0.0)
    output_bank = 0
    #: In s, from reading its input to the outputs.
    output_delay = 0.0
    parameters: dict[str, float]

    def __init__(self, wiring: Mapping[str, Any], conditions: Conditions) -> None:
        self.mode = MANUAL
        self.failsafe = False  # its own, for a lost transmitter
        self.overridden = False  # whether the link stands in for the sticks
        self.commands = 0  # that were obeyed
        self.commanded_at = -math.inf
        #: What RC_CHANNELS shows, or None while it is not sent.
        self.channels: list[int] | None = None
        self._conditions = conditions
        self._vehicle = wiring["vehicle_id"]
        self._outputs = [int(output) for output in wiring["servo.output"]]
        self._mode_switch = conditions["mode_switch"]

    @abstractmethod
    def hear(self, now: float, message: Message) -> None:
        """Take a message that may be a command for the servos."""

    @abstractmethod
    def read_radio(self, now: float, frame: Frame | None) -> None:
        """Take this period's frame from the receiver, if there is one."""

    @abstractmethod
    def pulses(self, now: float, steering: Sequence[float]) -> list[int]:
        """Return the outputs in µs, with 0 for no pulse.

        ``steering`` is what its own stabiliser asks for, from -1 to 1. Positive means nose up
        and roll right.
        """

    @abstractmethod
    def mode_asked_by(self, command: Message) -> int:
        """Return the custom_mode that a DO_SET_MODE names."""

    @abstractmethod
    def grant(self, interval_us: float) -> float | None:
        """Return the interval in seconds at which a stream will come, or None to deny it."""

    @abstractmethod
    def slowdown(self, bytes_a_second: float) -> float:
        """Return the factor by which the streams are stretched."""

    @property
    @abstractmethod
    def pulse_rate(self) -> float:
        """How often the servos get a pulse, in Hz."""

    @property
    @abstractmethod
    def rssi(self) -> int:
        """As in RC_CHANNELS, where 255 is unknown."""

    @property
    def uses_airspeed(self) -> bool:
        return bool(self._conditions["pitot"])

    @property
    def pitch_trim(self) -> float:
        """What it takes off the pitch in ATTITUDE, in rad."""
        return 0.0

    @property
    def system_status(self) -> int:
        return int(mavlink.MAV_STATE_CRITICAL if self.failsafe else mavlink.MAV_STATE_ACTIVE)

    def set_mode(self, mode: str) -> None:
        self.mode = mode
        self._conditions["manual"] = mode == MANUAL

    def parameter_message(self, name: str) -> Message:
        value, kind = self._parameter_field(self.parameters[name])
        index = list(self.parameters).index(name)
        return mavlink.MAVLink_param_value_message(
            name.encode(), value, kind, len(self.parameters), index
        )

    def _parameter_field(self, value: float) -> tuple[float, int]:
        whole = isinstance(value, int)
        return value, mavlink.MAV_PARAM_TYPE_INT32 if whole else mavlink.MAV_PARAM_TYPE_REAL32

    def _read_mode_switch(self, position: str, is_obeyed: bool = True) -> None:
        """Only a movement counts, so one that is not obeyed is lost."""
        if position != self._mode_switch and is_obeyed:
            self.set_mode(MANUAL if position == "manual" else self.assisted_mode)
        self._mode_switch = position


def within_one(value: float) -> float:
    return min(max(value, -1.0), 1.0)
