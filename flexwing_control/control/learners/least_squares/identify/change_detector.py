"""Notices when the flight stops matching what was learned."""

import numpy as np

from flexwing_control.control.learners.least_squares.identify.estimate import Estimate
from flexwing_control.control.learners.least_squares.identify.memory import Memory
from flexwing_control.signals import Matrix

#: While nothing changes, a block's misfit is χ² with n degrees of freedom. What exceeds 2n and
#: this margin adds up to the alarm.
MARGIN = 6.0
ALARM = 40.0
#: No single block can raise the alarm, however wild.
MOST_FROM_ONE = 0.75 * ALARM
#: A misfit below this share of the motion itself changes no gain noticeably.
TRIVIAL = 0.03


class ChangeDetector:
    """A cumulative sum of how far each block's mean residual lies outside its expected spread."""

    def __init__(self, block: int, limit: Matrix) -> None:
        self._stops = 0.95 * limit
        self._block = block
        self._evidence = 0.0
        #: The first row that is surely from after the change.
        self.onset = 0

    def alarms(self, estimate: Estimate, memory: Memory, keen: bool) -> bool:
        """Weigh the memory's latest rows. If ``keen``, half the evidence is enough."""
        rows = memory.latest
        n = memory.states
        # With every input held at its limit, a runaway would make any estimate look wrong.
        if (np.abs(rows[:, 2 * n :]) >= self._stops).all():
            return False
        share = len(rows) / self._block
        total = rows.sum(axis=0) / self._block
        residual = total[:n] - estimate.dynamics @ total[n:] - share * estimate.offset
        try:
            # The fuller test can only find less, so most blocks need not take it.
            misfit = float(residual @ np.linalg.solve(estimate.block_noise, residual))
            if misfit > 2 * n + MARGIN:
                expected = _expected(estimate, total, share, len(memory.latest_breaks()))
                misfit = float(residual @ np.linalg.solve(expected, residual))
        except np.linalg.LinAlgError:
            return False
        excess = (2 if keen else 1) * (misfit - 2 * n - MARGIN)
        if not self._evidence and excess > 0:
            breaks = memory.latest_breaks()
            # A lone break is most likely the upset that came with the change.
            self.onset = breaks[0] if len(breaks) == 1 else memory.end
        self._evidence = max(0.0, self._evidence + min(MOST_FROM_ONE, excess))
        if self._evidence < ALARM:
            return False
        self._evidence = 0.0
        return True


def _expected(estimate: Estimate, total: Matrix, share: float, breaks: int) -> Matrix:
    """The covariance of a block's residual if nothing has changed."""
    n, regressors = estimate.dynamics.shape
    away = total[n:] - share * estimate.centre
    # Far from the motion that it was fitted to, even a sound estimate predicts loosely.
    doubt = away @ estimate.spread.reshape(n, regressors, -1)
    terms = np.abs(estimate.dynamics) @ np.abs(away)
    motion = np.fmin(terms, np.abs(total[:n]) + 0.1 * terms)
    return np.asarray(
        (1 + breaks) * estimate.block_noise + doubt @ doubt.T + np.diag((TRIVIAL * motion) ** 2)
    )
