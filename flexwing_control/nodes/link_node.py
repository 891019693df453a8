"""What the two links to hardware share: their status, and the capture of a trim."""

import json
import time
from typing import Protocol

from std_msgs.msg import Bool, String
from std_srvs.srv import Trigger

from flexwing_control.control.flight.faults import STANDS
from flexwing_control.control.flight.link_status import LinkStatus
from flexwing_control.errors import InputError
from flexwing_control.hardware.trim import Trimmer
from flexwing_control.nodes import messages
from flexwing_control.nodes.base import FlexwingNode

STATUS_PERIOD = 0.05  # s between looks for a change
#: In s. Repeated so that, once a second link has gone, its last word does not stand.
REPEAT_PERIOD = 1.0


class Link(Protocol):
    trimmer: Trimmer
    node_error: str | None

    @property
    def status(self) -> LinkStatus: ...


class LinkNode(FlexwingNode):
    """A subclass calls ``offer_link``, and names in FLIGHT_PATH the callbacks that flight needs."""

    FLIGHT_PATH: tuple[str, ...]

    def offer_link(self, link: Link) -> None:
        self._offered = link
        self._error_stands_until = 0.0
        self._said: LinkStatus | None = None
        self._said_at = 0.0
        self._status = self.create_publisher(String, "link", messages.latched(10))
        self._events = self.create_publisher(String, "events", messages.latched(10))
        self.create_subscription(Bool, "following_airspeed", self._on_airspeed, messages.latched())
        self.serve(Trigger, "~/capture_trim", lambda _: self._serve_capture())
        self.every(STATUS_PERIOD, self._publish_status)
        self._publish_status(time.monotonic())

    def capture_trim(self) -> str:
        return self._offered.trimmer.capture(time.monotonic())

    def on_error(self, where: str, error: Exception) -> None:
        if where in self.FLIGHT_PATH:
            self._error_stands_until = time.monotonic() + STANDS
            self._offered.node_error = f"{self.get_name()} raised {error!r:.200} in {where}"

    def _publish_status(self, now: float) -> None:
        if now >= self._error_stands_until:
            self._offered.node_error = None
        status = self._offered.status
        if not status.says_the_same_as(self._said) or now - self._said_at >= REPEAT_PERIOD:
            self._said, self._said_at = status, now
            self._status.publish(String(data=json.dumps(status.as_json())))

    def _on_airspeed(self, message: Bool) -> None:
        self._offered.trimmer.follows_airspeed = message.data

    def _serve_capture(self) -> str:
        """A capture changes the flight, so each call goes on ``events``."""
        try:
            values = self.capture_trim()
        except InputError as refusal:
            self._announce(False, str(refusal))
            self.get_logger().warning(str(refusal))
            raise
        self._publish_status(time.monotonic())  # ahead of the first state with the new trim
        self._announce(True, values)
        self.get_logger().info(values)
        return values

    def _announce(self, accepted: bool, reason: str) -> None:
        event = {"stamp_ns": self._offered.trimmer.stamp_ns, "kind": "request"}
        event |= {"name": "capture_trim", "accepted": accepted, "reason": reason}
        self._events.publish(String(data=json.dumps(event)))
