"""The path along which the glider is carried from rest to its initial state.

An estimator cannot be started in mid-air. It aligns at rest, and it can tell the wind from a
sideslip only once it has turned. So the glider is towed up to speed and round a full circle. Its
velocity and attitude change smoothly throughout, as a jump would upset the estimator.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from flexwing_control.aircraft.aerodynamics import GRAVITY
from flexwing_control.aircraft.glider import TRIM_AIRSPEED
from flexwing_control.aircraft.rotation import Quaternion, quaternion_of, rotate
from flexwing_control.aircraft.trim_point import TRIM_PITCH

TOW_TIME = 6.0  # s, which keeps the pull under 0.5 g
CIRCLE_TIME = 24.0  # s, which keeps the bank to 30°
POSING_TIME = 3.0  # s to go from the trimmed glide to the initial state
LAUNCH_TIME = TOW_TIME + CIRCLE_TIME + POSING_TIME


class Pose(NamedTuple):
    quaternion: Quaternion
    velocity: list[float]  # over the ground, north-east-down
    airspeed: float


def pose_at(time: float, initial_state: Sequence[float], wind: Sequence[float]) -> Pose:
    """Return the pose ``time`` s after the tow began. It rests before, and holds the last after.

    The wind comes in with the tow, so that the pitot tube is zeroed in still air.
    """
    towed = _ease(time / TOW_TIME)
    circling = min(max((time - TOW_TIME) / CIRCLE_TIME, 0.0), 1.0)
    posed = _ease((time - TOW_TIME - CIRCLE_TIME) / POSING_TIME)
    u, w, _, theta, v, _, _, phi, psi = initial_state

    turn_rate = math.tau / CIRCLE_TIME * (1 - math.cos(math.tau * circling))
    bank = math.atan(TRIM_AIRSPEED * turn_rate / GRAVITY)
    quaternion = quaternion_of(
        (bank + posed * phi, towed * TRIM_PITCH + posed * theta, psi + math.tau * _ease(circling))
    )
    through_air = (TRIM_AIRSPEED + posed * u, posed * v, posed * w)
    velocity = [towed * (a + b) for a, b in zip(rotate(quaternion, through_air), wind, strict=True)]
    return Pose(quaternion, velocity, towed * math.hypot(*through_air))


def _ease(share: float) -> float:
    """Go from 0 to 1, with neither speed nor acceleration at the ends."""
    share = min(max(share, 0.0), 1.0)
    return share - math.sin(math.tau * share) / math.tau
