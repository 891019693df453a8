"""Engages the controller as a person would: by asking until its data is healthy."""

import json
from typing import Any

from rcl_interfaces.srv import SetParameters
from rclpy.node import Node
from rclpy.parameter import Parameter as RosParameter
from std_msgs.msg import String

from flexwing_control.control.flight.flight_controller import ENGAGED
from flexwing_control.errors import InputError
from flexwing_control.nodes.messages import latched

RETRY_PERIOD = 0.5  # s
REPLY_TIMEOUT = 5.0  # s; a reply can be lost while discovery is under way


class Operator:
    """It engages once, and only the rig whose link has ``connection``: never a real aircraft.

    ``listeners`` nodes must first have subscribed to the state.
    """

    def __init__(self, node: Node, listeners: int, connection: str) -> None:
        self.engaged = False
        self.obstacle = "the nodes did not all start"
        self._node = node
        self._listeners = listeners
        self._client = node.create_client(SetParameters, "controller_node/set_parameters")
        self._reply: Any = None
        self._ask_at = 0.0
        self._connection = connection
        self._link_is_up = False
        node.create_subscription(String, "configuration", self._on_configuration, latched(10))

    def attend(self, now: float) -> None:
        if self._reply is not None and self._reply.done():
            (result,) = self._reply.result().results
            self.engaged, self.obstacle = result.successful, result.reason
            self._reply, self._ask_at = None, now + RETRY_PERIOD
        if not self.engaged and now >= self._ask_at and self._is_ready():
            mode = RosParameter("mode", value=ENGAGED).to_parameter_msg()
            self._reply = self._client.call_async(SetParameters.Request(parameters=[mode]))
            self._ask_at = now + REPLY_TIMEOUT

    def _on_configuration(self, message: String) -> None:
        if json.loads(message.data)["parameters"].get("connection") == self._connection:
            self._link_is_up = True

    def _is_ready(self) -> bool:
        node = self._node
        if max(map(node.count_publishers, ("state", "command"))) > 1:
            raise InputError(
                f"namespace: another flight is running in {node.get_namespace()}; "
                "use another namespace or ROS_DOMAIN_ID"
            )
        listening = self._link_is_up and node.count_subscribers("state") >= self._listeners
        return bool(listening and self._client.service_is_ready())
