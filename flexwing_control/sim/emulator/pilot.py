"""A scripted pilot, who flies whenever the link does not."""

import random
from collections.abc import Sequence

from flexwing_control.signals import wrap_angle

#: The largest nudge in rad. A steady pilot gives a learner in shadow mode nothing to go on.
PILOTS = {"steady": 0.0, "lively": 0.15}
REACTION = 0.1  # s
NUDGE_TIMES = (0.3, 1.5)  # s


class ScriptedPilot:
    """Loosely holds attitude and heading by eye, and nudges the bar as for a test flight."""

    def __init__(self, manner: str, dt: float, heading: float, seed: int) -> None:
        self._nudge = PILOTS[manner]
        self._dt = dt
        self._heading = heading
        self._draws = random.Random(seed)
        self._nudges = [0.0, 0.0]
        self._time_left = [0.0, 0.0]
        self._bar = [0.0, 0.0]

    def fly(self, state: Sequence[float]) -> list[float]:
        """Return the bar for one period. Both it and the state are deviations from trim."""
        _, _, q, theta, _, _, r, phi, psi = state
        off_course = min(max(wrap_angle(psi - self._heading), -0.5), 0.5)
        aims = (-0.8 * theta - 0.8 * q, -0.6 * phi - 0.6 * r - 0.25 * off_course)
        for axis, aim in enumerate(aims):
            self._time_left[axis] -= self._dt
            if self._time_left[axis] <= 0:
                self._time_left[axis] = self._draws.uniform(*NUDGE_TIMES)
                self._nudges[axis] = self._draws.uniform(-self._nudge, self._nudge)
            gap = aim + self._nudges[axis] - self._bar[axis]
            self._bar[axis] += gap * self._dt / (REACTION + self._dt)
        return list(self._bar)
