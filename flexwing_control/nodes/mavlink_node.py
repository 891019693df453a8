"""Publishes an autopilot's state, and takes commands to its servos."""

import json
import sys
import threading
import time
from contextlib import suppress

from sensor_msgs.msg import JointState
from std_msgs.msg import Bool, String

from flexwing_control.hardware.mavlink import health
from flexwing_control.hardware.mavlink.link import MavlinkLink
from flexwing_control.hardware.mavlink.port import Port
from flexwing_control.nodes import messages
from flexwing_control.nodes.arguments import NodeArguments
from flexwing_control.nodes.base import ERROR, OK, WARN, Diagnosis
from flexwing_control.nodes.link_node import LinkNode
from flexwing_control.nodes.main_loop import run_node
from flexwing_control.signals import SIMULATED_FRAME, Command

LONGEST_READ = 0.02  # s, and so the resolution of the release rules
REPORT_PERIOD = 0.05  # s
EVENTS_QUEUED = 100


class MavlinkNode(LinkNode):
    """An executor cannot wait on a port, so a thread does, and shares the link under a lock."""

    EXECUTABLE = "mavlink_node"
    FLIGHT_PATH = ("command", "the port")

    def __init__(self, arguments: NodeArguments) -> None:
        super().__init__(arguments)
        self._port = Port(self.settings["connection"])
        epoch_ns = time.time_ns() - time.monotonic_ns()
        self._link = MavlinkLink(self.settings, self._port.write, epoch_ns)
        self._lock = threading.Lock()
        self._stopping = threading.Event()
        self._reported = (False, False)
        self._logged = ("", health.OK)
        self._states = messages.StatePublisher(self, SIMULATED_FRAME * self.settings["simulated"])
        self._overrides = self.create_publisher(Bool, "pilot_override", messages.PUBLISH)
        self.create_subscription(JointState, "command", self._on_command, messages.SUBSCRIBE)
        # Not latched, since the pilot must not be told old news as if it were new.
        self.create_subscription(String, "events", self._on_event, EVENTS_QUEUED)
        self.offer_link(self._link)
        self.every(REPORT_PERIOD, lambda _: self._report())
        self._reader = threading.Thread(target=self._read, name="mavlink", daemon=True)
        self._reader.start()

    def diagnose(self) -> Diagnosis:
        with self._lock:
            now = time.monotonic()
            findings = health.diagnose(self._link, now)
            values = health.measurements(self._link, now)
        if problem := self._port.problem:
            findings[0] = health.Finding("port", health.ERROR, f"{problem}; opening it again")
        if error := self._link.node_error:
            findings.insert(0, health.Finding("node", health.ERROR, error))
        values |= {f"check/{finding.subject}": finding.text for finding in findings}
        worst = max(findings, key=lambda finding: finding.level)
        if (worst.subject, worst.level) != self._logged:
            self._logged = (worst.subject, worst.level)
            if worst.level:
                messages.log(self, worst.level, worst.text)
        text = worst.text if worst.level else findings[-1].text
        return Diagnosis((OK, WARN, ERROR)[worst.level], text, values)

    def on_stop(self) -> None:
        self._stopping.set()
        self._reader.join()
        self._link.close(time.monotonic())
        while self._link.oversight.fallback.is_pending:  # which has a deadline
            self._link.receive(time.monotonic(), self._port.read(LONGEST_READ))
        self._port.close()

    def _read(self) -> None:
        while not self._stopping.is_set():
            try:
                self._relay(self._port.read(LONGEST_READ))
            except Exception as error:
                self._release_after(error)

    def _relay(self, data: bytes) -> None:
        with self._lock:
            samples = self._link.receive(time.monotonic(), data)
        for sample in samples:
            self._states.publish(sample)

    def _release_after(self, error: Exception) -> None:
        """The release rules may be what failed, so they cannot be left to do this."""
        self.report_error("the port", error)
        with self._lock, suppress(Exception):  # then the autopilot's own timeout does it
            self._link.interlock.barred = self._link.node_error or ""
            self._link.interlock.close(time.monotonic())
        self._stopping.wait(LONGEST_READ)

    def _on_command(self, message: JointState) -> None:
        command = messages.read_command(message) or Command(0, [])
        with self._lock:
            self._link.interlock.command(time.monotonic(), command)

    def _on_event(self, message: String) -> None:
        # Anyone may publish there, and what is no event of ours is of no use to the pilot.
        with self._lock, suppress(ValueError, TypeError, LookupError, AttributeError):
            self._link.oversight.hear_event(json.loads(message.data))

    def capture_trim(self) -> str:
        with self._lock:
            return self._link.capture_trim(time.monotonic())

    def _report(self) -> None:
        interlock = self._link.interlock
        self._overrides.publish(Bool(data=interlock.pilot_override))
        if (who_flies := (interlock.bar is not None, interlock.pilot_override)) != self._reported:
            self._reported = who_flies
            self.publish_diagnostics()


def main() -> int:
    return run_node(MavlinkNode)


if __name__ == "__main__":
    sys.exit(main())
