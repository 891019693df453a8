"""``aircraft.rotation`` for whole signals: each argument and result has a row for each message."""

from typing import Any

import numpy as np

from flexwing_control.aircraft.rotation import rotate
from flexwing_control.hardware.frames import LENGTH_TOLERANCE
from flexwing_control.hardware.kinematics import wrapped
from flexwing_control.signals import Matrix


def unit_quaternions(quaternions: Matrix) -> Matrix:
    """One that is far from unit length was never set, and becomes NaN."""
    length = np.linalg.norm(quaternions, axis=1, keepdims=True)
    return np.asarray(quaternions / np.where(abs(length - 1) <= LENGTH_TOLERANCE, length, np.nan))


def attitudes_of(quaternions: Matrix) -> Matrix:
    w, x, y, z = quaternions.T
    half_sum, half_difference = np.arctan2(z + x, w - y), np.arctan2(z - x, w + y)
    pitch = 2 * np.arctan2(np.hypot(w + y, z - x), np.hypot(w - y, z + x)) - np.pi / 2
    roll, heading = wrapped(half_sum - half_difference), wrapped(half_sum + half_difference)
    return np.column_stack([roll, pitch, heading])


def quaternions_of(attitudes: Matrix) -> Matrix:
    (cr, cp, ch), (sr, sp, sh) = np.cos(attitudes.T / 2), np.sin(attitudes.T / 2)
    w, x = cr * cp * ch + sr * sp * sh, sr * cp * ch - cr * sp * sh
    return np.column_stack([w, x, cr * sp * ch + sr * cp * sh, cr * cp * sh - sr * sp * ch])


def from_rep103(quaternions: Matrix, world: Any = True, body: Any = True) -> Matrix:
    """``world`` marks the rows that are east-north-up, and ``body`` those forward-left-up.

    Each is half a turn from ours: the world about its north-east diagonal, the body about its nose.
    """
    w, x, y, z = quaternions.T
    turned = np.column_stack([-x - y, w + z, w - z, y - x]) / np.sqrt(2)
    quaternions = np.where(world, turned, quaternions)
    w, x, y, z = quaternions.T
    return np.where(body, np.column_stack([-x, w, z, -y]), quaternions)


def to_world(quaternions: Matrix, vectors: Matrix) -> Matrix:
    return np.column_stack(rotate(list(quaternions.T), list(vectors.T)))


def to_body(quaternions: Matrix, vectors: Matrix) -> Matrix:
    return to_world(quaternions * [1, -1, -1, -1], vectors)
