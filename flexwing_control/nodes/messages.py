"""Quality of service, and conversions between messages and the core's signals."""

from array import array
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState

from flexwing_control.signals import (
    FAILSAFE_FRAME,
    NANOSECONDS,
    Command,
    Sample,
    decode_bar,
    decode_state,
    encode_state,
)

#: A reliable publisher matches every subscriber, and a best-effort subscriber every publisher.
PUBLISH = QoSProfile(depth=10)
SUBSCRIBE = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)


def state_queue(rate: float) -> QoSProfile:
    """Holds a tenth of a second: enough to ride out a hiccup, and too little to go stale."""
    return QoSProfile(depth=max(3, round(rate / 10)), reliability=ReliabilityPolicy.BEST_EFFORT)


def latched(depth: int = 1) -> QoSProfile:
    """Reliable, and kept for subscribers that join late."""
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def rivalry(node: Any, *topics: str) -> str | None:
    """Say which of the topics has more than one publisher, if any has."""
    for topic in map(node.resolve_topic_name, topics):
        if node.count_publishers(topic) > 1:
            names = sorted(info.node_name for info in node.get_publishers_info_by_topic(topic))
            return f"{topic} has more than one publisher: {', '.join(names):.200}"
    return None


def log(node: Any, level: int, text: str) -> None:
    """Log at 0 (OK), 1 (WARN) or 2 (ERROR). rclpy allows each line of code only one severity."""
    if level == 0:
        node.get_logger().info(text)
    elif level == 1:
        node.get_logger().warning(text)
    else:
        node.get_logger().error(text)


def stamp_of(message: Any) -> int:
    stamp = message.header.stamp
    return int(stamp.sec * NANOSECONDS + stamp.nanosec)


def set_stamp(stamp: Any, nanoseconds: int) -> None:
    stamp.sec, stamp.nanosec = divmod(nanoseconds, NANOSECONDS)


def read_state(message: JointState) -> Sample:
    return decode_state(stamp_of(message), message.name, message.position, message.velocity)


def read_command(message: JointState) -> Command | None:
    """Return None if a bar angle is missing."""
    bar = decode_bar(message.name, message.position)
    if bar is None:
        return None
    return Command(stamp_of(message), bar, message.header.frame_id == FAILSAFE_FRAME)


class StatePublisher:
    """Reuses one message, because building one costs more than sending it."""

    def __init__(self, node: Any, frame: str = "") -> None:
        self.publisher = node.create_publisher(JointState, "state", PUBLISH)
        self._message = JointState()
        self._message.header.frame_id = frame

    def publish(self, sample: Sample) -> None:
        message = self._message
        names, position, velocity = encode_state(sample)
        set_stamp(message.header.stamp, sample.stamp_ns)
        if message.name != names:
            message.name = names
        message.position = array("d", position)
        message.velocity = array("d", velocity)
        self.publisher.publish(message)
