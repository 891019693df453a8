"""Runs the link on the bench, and keeps what the autopilot says of itself."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence

from flexwing_control.hardware.mavlink.link import MavlinkLink
from flexwing_control.hardware.mavlink.parameter_poll import parameter_request
from flexwing_control.hardware.mavlink.wire import Message, mavlink
from flexwing_control.signals import NANOSECONDS, Command

QUESTION_PERIOD = 0.05  # s
QUESTIONS_AT_ONCE = 2  # the autopilot's queue of requests is short
VERSION = "AUTOPILOT_VERSION"


class Session:
    """``pump`` runs the link for a few milliseconds, and returns the time on its clock."""

    def __init__(self, link: MavlinkLink, pump: Callable[[], float]) -> None:
        self.link = link
        self.now = pump()
        self.parameters: dict[str, float] = {}
        self.latest: dict[str, Message] = {}  # by type
        self._pump = pump
        link.listener = self._hear
        link.obeys_faults = False  # indoors there is no GPS, and the servos must still be tried

    def during(self, seconds: float) -> Iterator[None]:
        end = self.now + seconds
        while self.now < end:
            self.now = self._pump()
            yield

    def wait_for(self, condition: Callable[[], object], seconds: float) -> bool:
        return any(condition() for _ in self.during(seconds))

    def holding(self, bar: Sequence[float], seconds: float) -> Iterator[None]:
        """Command the bar as a controller would. The caller closes the interlock."""
        interlock, sent_at = self.link.interlock, -math.inf
        for _ in self.during(seconds):
            if self.now - sent_at >= 1 / self.link.settings["rate"]:
                sent_at, stamp_ns = self.now, round(self.now * NANOSECONDS)
                interlock.offer(sent_at, stamp_ns)  # without GPS there is no state to answer
                interlock.command(sent_at, Command(stamp_ns, list(bar)))
            yield

    def question(self, parameters: Iterable[str], seconds: float) -> None:
        """Ask for the version and each parameter in turn, until it has been heard."""
        names, asked_at = [VERSION, *dict.fromkeys(parameters)], self.now
        for _ in self.during(seconds):
            if self.now - asked_at >= QUESTION_PERIOD:
                asked_at = self.now
                names = [it for it in names if it not in self.parameters and it not in self.latest]
                for name in names[:QUESTIONS_AT_ONCE]:
                    self.link.send(self._request(name))
                names = names[QUESTIONS_AT_ONCE:] + names[:QUESTIONS_AT_ONCE]

    def _request(self, name: str) -> Message:
        vehicle = self.link.settings["vehicle_id"]
        if name != VERSION:
            return parameter_request(vehicle, name)
        return mavlink.MAVLink_command_long_message(
            vehicle, 1, mavlink.MAV_CMD_REQUEST_MESSAGE, 0,
            mavlink.MAVLINK_MSG_ID_AUTOPILOT_VERSION, 0, 0, 0, 0, 0, 0,
        )  # fmt: skip

    def _hear(self, now: float, message: Message) -> None:
        autopilot = self.link.vehicle.autopilot
        self.latest[message.get_type()] = message
        if message.get_type() == "PARAM_VALUE" and autopilot:
            value = autopilot.parameter_value(message)
            if math.isfinite(value):
                self.parameters[message.param_id] = value
