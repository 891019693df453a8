"""Everything that the controller publishes besides commands."""

import json
from array import array

from sensor_msgs.msg import JointState
from std_msgs.msg import Bool, String

from flexwing_control.control.flight.events import describe_event, event_level
from flexwing_control.control.flight.flight_controller import FlightController
from flexwing_control.control.flight.journal import Journal
from flexwing_control.control.flight.telemetry import (
    TELEMETRY_NAMES,
    health,
    telemetry,
)
from flexwing_control.nodes import messages
from flexwing_control.nodes.base import ERROR, OK, WARN, Diagnosis, FlexwingNode
from flexwing_control.nodes.latency import Latency
from flexwing_control.signals import NANOSECONDS

JOURNAL_PERIOD = 0.25  # s
KEPT_BATCHES = 240  # at 100 Hz, for a recorder that starts up to a minute late
KEPT_EVENTS = 100
LONGEST_BATCH = 50  # entries; encoding more at once would hold up a fast loop


class ControllerReports:
    def __init__(self, node: FlexwingNode, core: FlightController, journal: Journal) -> None:
        self.latency = Latency()
        self._node = node
        self._core = core
        self._journal = journal
        self._message = JointState(name=TELEMETRY_NAMES)
        self._telemetry_period = 1.0 / node.settings["telemetry_rate"]
        self._reported_ns = 0
        self._learning = node.create_publisher(JointState, "learning", messages.latched(10))
        self._events = node.create_publisher(String, "events", messages.latched(KEPT_EVENTS))
        self._batches = node.create_publisher(String, "journal", messages.latched(KEPT_BATCHES))
        self._airspeed = node.create_publisher(Bool, "following_airspeed", messages.latched())
        self._follows_airspeed: bool | None = None
        self._flight_is_over = False
        if not core.supervisor.has_pilot:
            node.create_subscription(String, "flight", self._on_flight, messages.latched())
        self._publish_telemetry()
        node.every(JOURNAL_PERIOD, lambda _: self._publish_journal())
        if not node.settings["lockstep"]:
            node.every(self._telemetry_period, lambda _: self._publish_telemetry())

    def pace_by_stamps(self) -> None:
        """A lock-step flight outruns the steady clock."""
        if self._core.stamp_ns - self._reported_ns >= self._telemetry_period * NANOSECONDS:
            self._publish_telemetry()
        self.keep_journal_short()

    def keep_journal_short(self) -> None:
        if len(self._journal.entries) >= LONGEST_BATCH:
            self._publish_journal()

    def publish_events(self) -> bool:
        """Returns whether the mode changed."""
        kinds = set()
        while self._core.events:
            event = self._core.events.popleft()
            kinds.add(event["kind"])
            self._events.publish(String(data=json.dumps(event)))
            if not self._flight_is_over and (line := describe_event(event)):
                messages.log(self._node, event_level(event), line)
        if self._core.follows_airspeed != self._follows_airspeed:
            self._follows_airspeed = self._core.follows_airspeed
            self._airspeed.publish(Bool(data=self._follows_airspeed))
        if kinds & {"mode", "fault"}:
            self._node.publish_diagnostics()
        return "mode" in kinds

    def flush(self) -> None:
        self._publish_telemetry()
        self._publish_journal()
        self.publish_events()

    def diagnose(self) -> Diagnosis:
        level, message, values = health(self._core)
        return Diagnosis((OK, WARN, ERROR)[level], message, values | self.latency.take("latency"))

    def _on_flight(self, message: String) -> None:
        """States stop when a simulation ends, and that is no error to log."""
        self._flight_is_over = json.loads(message.data)["finished"]

    def _publish_telemetry(self) -> None:
        self._reported_ns = self._core.stamp_ns
        messages.set_stamp(self._message.header.stamp, self._reported_ns)
        self._message.position = array("d", telemetry(self._core))
        self._learning.publish(self._message)

    def _publish_journal(self) -> None:
        if self._journal.entries:
            self._batches.publish(String(data=self._journal.take_batch()))
