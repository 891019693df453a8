"""How the emulated autopilot flies by itself, outside MANUAL mode. It is no copy of a real one."""

import math
from collections.abc import Sequence

from flexwing_control.signals import wrap_angle

TURNING_MODES = ("CIRCLE", "LOITER")
TURN_BANK = 0.25  # rad


def steering(mode: str, state: Sequence[float], position: Sequence[float]) -> list[float]:
    """Return the demands for nose up and roll right, in shares of the travel. Sticks add nothing.

    It levels the wings, circles, or turns for the place where the flight began.
    """
    _, _, q, theta, _, _, r, phi, psi = state
    bank = TURN_BANK if mode in TURNING_MODES else 0.0
    if mode == "RTL":
        off_course = wrap_angle(math.atan2(-position[1], -position[0]) - psi)
        bank = min(max(off_course, -TURN_BANK), TURN_BANK)
    return [-theta - q, 2 * (bank - phi) - r]
