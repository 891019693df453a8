"""Tells an oscillating loop from one that is only busy.

Gusts and probing swing the bar too, but unevenly. A loop that has lost its margin swings it as one
sine wave that does not die away. Counting swings is cheap, so it runs on every sample, and a sine
is fitted only when they have come evenly.
"""

from collections import deque
from math import inf, pi
from typing import NamedTuple

import numpy as np

from flexwing_control.signals import Matrix


class Rule(NamedTuple):
    #: From one extreme to the other, in units of the limit: 2 is from stop to stop.
    size: float
    #: How many swings in a row make an oscillation.
    swings: int
    #: How many more if they are slow, as those that gusts make are.
    more_if_slow: int


#: The smaller the swings, the more often chance lines them up, so the more of them it takes.
#: The second rule is an amplitude of a quarter of the travel.
RULES = Rule(0.2, 9, 2), Rule(0.5, 5, 2), Rule(1.2, 4, 0)
#: This many swings short of a rule are grounds for suspicion, and show that a remedy has failed.
FEWER_TO_SUSPECT = 2
ONE_PERIOD = 3  # swings, counted from the first
MOST_SWINGS = max(rule.swings + rule.more_if_slow for rule in RULES)
SLOW_PERIOD = 2.0  # s
LONGEST_PERIOD = 8.0  # s, above a glider's phugoid; slower motion is left to the divergence test
SHORTEST_TIME = 0.4  # s; noise can alternate evenly for a few samples
EVEN = 1.3  # the ratio of the longest period to the shortest
PURE = 0.9  # the share of the variance that the sine must explain
SUSTAINED = 0.8  # of its amplitude that it must keep from one period to the next
#: Beyond this period, in s, the second rule takes over 3 s. A wave that is plain is then judged on
#: fewer swings of the first rule, whose count begins before it has grown to a quarter.
UNHURRIED_PERIOD, PLAIN_SWINGS = 1.2, 4
#: A plain wave is this pure. Over one period gusts reach 0.97 too, so it takes one and a half.
PLAIN = 0.97
QUARTER = 0.24  # of the travel, less what a fit may miss


class Swings(NamedTuple):
    began_at: float
    period: float


class SwingCounter:
    """Notes each time that a command has moved by the rule's size from its last extreme."""

    def __init__(self, rule: Rule) -> None:
        self.rule = rule
        self._size = rule.size
        self._direction = 0  # of the swing under way; 0 until there is one
        self._highest, self._lowest = -inf, inf
        self._times: deque[float] = deque()

    def completes_swing(self, command: float, now: float) -> bool:
        """Take a command in units of the limit."""
        if command > self._highest:
            self._highest = command
        if command < self._lowest:
            self._lowest = command
        if self._direction <= 0 and command - self._lowest >= self._size:
            self._direction, self._highest = 1, command
        elif self._direction >= 0 and self._highest - command >= self._size:
            self._direction, self._lowest = -1, command
        else:
            return False
        times = self._times
        times.append(now)
        while len(times) > MOST_SWINGS and now - times[1] >= SHORTEST_TIME:
            times.popleft()
        return True

    def even_swings(self, count: int, more_if_slow: int) -> Swings | None:
        """Return the last ``count`` swings, or more if they are brief, provided they are even."""
        times = list(self._times)
        if len(times) >= ONE_PERIOD and times[-1] - times[-ONE_PERIOD] > SLOW_PERIOD:
            count += more_if_slow
        while len(times) > count and times[-1] - times[1] >= SHORTEST_TIME:
            del times[0]
        if len(times) < count or times[-1] - times[0] < SHORTEST_TIME:
            return None
        # Whole periods, because a stop on one side makes the two halves unequal.
        periods = [later - earlier for earlier, later in zip(times, times[2:], strict=False)]
        period = sum(periods) / len(periods)
        is_even = max(periods) <= EVEN * min(periods) or len(periods) > 2 * count
        return Swings(times[0], period) if is_even and period <= LONGEST_PERIOD else None


class Sine(NamedTuple):
    #: The share of the variance that it explains.
    purity: float
    #: Its amplitude half a period before the middle of the values, and half a period after.
    before: float
    after: float

    @property
    def is_sustained(self) -> bool:
        return self.purity > PURE and self.after >= SUSTAINED * self.before

    @property
    def is_plain(self) -> bool:
        return self.purity > PLAIN and self.after >= QUARTER

    @property
    def growth(self) -> float:
        """The factor by which it grows in a period, or 1 if it does not."""
        return self.after / self.before if self.after > self.before > 0 else 1.0


def fit_sine(times: Matrix, values: Matrix, period: float) -> Sine:
    """Fit one sine wave, which may grow or fade, beside a steady drift."""
    periods = (times - times.mean()) / period
    wave = np.column_stack([np.sin(2 * pi * periods), np.cos(2 * pi * periods)])
    drift = np.column_stack([np.ones_like(periods), periods])
    # The wave again, times the time: that is the growth, and lets the period be a little off.
    terms = np.column_stack([wave, wave * periods[:, None], drift])
    with np.errstate(all="ignore"):
        if not np.isfinite(values @ values):
            return Sine(0.0, 0.0, 0.0)
        fit = np.linalg.lstsq(terms, values, rcond=1e-6)[0]
        unexplained = values - terms @ fit
        motion = values - drift @ np.linalg.lstsq(drift, values, rcond=None)[0]
        before, after = (float(np.hypot(*(fit[:2] + half * fit[2:4]))) for half in (-0.5, 0.5))
        return Sine(float(1 - unexplained @ unexplained / (motion @ motion)), before, after)
