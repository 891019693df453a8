"""Runs the checks of ``kinematics`` on an estimator's states as they come."""

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from flexwing_control.hardware.kinematics import (
    Verdict,
    check_rates,
    check_upright,
    check_velocity,
)
from flexwing_control.signals import NANOSECONDS, Matrix

SAMPLE_PERIOD = 0.045  # s, at least, between the states that are kept: 20 Hz traces the motion
KEPT = 1200  # a minute's worth
CHECK_PERIOD = 5.0  # s
#: In s. After so long a silence the estimator may have been restarted, with other settings.
LONGEST_SILENCE = 2.0

Test = Callable[[Matrix, Matrix], Verdict]
_TESTS: tuple[Test, ...] = (check_rates, check_upright, check_velocity)


class FrameCheck:
    """A check that has once agreed is not run again: no gust can then stop a sound estimator.

    A mismatch counts when two checks in a row find one, and stands until the motion agrees.
    """

    def __init__(self) -> None:
        #: Why the states are not to be flown on, if so.
        self.mismatch: str | None = None
        self._recent: deque[Sequence[float]] = deque(maxlen=KEPT)
        self._failed: set[Test] = set()
        self._open = list(_TESTS)
        self._suspect: Test | None = None
        self._heard_at, self._due_at = -np.inf, np.inf

    @property
    def verdict(self) -> str:
        return "wrong" if self.mismatch else "not yet shown" if self._open else "right"

    def take(self, now: float, stamp_ns: int, state: Sequence[float]) -> None:
        """``state`` is absolute and finite. ``now`` stands in for a stamp that is not set."""
        if now - self._heard_at > LONGEST_SILENCE:
            self._start_afresh(now)
        self._heard_at, time = now, stamp_ns / NANOSECONDS or now
        if self._open and not (self._recent and 0 <= time - self._recent[-1][0] < SAMPLE_PERIOD):
            self._recent.append((time, *state))

    def check(self, now: float) -> None:
        """Call it often, between states. Once in CHECK_PERIOD it takes a few milliseconds."""
        if not (self._open and self._recent and self._due_at <= self._heard_at):
            return
        self._due_at = now + CHECK_PERIOD
        recent, found = np.array(self._recent), None
        for test in list(self._open):
            verdict = test(recent[:, 0], recent[:, 1:])
            if verdict.agrees:
                self._open.remove(test)
                self._failed.discard(test)
            elif verdict.mismatch:
                found = test
                if self._suspect is test:
                    self._failed.add(test)
                    self.mismatch = verdict.mismatch.text
                break  # the velocity cannot be judged by wrong rates
        self._suspect = found
        if not self._failed:
            self.mismatch = None

    def _start_afresh(self, now: float) -> None:
        """A silence does not clear a mismatch, or a stuttering estimator would be flown on."""
        self._recent.clear()
        self._open = list(_TESTS)
        self._suspect = None
        self._due_at = now + CHECK_PERIOD
