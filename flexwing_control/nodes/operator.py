"""Engages the emulated rig's controller as a person would: by asking until its data is healthy."""

from typing import Any

from rclpy.node import Node
from std_srvs.srv import Trigger

from flexwing_control.errors import InputError
from flexwing_control.nodes.messages import rivalry

RETRY_PERIOD = 0.5  # s
REPLY_TIMEOUT = 5.0  # s; a reply can be lost while discovery is under way


class Operator:
    """It engages until the flight has begun, once ``listeners`` nodes have subscribed to the state.

    Discovery takes a while, so seeing no other flight proves nothing. What keeps a real aircraft
    safe is that only an emulated rig's controller has this service, and that this controller
    answers only simulated states.
    """

    def __init__(self, node: Node, listeners: int) -> None:
        self.engaged = False
        self.obstacle = "the nodes did not all start"
        self._node = node
        self._listeners = listeners
        self._client = node.create_client(Trigger, "controller_node/engage_emulated")
        self._reply: Any = None
        self._ask_at = 0.0

    def attend(self, now: float, has_flown: bool) -> None:
        node = self._node
        if rivalry(node, "state", "command"):
            raise InputError(
                f"namespace: another flight is running in {node.get_namespace()}; "
                "use another namespace or ROS_DOMAIN_ID"
            )
        if self._reply is not None and self._reply.done():
            result = self._reply.result()
            self.engaged, self.obstacle = result.success, result.message
            self._reply, self._ask_at = None, now + RETRY_PERIOD
        if has_flown or now < self._ask_at:
            return
        if node.count_subscribers("state") >= self._listeners and self._client.service_is_ready():
            self._reply = self._client.call_async(Trigger.Request())
            self._ask_at = now + REPLY_TIMEOUT
