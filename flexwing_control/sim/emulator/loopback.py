"""The link and the emulated autopilot joined in one process, with no ROS, port or clock."""

from collections.abc import Mapping
from itertools import takewhile
from typing import Any

from flexwing_control.control.flight.flight_controller import FlightController
from flexwing_control.control.flight.link_status import LinkStatus
from flexwing_control.hardware.mavlink.link import MavlinkLink
from flexwing_control.signals import NANOSECONDS, Sample
from flexwing_control.sim.emulator.interface import SimulatedAutopilot


class Loopback:
    """The same MAVLink bytes as on the real rig, as fast as they compute, and repeatable."""

    def __init__(self, autopilot: SimulatedAutopilot, settings: Mapping[str, Any]) -> None:
        self.autopilot = autopilot
        self.link = MavlinkLink(settings, autopilot.receive, epoch_ns=NANOSECONDS)
        self._pilot_override = False
        self._status: LinkStatus | None = None
        self._last_event: dict[str, Any] | None = None

    @property
    def now(self) -> float:
        return self.autopilot.time

    def step(self, controller: FlightController | None = None) -> list[Sample]:
        """Fly one period and return the states that came of it, which a controller answers."""
        data = self.autopilot.step()
        samples = self.link.receive(self.now, data)
        if controller:
            self._serve(controller, samples)
        return samples

    def _serve(self, controller: FlightController, samples: list[Sample]) -> None:
        interlock, now = self.link.interlock, self.now
        if interlock.pilot_override != self._pilot_override:
            self._pilot_override = interlock.pilot_override
            controller.request("pilot_override", interlock.pilot_override, now)
        if not (status := self.link.status).says_the_same_as(self._status):
            self._status = status
            controller.request("link", status.as_json(), now)
        self.link.trimmer.follows_airspeed = controller.follows_airspeed
        for sample in samples:
            if command := controller.answer(sample, now):
                interlock.command(now, command)
            controller.learn()
        if command := controller.watchdog(now):
            interlock.command(now, command)
        self._pass_events(controller)

    def _pass_events(self, controller: FlightController) -> None:
        """Leave them in the controller, for its owner to take."""
        news = list(takewhile(lambda it: it is not self._last_event, reversed(controller.events)))
        for event in reversed(news):
            self.link.oversight.hear_event(event)
            self._last_event = event
