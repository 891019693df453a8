"""Publishes ``state`` from any estimator's odometry, in REP 103 frames."""

import sys
import time
from collections.abc import Callable
from typing import Any

from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu, JointState

from flexwing_control.hardware.odometry import OdometryLink
from flexwing_control.nodes import messages
from flexwing_control.nodes.arguments import NodeArguments
from flexwing_control.nodes.base import ERROR, OK, WARN, Diagnosis
from flexwing_control.nodes.link_node import LinkNode
from flexwing_control.nodes.main_loop import run_node
from flexwing_control.signals import Sample, decode_bar


class OdometryNode(LinkNode):
    EXECUTABLE = "odometry_node"
    FLIGHT_PATH = ("odometry", "imu")

    def __init__(self, arguments: NodeArguments) -> None:
        super().__init__(arguments)
        self._link = OdometryLink(self.settings)
        self._counted = (time.monotonic(), 0)
        self._state = messages.StatePublisher(self)
        self._relay(Odometry, "odometry", self._link.take_odometry)
        if self.settings["use_imu"]:
            self._relay(Imu, "imu", self._link.take_imu)
        topic = "bar" if self.settings["bar_source"] == "measured" else "command"
        self.create_subscription(JointState, topic, self._on_bar, messages.SUBSCRIBE)
        self.offer_link(self._link)
        self.every(1.0, self._link.frames.check)

    def diagnose(self) -> Diagnosis:
        link, now = self._link, time.monotonic()
        (since, published), self._counted = self._counted, (now, link.published)
        values = {
            "rate_hz": round((link.published - published) / (now - since), 1),
            "states": link.published,
            "refused": link.refused,
            "frames": link.frames.verdict,
            "bar": self.settings["bar_source"] if link.knows_bar(now) else "unknown",
        }
        if link.node_error:
            return Diagnosis(ERROR, link.node_error, values)
        complaint = link.complaint(now)
        return Diagnosis(WARN if complaint else OK, complaint or "publishing state", values)

    def _relay(self, kind: Any, topic: str, take: Callable[..., Sample | None]) -> None:
        def on_message(message: Any) -> None:
            if sample := take(message, messages.stamp_of(message), time.monotonic()):
                self._state.publish(sample)

        self.create_subscription(kind, topic, on_message, messages.SUBSCRIBE)

    def _on_bar(self, message: JointState) -> None:
        self._link.take_bar(decode_bar(message.name, message.position), time.monotonic())


def main() -> int:
    return run_node(OdometryNode)


if __name__ == "__main__":
    sys.exit(main())
