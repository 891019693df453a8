"""Fades the Riccati node's gain in and out, so that toggling it never jerks the bar."""

from collections.abc import Sequence

import numpy as np

from flexwing_control.control.learner import Learner
from flexwing_control.errors import InputError
from flexwing_control.signals import AXES, STATE_NAMES

BLEND_TIME = 1.0  # s


class RiccatiBlend:
    def __init__(self, learners: Sequence[Learner], dt: float) -> None:
        self._learners = learners
        self._ticks = max(1, round(BLEND_TIME / dt))
        self.ticks_left = 0
        self.target = [0.0] * len(STATE_NAMES)

    def aim(self, gain: Sequence[float], at_once: bool) -> None:
        """Head for a gain with one entry a state. Zeros take the Riccati part out."""
        if len(gain) != len(STATE_NAMES) or not np.isfinite(gain).all():
            raise InputError("riccati/gain: needs one finite entry for each of the nine states")
        self.target = list(gain)
        self.ticks_left = 1 if at_once else self._ticks
        if at_once:
            self.advance()

    def advance(self) -> None:
        for axis, learner in zip(AXES, self._learners, strict=True):
            target = np.array([self.target[axis.states]])
            still_to_go = (target - learner.baseline) * (1.0 - 1.0 / self.ticks_left)
            learner.set_baseline(target - still_to_go)
        self.ticks_left -= 1
