"""Keeps up with the few autopilot parameters that change what its messages mean."""

import math

from flexwing_control.hardware.mavlink.autopilots import Autopilot
from flexwing_control.hardware.mavlink.wire import Message, mavlink

FIRST_PERIOD, FIRST_TRIES = 0.2, 10  # s; an autopilot that lacks a parameter may never answer
PERIOD = 5.0  # s, since a ground station can change them


def parameter_request(vehicle: int, name: str) -> Message:
    return mavlink.MAVLink_param_request_read_message(vehicle, 1, name.encode(), -1)


class ParameterPoll:
    def __init__(self, vehicle: int) -> None:
        self.values: dict[str, float] = {}
        self._vehicle = vehicle
        self._asked_at = -math.inf
        self._tries = 0

    def hear(self, message: Message, autopilot: Autopilot) -> None:
        """Take a PARAM_VALUE."""
        if message.param_id in autopilot.flight_parameters(self.values):
            value = autopilot.parameter_value(message)
            if math.isfinite(value):
                self.values[message.param_id] = value

    def next_requests(self, now: float, autopilot: Autopilot) -> list[Message]:
        if now - self._asked_at < FIRST_PERIOD:
            return []
        names = autopilot.flight_parameters(self.values)
        is_eager = self._tries < FIRST_TRIES and any(name not in self.values for name in names)
        if not is_eager and now - self._asked_at < PERIOD:
            return []
        self._asked_at, self._tries = now, self._tries + 1
        return [parameter_request(self._vehicle, name) for name in names]
