"""Watches how a new gain really flies. It relies on nothing that was learned."""

from collections import deque

import numpy as np

from flexwing_control.control.learner import Problem
from flexwing_control.control.learners.least_squares.timing import Timing
from flexwing_control.signals import Matrix

WINDOW = 1.0  # s
PROBATION_WINDOWS = 10
REMEMBERED_WINDOWS = 5
#: A window is troubled when its cost is this many times what was usual: four times the motion.
TROUBLED = 16.0
#: Trouble counts against the gain unless its cost has fallen below this share of its peak.
DYING_AWAY = 0.6
STRIKES = 4
#: Cost that grows this much from one troubled window to the next counts twice.
RUNAWAY = 8.0


class Probation:
    """Judges the flight cost of each second against that of the seconds before the new gain."""

    def __init__(self, problem: Problem, timing: Timing) -> None:
        self._problem = problem
        self._blocks_per_window = timing.blocks(WINDOW)
        # Motion on the scale of the probing is never trouble, however still the air was before.
        gentle = np.where(problem.probe > 0, problem.probe, 0.02 * problem.limit)
        with np.errstate(over="ignore"):
            self._least_usual = max(float(gentle**2 @ problem.R.diagonal()), 1e-300)
        self._window: list[float] = []
        self._recent: deque[float] = deque(maxlen=REMEMBERED_WINDOWS)
        self._stops = np.zeros(len(problem.limit))  # which limit each input met last
        self._swung = False
        self._usual: float | None = None
        self._peak = 0.0
        self._served = self._strikes = 0
        self.is_running = False

    @property
    def is_served(self) -> bool:
        return self._served >= PROBATION_WINDOWS and not self._is_troubled(self._recent[-1])

    def begin(self) -> None:
        """A gain that replaces one still on probation inherits its record, but not its time."""
        if not self.is_running:
            self._usual, self._peak, self._strikes = None, 0.0, 0
        self._served = 0
        self.is_running = True

    def end(self) -> None:
        self.is_running = False
        self._served = 0

    def complaint(self, flown: Matrix) -> str | None:
        """Take a block's rows [error, command], and say what is wrong if the gain has failed."""
        problem = self._problem
        errors, commands = flown[:, : len(problem.Q)], flown[:, len(problem.Q) :]
        cost = np.vdot(errors @ problem.Q, errors) + np.vdot(commands @ problem.R, commands)
        self._window.append(float(np.fmin(cost / len(flown), 1e300)))
        if self.is_running:
            self._note_swings(commands)
        if len(self._window) < self._blocks_per_window:
            return None
        level = sum(self._window) / len(self._window)
        self._window.clear()
        complaint = self._judge(level) if self.is_running else None
        self._recent.append(level)
        self._swung = False
        return complaint

    def _note_swings(self, commands: Matrix) -> None:
        high = commands.max(axis=0) >= self._problem.limit
        low = commands.min(axis=0) <= -self._problem.limit
        self._swung |= bool(((high & (low | (self._stops < 0))) | (low & (self._stops > 0))).any())
        self._stops = np.where(high | low, 1.0 * high - low, self._stops)

    def _is_troubled(self, level: float) -> bool:
        return self._usual is not None and level > TROUBLED * self._usual

    def _judge(self, level: float) -> str | None:
        self._served += 1
        if self._usual is None:  # at the start of a flight, its first second is all there is
            self._usual = max(self._least_usual, *(self._recent or [level]))
        troubled = self._is_troubled(level)
        if (troubled or self._swung) and level >= DYING_AWAY * self._peak:
            before = self._recent[-1] if self._recent else level
            self._strikes += 2 if self._is_troubled(before) and level > RUNAWAY * before else 1
        self._peak = max(self._peak, level)
        if self._strikes < STRIKES:
            return None
        if self._swung:
            return "it oscillates: the command swings from limit to limit"
        return f"the motion grew to {(level / self._usual) ** 0.5:.2g} times its usual size"
