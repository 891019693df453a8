"""Raises the alarm when a loop oscillates or diverges.

It relies on nothing that was learned, so it holds for any gain from any source.
"""

from bisect import bisect_left
from collections.abc import Sequence
from math import inf
from operator import mul
from typing import NamedTuple

import numpy as np

from flexwing_control.control.flight.guard import oscillation
from flexwing_control.control.flight.guard.alarm import CALM, Alarm, commands, correlation
from flexwing_control.control.flight.guard.divergence import LARGE, SUSPECT, GrowthMeter
from flexwing_control.control.flight.guard.oscillation import (
    RULES,
    Rule,
    Sine,
    SwingCounter,
    Swings,
)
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
#: An untested gain is tried on this much of the last flight, in s, before it flies.
REHEARSAL = 2.0
OPPOSED = -0.5  # the correlation of its commands with those flown, below which it is refused
#: Motion that is building up puts off the end of a probation from the first of these sizes. From
#: the second, the gain is blamed if the flight ends.
NOTABLE, TROUBLING = 0.15, 0.25
#: Lowering a gain is no cure if the motion keeps this share of its size over this many periods.
#: Something else is shaking the aircraft, and it may need the whole gain.
UNCURED, CURE_PERIODS = 0.85, 3
#: It does harm if the motion grows to this many times what the whole gain was leading to. A gain
#: that barely holds an unstable aircraft rings too, and less of it does not hold it at all.
WORSE = 1.5


class _Oscillation(NamedTuple):
    at: float
    period: float
    #: The row that turns errors into the feedback that oscillated, in units of the limit.
    gain: Matrix
    #: That feedback's wave, and its largest value in the last period.
    sine: Sine
    peak: float

    def is_outgrown_by(self, error: Sequence[float], now: float, times: float) -> bool:
        with np.errstate(all="ignore"):
            course = self.peak * np.power(self.sine.growth, (now - self.at) / self.period)
            return bool(abs(self.gain @ error) > max(times * course, CALM))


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
        self._oscillation: _Oscillation | None = None  # until its remedy has been judged
        self._diverged: tuple[float, float] | None = None  # when, and at what size

    @property
    def is_swinging(self) -> bool:
        """Whether an oscillation may be under way."""
        return self._now < self._swinging_until

    @property
    def is_uneasy(self) -> bool:
        """Whether an alarm of either kind may be near."""
        growth = self._growth
        return self.is_swinging or growth.progress >= SUSPECT or growth.building >= NOTABLE

    @property
    def is_building_up(self) -> bool:
        """Whether the motion is large or on the rise, though not yet surely a divergence."""
        growth = self._growth
        is_notable = growth.building >= TROUBLING or growth.size >= SUSPECT * LARGE
        return is_notable and not growth.is_subsiding

    @property
    def sees_growth(self) -> bool:
        """Whether the motion is half way to a divergence, and has not turned back."""
        return self._growth.progress >= SUSPECT and not self._growth.is_subsiding

    @property
    def has_diverged(self) -> bool:
        """Whether an alarm for a divergence still stands."""
        return self._diverged is not None

    @property
    def is_alarmed(self) -> bool:
        """Whether the trouble behind the last alarm may still be there."""
        return self.has_diverged or self._now - self._oscillated_at < EPISODE

    @property
    def is_ringing_on(self) -> bool:
        """Whether the motion may be only the last swings of an oscillation that was just met."""
        last = self._oscillation
        return last is not None and not last.is_outgrown_by(self._errors[-1], self._now, times=1.0)

    def objection_to(self, gain: Matrix, in_use: Matrix) -> str | None:
        """Say why a gain should not be flown, from what it would have commanded just now."""
        if not self._errors or not in_use.any():
            return None
        _, errors = self._since(self._now - REHEARSAL)
        with np.errstate(all="ignore"):
            new, old = (commands(errors, it, self._limit) for it in (gain, in_use))
            if not np.abs(new).max() < 1 and np.abs(old).max() < CALM:
                return "it would have driven the bar to its stop in calm flight"
            watched = errors * np.sqrt(self._squared_weights)
            if correlation(watched @ gain.T, watched @ in_use.T) < OPPOSED:
                return "it would have moved the bar the other way"
        return None

    def note_turn(self) -> None:
        self._growth.note_turn()

    def remember(self, error: Sequence[float], elapsed: float) -> None:
        """Take a sample without judging it, as while someone else flies."""
        self._now = now = self._now + elapsed
        self._times.append(now)
        self._errors.append(error)
        if now - self._times[0] > HISTORY + RECENT:
            old = bisect_left(self._times, now - HISTORY)
            del self._times[:old], self._errors[:old]

    def finds_no_cure(self) -> bool:
        """Say, once, if the last oscillation's motion has outlasted its remedy, or grown on it."""
        last = self._oscillation
        if last is None:
            return False
        if last.is_outgrown_by(self._errors[-1], self._now, WORSE):
            self._oscillation = None
            return True
        period = max(last.period, oscillation.SHORTEST_TIME)
        if self._now - last.at < CURE_PERIODS * period:
            return False
        self._oscillation = None
        times, errors = self._since(self._now - 2 * period)
        sine = oscillation.fit_sine(times, errors @ last.gain, last.period)
        return min(sine.before, sine.after) >= UNCURED * last.sine.after

    def watch(
        self, error: Sequence[float], command: Sequence[float], gain: Matrix, elapsed: float
    ) -> Alarm | None:
        """Take one flown sample, ``elapsed`` seconds after the last."""
        self.remember(error, elapsed)
        now = self._now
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
        now, rule = self._now, counter.rule
        if now - self._fitted_at.get(counter, -inf) < FIT_INTERVAL:
            return None
        self._fitted_at[counter] = now
        feedback = gain[index] / self._limit[index]
        fewer = max(rule.swings - oscillation.FEWER_TO_SUSPECT, oscillation.ONE_PERIOD)
        plain = self._plain_wave(counter, feedback)
        wave = plain or self._wave(counter.even_swings(fewer, rule.more_if_slow), feedback, rule)
        if wave is None:
            return None
        swings, sine = wave
        self._swinging_until = now + swings.period
        has_returned = swings.began_at - self._oscillated_at < EPISODE
        needed = counter.even_swings(rule.swings, rule.more_if_slow)
        if not (plain or has_returned or self._wave(needed, feedback, rule)):
            return None
        _, errors = self._since(now - max(swings.period, oscillation.SHORTEST_TIME))
        self._oscillated_at = now
        peak = float(np.abs(errors @ feedback).max())
        self._oscillation = _Oscillation(now, swings.period, feedback, sine, peak)
        self._restart_counters()
        reason = f"it oscillates at {1 / swings.period:.2g} Hz"
        return Alarm(reason, True, has_returned, errors - errors.mean(axis=0), gain, self._limit)

    def _wave(self, swings: Swings | None, gain: Matrix, rule: Rule) -> tuple[Swings, Sine] | None:
        """Return None unless feedback made the swings, as one sustained sine wave, and not probing.

        ``gain`` gives the feedback in units of the limit.
        """
        if swings is None:
            return None
        times, errors = self._since(swings.began_at)
        with np.errstate(all="ignore"):
            feedback = errors @ gain
            if not np.ptp(feedback) >= FEEDBACKS_SHARE * rule.size:
                return None
        sine = oscillation.fit_sine(times, feedback, swings.period)
        return (swings, sine) if sine.is_sustained else None

    def _plain_wave(self, counter: SwingCounter, gain: Matrix) -> tuple[Swings, Sine] | None:
        """Return a slow wave that is so large and so pure that more swings need not be awaited."""
        if counter.rule is not RULES[0]:
            return None
        swings = counter.even_swings(oscillation.PLAIN_SWINGS, more_if_slow=0)
        if swings is None or swings.period <= oscillation.UNHURRIED_PERIOD:
            return None
        wave = self._wave(swings, gain, counter.rule)
        return wave if wave and wave[1].is_plain else None

    def _judge_growth(self, gain: Matrix) -> Alarm | None:
        now, growth = self._now, self._growth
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
