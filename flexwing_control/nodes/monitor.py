"""The node through which ``flexwing sim`` watches a flight."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import rclpy
from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import String

from flexwing_control.control.flight.events import describe_event, event_level
from flexwing_control.control.flight.telemetry import gain_names
from flexwing_control.nodes.executor import make_executor, start_ros
from flexwing_control.nodes.messages import latched
from flexwing_control.settings.node_spec import NodeSpec
from flexwing_control.signals import AXES
from flexwing_control.sim.metrics import score_flight


class Monitor(Node):
    def __init__(self, controller: NodeSpec) -> None:
        super().__init__(f"flexwing_sim_{os.getpid()}", namespace=controller.namespace)
        self._settings = controller.parameters
        self._gains = [self._settings[f"{axis.name}.gain"] for axis in AXES]
        self._summary: dict[str, Any] | None = None
        self._updated = self._heard = False
        self._news: list[tuple[int, str]] = []  # each line, after its level
        self._hears_controller = False
        self.create_subscription(String, "events", self._on_event, latched(100))
        self.create_subscription(JointState, "learning", self._on_learning, latched())
        self.spinner = make_executor()
        self.spinner.add_node(self)

    def listen(self) -> None:
        self.spinner.spin_once(timeout_sec=0.05)

    def drain(self) -> None:
        """Take in what the stopped nodes sent last."""
        for _ in range(1000):  # bounded, in case a stranger publishes here too
            self._heard = False
            self.listen()
            self.listen()
            if not self._heard:
                return

    def take_update(self) -> bool:
        updated, self._updated = self._updated, False
        return updated

    def take_news(self, with_warnings: bool = False) -> list[str]:
        """The nodes print their own warnings and errors, so those are left out unless asked for."""
        news, self._news = self._news, []
        return [line for level, line in news if with_warnings or not level]

    def gains(self) -> list[list[float]]:
        return self._gains

    def score(self) -> dict[str, Any] | None:
        return score_flight(self._summary, self._gains, self._settings) if self._summary else None

    def _on_flight(self, message: String) -> None:
        self._summary = json.loads(message.data)
        self._updated = self._heard = True

    def _on_event(self, message: String) -> None:
        self._heard = True
        event = json.loads(message.data)
        if line := describe_event(event):
            self._news.append((event_level(event), line))

    def _on_learning(self, message: JointState) -> None:
        if not self._hears_controller:
            # Discovery can take seconds. The plant waits for this subscription, so that even a
            # short flight is seen whole.
            self._hears_controller = True
            self.create_subscription(String, "flight", self._on_flight, latched())
        self._heard = True
        values = dict(zip(message.name, message.position, strict=True))
        self._gains = [[values[name] for name in gain_names(axis, "gain")] for axis in AXES]


@contextmanager
def monitoring(controller: NodeSpec) -> Iterator[Monitor]:
    start_ros(["flexwing", "--ros-args", "--disable-external-lib-logs"])
    monitor = Monitor(controller)
    try:
        yield monitor
    finally:
        monitor.spinner.shutdown()
        monitor.destroy_node()
        rclpy.try_shutdown()
