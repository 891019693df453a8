"""Notices, cheaply enough for the tick, motion that should not wait for the next review."""

import numpy as np

from flexwing_control.control.learners.least_squares.constants import GLITCH
from flexwing_control.signals import Matrix

#: The usual motion is the largest of late. This share of it is remembered from block to block.
_MEMORY = 0.9


class Startle:
    def __init__(self) -> None:
        self._usual: Matrix | None = None
        self._reviewed: Matrix | float = np.inf

    def is_caused_by(self, states: Matrix) -> bool:
        """Take a block's rows. Say if a state ranged or stepped far more than it usually does.

        A divergence would drag the usual along with it, so what the last review saw counts too.
        """
        steps = np.abs(np.diff(states, axis=0)).max(axis=0, initial=0.0)
        motion, usual = np.append(np.ptp(states, axis=0), steps), self._usual
        self._usual = motion if usual is None else np.fmax(motion, _MEMORY * usual)
        return usual is not None and bool((motion > GLITCH * np.fmin(usual, self._reviewed)).any())

    def note_review(self) -> None:
        self._reviewed = np.inf if self._usual is None else self._usual
