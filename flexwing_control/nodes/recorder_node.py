"""Records its namespace's topics, /diagnostics and /clock as a rosbag2 MCAP bag.

No message wakes it. DDS queues them, and a few times a second they are taken in a batch, still
serialised, each with the times at which DDS sent and received it.
"""

import os
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib import import_module
from operator import itemgetter
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from flexwing_control.errors import InputError
from flexwing_control.nodes import messages
from flexwing_control.nodes.arguments import NodeArguments
from flexwing_control.nodes.base import ERROR, OK, Diagnosis, FlexwingNode
from flexwing_control.nodes.main_loop import run_node
from flexwing_control.recordings.bag.writer import BagWriter, Channel
from flexwing_control.recordings.recorded_topics import RECORDED_TOPICS

WRITE_PERIOD = 0.4  # s; with the journal's own quarter second, a crash loses under one
DISCOVERY_PERIOD = 0.5  # s
START_SIGNALS = {"state", "flight"}  # the plant starts once we subscribe to either
CONTROLLER_WAIT = 5.0  # s
QUEUE_DEPTH = 5000  # messages a topic: what a stalled disk may hold up
SETTLING_NS = 50_000_000  # newer messages wait for the next batch, which keeps the bag in order
LINGER = 3.0  # s to wait at the end for the last words of nodes that are stopping too
NICENESS = 5


class RecorderNode(FlexwingNode):
    EXECUTABLE = "recorder_node"

    def __init__(self, arguments: NodeArguments) -> None:
        self._queues: dict[str, tuple[Any, str]] = {}
        super().__init__(arguments)
        self._bag = BagWriter(self.settings["directory"])
        self._channels: dict[str, Channel] = {}
        self._refused: set[str] = set()
        self._unwritten: list[tuple[int, int, str, bytes]] = []
        self._failure = ""
        os.nice(NICENESS)  # on Linux this thread alone, so DDS still empties its sockets promptly
        # Waiting to discover the package's own topics would lose their first messages.
        self._subscribe_own(RECORDED_TOPICS.keys() - START_SIGNALS)
        self._begin_by: float | None = time.monotonic() + CONTROLLER_WAIT
        self.every(WRITE_PERIOD, lambda _: self._write())
        self.every(DISCOVERY_PERIOD, self._discover)
        self.get_logger().info(f"recording to {self._bag.directory}")

    @property
    def subscriptions(self) -> Iterator[Any]:
        """Keep the recorded topics from the executor."""
        return (it for it in super().subscriptions if it.topic_name not in self._queues)

    def diagnose(self) -> Diagnosis:
        values = {"directory": self._bag.directory, "messages": self._bag.count}
        if self._failure:
            return Diagnosis(ERROR, self._failure, values)
        return Diagnosis(OK, "recording", values)

    def on_stop(self) -> None:
        deadline = time.monotonic() + LINGER
        while not self._failure and self._others_are_running() and time.monotonic() < deadline:
            time.sleep(WRITE_PERIOD / 4)
            self._write()
        self._write(settling_ns=0)
        try:
            self._bag.close()
        except OSError as error:
            self._fail(error)
        if self._failure:
            raise InputError(self._failure)
        self.get_logger().info(f"wrote {self._bag.count} messages to {self._bag.directory}")

    def _others_are_running(self) -> bool:
        return bool(self.count_publishers("journal") or self.count_publishers("flight"))

    def _discover(self, now: float) -> None:
        if self._begin_by is not None:
            # Discovery goes pair by pair: the plant may see us seconds before the controller does.
            if now < self._begin_by and not self.count_publishers("command"):
                return
            self._begin_by = None
            self._subscribe_own(START_SIGNALS)
        prefix = self.get_namespace().rstrip("/") + "/"
        for name, types in self.get_topic_names_and_types():
            is_new = name not in self._queues and name not in self._refused
            is_ours = name.startswith(prefix) and "/_" not in name  # ROS hides those
            if is_new and is_ours and not self._failure and self.count_publishers(name):
                self._subscribe(name, types[0], self._offered(name)[1])

    def _subscribe_own(self, names: Iterable[str]) -> None:
        for name in sorted(names):
            self._subscribe(self.resolve_topic_name(name), *RECORDED_TOPICS[name])

    def _subscribe(self, name: str, type_name: str, latched: bool) -> None:
        """Only latched topics are read reliably, so the loop's publishers never resend for us."""
        best_effort = QoSProfile(depth=QUEUE_DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
        qos = messages.latched(QUEUE_DEPTH) if latched else best_effort
        module, _, kind = type_name.replace("/", ".").rpartition(".")
        self._queues[name] = None, type_name  # hidden before the executor can look
        try:
            message_class = getattr(import_module(module), kind)
            subscription = self.create_subscription(message_class, name, _unused, qos, raw=True)
        except Exception as error:  # a missing type support raises a class of its own
            del self._queues[name]
            self._refused.add(name)
            self.get_logger().warning(f"not recording {name}: cannot load {type_name} ({error})")
        else:
            self._queues[name] = subscription, type_name

    def _offered(self, name: str) -> tuple[bool, bool]:
        """Whether a topic's publishers are all reliable, and all latched."""
        offers = [info.qos_profile for info in self.get_publishers_info_by_topic(name)]
        reliable = all(qos.reliability == ReliabilityPolicy.RELIABLE for qos in offers)
        durable = all(qos.durability == DurabilityPolicy.TRANSIENT_LOCAL for qos in offers)
        return reliable, reliable and durable and bool(offers)

    def _write(self, settling_ns: int = SETTLING_NS) -> None:
        if self._failure:
            return
        cutoff_ns = time.time_ns() - settling_ns
        batch = sorted([*self._unwritten, *self._take()], key=itemgetter(0))
        # Times past this were stamped before the clock was set back, and will not settle.
        horizon_ns = time.time_ns() if settling_ns else 0
        self._unwritten = []
        for message in batch:
            received_ns, sent_ns, name, data = message
            if cutoff_ns < received_ns <= horizon_ns:
                self._unwritten.append(message)
                continue
            if name not in self._channels:
                type_name = self._queues[name][1]
                self._channels[name] = self._bag.add_topic(name, type_name, *self._offered(name))
            self._bag.write(self._channels[name], received_ns, data, sent_ns)
        try:
            if batch:
                self._bag.sync()
        except OSError as error:
            self._fail(error)

    def _take(self) -> Iterator[tuple[int, int, str, bytes]]:
        for name, (subscription, _) in self._queues.items():
            handle, message_class = subscription.handle, subscription.msg_type
            with handle:
                for _ in range(QUEUE_DEPTH):
                    if (taken := handle.take_message(message_class, True)) is None:
                        break
                    data, info = taken
                    sent_ns = info["source_timestamp"]
                    # Cyclone DDS does not note when a message arrived.
                    yield (
                        info["received_timestamp"] or sent_ns or time.time_ns(),
                        sent_ns,
                        name,
                        data,
                    )

    def _fail(self, error: OSError) -> None:
        """The flight goes on, and so does this node, to say what happened."""
        self._failure = (
            f"recording stopped: {error.strerror}; {self._bag.directory} is readable up to then"
        )
        self.get_logger().error(self._failure)
        self.publish_diagnostics()
        with suppress(OSError):
            self._bag.close()


def _unused(_: bytes) -> None:
    """rclpy wants a callback."""


def main() -> int:
    return run_node(RecorderNode)


if __name__ == "__main__":
    sys.exit(main())
