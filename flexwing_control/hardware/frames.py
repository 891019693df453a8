"""Conversions between REP 103's frames and the aircraft's.

REP 103 has an east-north-up world and a forward-left-up body. The aircraft has north-east-down
and forward-right-down, and its attitude is (roll, pitch, heading). States here are absolute: no
trim has been subtracted. Messages may come from rclpy or from a bag.
"""

import math
from collections.abc import Sequence
from typing import Any

from flexwing_control.aircraft.rotation import (
    Quaternion,
    Vector,
    attitude_of,
    quaternion_of,
    rotate,
    rotate_back,
)
from flexwing_control.errors import InputError
from flexwing_control.signals import wrap_angle

#: Wide enough for a quaternion rounded to two places, and far from an unset one.
LENGTH_TOLERANCE = 0.02
#: What sensor_msgs/Imu puts first in the covariance of a quantity that it does not estimate.
NOT_ESTIMATED = -1.0


def require_z_up(*frames: str) -> None:
    """Taken for REP 103's, a frame with z down would reverse the signs of pitch and yaw."""
    for name in frames:
        if name.lower().endswith(("_ned", "_frd")):
            raise InputError(f"the frame {name!r:.40} has z down; REP 103's, with z up, are needed")


def body_to_ned(attitude: Sequence[float], vector: Sequence[float]) -> Vector:
    return rotate(quaternion_of(attitude), vector)


def ned_to_body(attitude: Sequence[float], vector: Sequence[float]) -> Vector:
    return rotate_back(quaternion_of(attitude), vector)


def state_vector(
    velocity: Sequence[float], rates: Sequence[float], attitude: Sequence[float]
) -> list[float]:
    """Put (u, v, w), (p, q, r) and an attitude in the order of STATE_NAMES."""
    u, v, w = velocity
    p, q, r = rates
    roll, pitch, heading = attitude
    return [u, w, q, pitch, v, p, r, roll, heading]


def state_parts(state: Sequence[float]) -> tuple[Vector, Vector, Vector]:
    """Return a state's velocity, rates and attitude."""
    u, w, q, pitch, v, p, r, roll, heading = state
    return (u, v, w), (p, q, r), (roll, pitch, heading)


def attitude_from_rep103(x: float, y: float, z: float, w: float) -> Vector:
    length = math.hypot(x, y, z, w)
    if not abs(length - 1.0) <= LENGTH_TOLERANCE:
        raise InputError(
            f"the orientation's length is {length:.3g}: the estimator must send a unit quaternion"
        )
    return _mirror(attitude_of((w, x, y, z)))


def attitude_to_rep103(attitude: Sequence[float]) -> Quaternion:
    """Return the orientation as (x, y, z, w)."""
    w, x, y, z = quaternion_of(_mirror(attitude))
    return x, y, z, w


def state_from_odometry(odometry: Any, imu: Any = None) -> list[float]:
    """Read a nav_msgs/Odometry. A sensor_msgs/Imu replaces the rates and attitude that it has."""
    twist = odometry.twist.twist
    orientation, rates = odometry.pose.pose.orientation, twist.angular
    if imu is not None:
        if imu.orientation_covariance[0] != NOT_ESTIMATED:
            orientation = imu.orientation
        if imu.angular_velocity_covariance[0] != NOT_ESTIMATED:
            rates = imu.angular_velocity
    return state_vector(
        (twist.linear.x, -twist.linear.y, -twist.linear.z),
        (rates.x, -rates.y, -rates.z),
        attitude_from_rep103(orientation.x, orientation.y, orientation.z, orientation.w),
    )


def fill_odometry(odometry: Any, state: Sequence[float], position: Sequence[float]) -> None:
    """Write a state and a north-east-down position into a nav_msgs/Odometry."""
    (u, v, w), (p, q, r), attitude = state_parts(state)
    north, east, down = position
    place, turn = odometry.pose.pose.position, odometry.pose.pose.orientation
    linear, angular = odometry.twist.twist.linear, odometry.twist.twist.angular
    place.x, place.y, place.z = east, north, -down
    turn.x, turn.y, turn.z, turn.w = attitude_to_rep103(attitude)
    linear.x, linear.y, linear.z = u, -v, -w
    angular.x, angular.y, angular.z = p, -q, -r


def _mirror(angles: Sequence[float]) -> Vector:
    """Turn REP 103's roll, pitch and yaw into an attitude, or the other way round."""
    roll, pitch, yaw = angles
    return roll, -pitch, wrap_angle(math.pi / 2 - yaw)
