"""Builds the package's messages without ROS, for rosbags to serialise."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from flexwing_control.recordings.bag.types import JOINT_STATE, ODOMETRY, STRING, typestore
from flexwing_control.signals import (
    BAR_JOINTS,
    FAILSAFE_FRAME,
    NANOSECONDS,
    Command,
    Sample,
    encode_state,
)


def make(type_name: str, *fields: Any) -> Any:
    return typestore().types[type_name](*fields)


def serialise(message: Any) -> bytes:
    return bytes(typestore().serialize_cdr(message, message.__msgtype__))


def stamp(nanoseconds: int) -> Any:
    return make("builtin_interfaces/msg/Time", *divmod(nanoseconds, NANOSECONDS))


def header(stamp_ns: int, frame: str = "") -> Any:
    return make("std_msgs/msg/Header", stamp(stamp_ns), frame)


def text(data: str) -> Any:
    return make(STRING, data)


def joints(
    stamp_ns: int,
    names: list[str],
    position: Sequence[float],
    velocity: Sequence[float] = (),
    frame: str = "",
) -> Any:
    arrays = [np.array(values, dtype=np.float64) for values in (position, velocity, ())]
    return make(JOINT_STATE, header(stamp_ns, frame), names, *arrays)


def state(sample: Sample, frame: str = "") -> Any:
    return joints(sample.stamp_ns, *encode_state(sample), frame)


def command(answer: Command) -> Any:
    frame = FAILSAFE_FRAME if answer.failsafe else ""
    return joints(answer.stamp_ns, BAR_JOINTS, answer.bar, frame=frame)


def clock(stamp_ns: int) -> Any:
    return make("rosgraph_msgs/msg/Clock", stamp(stamp_ns))


def blank_odometry() -> Any:
    def geometry(name: str, *fields: Any) -> Any:
        return make(f"geometry_msgs/msg/{name}", *fields)

    pose = geometry("Pose", geometry("Point", 0, 0, 0), geometry("Quaternion", 0, 0, 0, 1))
    twist = geometry("Twist", geometry("Vector3", 0, 0, 0), geometry("Vector3", 0, 0, 0))
    return make(
        ODOMETRY,
        header(0, "odom"),
        "base_link",
        geometry("PoseWithCovariance", pose, np.zeros(36)),
        geometry("TwistWithCovariance", twist, np.zeros(36)),
    )


def diagnostics(stamp_ns: int, node: str, level: int, words: str, values: Mapping[str, str]) -> Any:
    pairs = [make("diagnostic_msgs/msg/KeyValue", key, value) for key, value in values.items()]
    status = make("diagnostic_msgs/msg/DiagnosticStatus", level, node, words, "flexwing", pairs)
    return make("diagnostic_msgs/msg/DiagnosticArray", header(stamp_ns), [status])
