"""Raises the alarm when a loop oscillates or diverges, and says what the remedy must be.

It relies on nothing that was learned, so it holds for any gain from any source.
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from operator import mul

import numpy as np

from flexwing_control.control.flight.guard import oscillation
from flexwing_control.control.flight.guard.divergence import SUSPECT, GrowthMeter
from flexwing_control.control.flight.guard.oscillation import RULES, SwingCounter, Swings
from flexwing_control.signals import Matrix

HISTORY = oscillation.LONGEST_PERIOD * (oscillation.MOST_SWINGS - 1) / 2  # s
MOST_POINTS = 200  # of a fit, which bounds its time
FIT_INTERVAL = 0.05  # s between fits on one counter, however fast the swings come
FEEDBACKS_SHARE = 0.7  # of a swing; the rest may be probing
#: For this long after an alarm, in s, the same trouble counts as its return.
EPISODE = 3.0
#: A divergence has returned if the error reaches this many times its size at the alarm...
STILL_GROWING = 2.0
#: ...after the time, in s, that any gain needs to stop a motion that is under way.
GRACE = 1.0
RECENT = 1.0  # s of a divergence on which other gains are compared
#: A gain repeats a failed one if its commands correlate this well, and are at least this large.
SAME_PHASE, SAME_SIZE = 0.9, 0.7
#: Lowering halves a gain at least, for 6 dB of margin. A bar that swings past its stops hides how
#: much too high the gain is, so lowering also brings the swings down to this share of the travel.
LEAST_CUT, CALM = 0.5, 0.45
#: An untested gain is tried on this much of the last flight, in s, before it flies.
REHEARSAL = 2.0
OPPOSED = -0.5  # the correlation of its commands with those flown, below which it is refused


@dataclass(frozen=True)
class Alarm:
    reason: str
    oscillates: bool  # else it diverges
    #: Whether the last remedy has failed.
    has_returned: bool
    #: The motion that raised it, a row for each sample, and the gain that flew it.
    errors: Matrix
    gain: Matrix
    limit: Matrix

    def is_repeated_by(self, gain: Matrix) -> bool:
        """Whether a gain would answer this motion as the failed one did, or more strongly."""
        with np.errstate(all="ignore"):
            failed, other = (_commands(self.errors, it, self.limit) for it in (self.gain, gain))
            is_as_large = np.linalg.norm(other) >= SAME_SIZE * np.linalg.norm(failed)
            return bool(is_as_large and _correlation(failed, other) >= SAME_PHASE)

    def cut_for(self, gain: Matrix) -> float:
        """Return the factor by which to lower a gain that oscillates."""
        amplitude = float(np.abs(_commands(self.errors, gain, self.limit)).max())
        return CALM / max(amplitude, CALM / LEAST_CUT)


def _commands(errors: Matrix, gain: Matrix, limit: Matrix) -> Matrix:
    """In units of the limit, but not held to it."""
    return np.asarray(errors @ gain.T / limit)


def _correlation(one: Matrix, other: Matrix) -> float:
    """NaN if either is all zeros."""
    return float(np.vdot(one, other) / (np.linalg.norm(one) * np.linalg.norm(other)))


class Guard:
    """``weights`` scale the errors so that their length is 1 far from trim. 0 leaves one out."""

    def __init__(self, limit: Matrix, weights: Sequence[float]) -> None:
        self._limit = limit
        self._scales: list[float] = (1 / limit).tolist()
        self._squared_weights = [weight * weight for weight in weights]
        self._now = 0.0
        self.forget()

    def forget(self) -> None:
        """Start afresh: what went before was flown by someone else, or on another aircraft."""
        self._times: list[float] = []
        self._errors: list[Sequence[float]] = []
        self._restart_counters()
        self._growth = GrowthMeter()
        self._oscillated_at = -inf
        self._diverged: tuple[float, float] | None = None  # when, and at what size

    @property
    def is_swinging(self) -> bool:
        """Whether an oscillation may be under way."""
        return self._now < self._swinging_until

    @property
    def is_uneasy(self) -> bool:
        """Whether an alarm of either kind may be near."""
        return self.is_swinging or self._growth.progress >= SUSPECT

    @property
    def is_alarmed(self) -> bool:
        """Whether the trouble behind the last alarm may still be there."""
        return self._diverged is not None or self._now - self._oscillated_at < EPISODE

    def objection_to(self, gain: Matrix, in_use: Matrix) -> str | None:
        """Say why a gain should not be flown, from what it would have commanded just now."""
        if not self._errors or not in_use.any():
            return None
        _, errors = self._since(self._now - REHEARSAL)
        with np.errstate(all="ignore"):
            new, old = (_commands(errors, it, self._limit) for it in (gain, in_use))
            if not np.abs(new).max() < 1 and np.abs(old).max() < CALM:
                return "it would have driven the bar to its stop in calm flight"
            watched = errors * np.sqrt(self._squared_weights)
            if _correlation(watched @ gain.T, watched @ in_use.T) < OPPOSED:
                return "it would have moved the bar the other way"
        return None

    def watch(
        self, error: Sequence[float], command: Sequence[float], gain: Matrix, elapsed: float
    ) -> Alarm | None:
        """Take one flown sample, ``elapsed`` seconds after the last."""
        self._now = now = self._now + elapsed
        self._times.append(now)
        self._errors.append(error)
        for index, counter in self._counters:
            swung = counter.completes_swing(command[index] * self._scales[index], now)
            if swung and (alarm := self._judge_swings(counter, index, gain)):
                return alarm
        squared = sum(map(mul, map(mul, error, error), self._squared_weights))
        return self._judge_growth(gain) if self._growth.completes_block(squared, elapsed) else None

    def _restart_counters(self) -> None:
        inputs = range(len(self._limit))
        self._counters = [(index, SwingCounter(rule)) for index in inputs for rule in RULES]
        self._fitted_at: dict[SwingCounter, float] = {}
        self._swinging_until = -inf

    def _judge_swings(self, counter: SwingCounter, index: int, gain: Matrix) -> Alarm | None:
        now, needed = self._now, counter.rule.swings
        if now - self._fitted_at.get(counter, -inf) < FIT_INTERVAL:
            return None
        self._fitted_at[counter] = now
        fewer = max(needed - oscillation.FEWER_TO_SUSPECT, oscillation.ONE_PERIOD)
        feedback = gain[index] / (self._limit[index] * counter.rule.size)
        swings = self._sine(counter.even_swings(fewer), feedback)
        if not swings:
            return None
        self._swinging_until = now + swings.period
        has_returned = swings.began_at - self._oscillated_at < EPISODE
        if not (has_returned or self._sine(counter.even_swings(needed), feedback)):
            return None
        _, errors = self._since(now - max(swings.period, oscillation.SHORTEST_TIME))
        self._oscillated_at = now
        self._restart_counters()
        reason = f"it oscillates at {1 / swings.period:.2g} Hz"
        return Alarm(reason, True, has_returned, errors - errors.mean(axis=0), gain, self._limit)

    def _sine(self, swings: Swings | None, gain: Matrix) -> Swings | None:
        """Return the swings if feedback made them, as one sine wave, and not probing.

        ``gain`` gives the feedback in units of the swings' size.
        """
        if swings is None:
            return None
        times, errors = self._since(swings.began_at)
        with np.errstate(all="ignore"):
            feedback = errors @ gain
            is_large = np.isfinite(feedback @ feedback) and np.ptp(feedback) >= FEEDBACKS_SHARE
            is_sine = is_large and oscillation.is_sustained_sine(times, feedback, swings.period)
        return swings if is_sine else None

    def _judge_growth(self, gain: Matrix) -> Alarm | None:
        now, growth = self._now, self._growth
        if now - self._times[0] > HISTORY + RECENT:
            old = bisect_left(self._times, now - HISTORY)
            del self._times[:old], self._errors[:old]
        if self._diverged is None:
            if growth.progress < 1:
                return None
        elif not self._still_diverges(*self._diverged):
            return None
        has_returned = self._diverged is not None
        self._diverged = (now, growth.size)
        _, errors = self._since(now - RECENT)
        return Alarm("it diverges", False, has_returned, errors, gain, self._limit)

    def _still_diverges(self, then: float, size_then: float) -> bool:
        growth = self._growth
        if growth.size < size_then / STILL_GROWING and growth.progress < 1:
            self._diverged = None
        has_grown = growth.size >= STILL_GROWING * size_then and growth.progress >= 1
        return has_grown and self._now - then >= GRACE

    def _since(self, start: float) -> tuple[Matrix, Matrix]:
        first = bisect_left(self._times, start)
        stride = 1 + (len(self._times) - first) // MOST_POINTS
        return np.array(self._times[first::stride]), np.array(self._errors[first::stride])
