"""Supplies the optimal gain of the nominal model, which the controller adds to its own."""

import sys

from sensor_msgs.msg import JointState
from std_srvs.srv import SetBool

from flexwing_control.control.flight.telemetry import RICCATI_NAMES
from flexwing_control.nodes.arguments import NodeArguments
from flexwing_control.nodes.base import OK, Diagnosis, FlexwingNode
from flexwing_control.nodes.main_loop import run_node
from flexwing_control.nodes.messages import latched
from flexwing_control.settings.riccati_node import nominal_gain

HEARTBEAT_PERIOD = 0.5  # s


class RiccatiNode(FlexwingNode):
    EXECUTABLE = "riccati_node"

    def __init__(self, arguments: NodeArguments) -> None:
        super().__init__(arguments)
        self._gain = nominal_gain(self.settings)
        self._enabled: bool = self.settings["enabled"]
        self._publisher = self.create_publisher(JointState, "riccati/gain", latched())
        self.serve(SetBool, "~/enable", lambda request: self._enable(request.data))
        self.every(HEARTBEAT_PERIOD, lambda _: self._publish())
        self._publish()

    def diagnose(self) -> Diagnosis:
        gain = " ".join(f"{entry:.4f}" for entry in self._gain)
        return Diagnosis(OK, self._status(), {"enabled": self._enabled, "gain": gain})

    def _status(self) -> str:
        return "enabled" if self._enabled else "disabled"

    def _enable(self, enabled: bool) -> str:
        self._enabled = enabled
        self._publish()
        return self._status()

    def _publish(self) -> None:
        gain = self._gain if self._enabled else [0.0] * len(self._gain)
        message = JointState(name=RICCATI_NAMES, position=gain)
        message.header.stamp = self.get_clock().now().to_msg()
        self._publisher.publish(message)


def main() -> int:
    return run_node(RiccatiNode)


if __name__ == "__main__":
    sys.exit(main())
