"""The lock-step flight without ROS, as fast as it can go."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

from flexwing_control.control.flight.flight_controller import FlightController
from flexwing_control.control.flight.journal import Journal
from flexwing_control.control.learner import Learner, Problem
from flexwing_control.settings.node_spec import NodeSpec
from flexwing_control.settings.riccati_node import nominal_gain
from flexwing_control.signals import NANOSECONDS, Command, Sample
from flexwing_control.sim.flight import Flight
from flexwing_control.sim.metrics import score_flight


class Listener(Protocol):
    def on_tick(self, flight: "OfflineFlight", sample: Sample, command: Command | None) -> None:
        """Called after the controller has answered and learned, before the plant moves on."""

    def on_finish(self, flight: "OfflineFlight") -> None: ...


class OfflineFlight:
    """Flies the nodes of ``graph.describe`` in one process.

    With ``journal`` on, a listener must take its batches, or memory grows.
    """

    def __init__(
        self,
        nodes: Sequence[NodeSpec],
        journal: bool = False,
        learner_factory: Callable[[Problem], Learner] | None = None,
    ) -> None:
        #: Each node's parameters, by its name.
        self.settings = {node.executable: node.parameters for node in nodes}
        self.flight = Flight(self.settings["plant_node"])
        controller = self.settings["controller_node"]
        self.journal = Journal("offline", controller) if journal else None
        self.controller = FlightController(controller, self.journal, learner_factory)
        self.riccati_gain: list[float] | None = None
        if (riccati := self.settings.get("riccati_node")) and riccati["enabled"]:
            self.riccati_gain = nominal_gain(riccati)
            self.controller.request("riccati", self.riccati_gain, 0.0)

    def fly(self, until: float | None = None, listeners: Sequence[Listener] = ()) -> dict[str, Any]:
        """Fly to ``until`` seconds, or to the end, and return the score. It can be called again."""
        flight, controller = self.flight, self.controller
        last_tick = float("inf") if until is None else round(until / flight.plant.dt)
        while not flight.finished and flight.ticks < last_tick:
            sample = flight.sample
            command = controller.answer(sample, sample.stamp_ns / NANOSECONDS)
            controller.learn()
            if command:
                flight.take(command)
            for listener in listeners:
                listener.on_tick(self, sample, command)
            flight.advance()
        if flight.finished:
            for listener in listeners:
                listener.on_finish(self)
        return self.score()

    def score(self) -> dict[str, Any]:
        gains = [loop.gain[0].tolist() for loop in self.controller.loops]
        return score_flight(self.flight.summary(), gains, self.settings["controller_node"])
