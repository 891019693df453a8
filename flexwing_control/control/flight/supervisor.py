"""Judges the incoming states: their freshness, order, rate and values.

``now`` is seconds on a steady clock. Stamps may come from any other clock: they are only ever
compared with each other.
"""

from collections.abc import Mapping
from math import inf, isfinite
from typing import Any

from flexwing_control.control.flight.envelope import HardEnvelope, LearningEnvelope
from flexwing_control.control.flight.faults import STANDS, Fault, Faults
from flexwing_control.control.flight.link_status import NOTHING_WITHHELD
from flexwing_control.control.flight.rate_meter import WINDOW, RateMeter
from flexwing_control.control.flight.rewind import Rewind
from flexwing_control.control.flight.stuck_watch import StuckWatch
from flexwing_control.signals import BAR_JOINTS, NANOSECONDS, STATE_NAMES, Sample

SAMPLES_TO_ENGAGE = 5
MOST_OUTAGES = 2  # in quick succession; each costs a second of fading back in
FEWEST_EVEN = 0.1  # share of steps that must be no gap
RATE_ERROR = 0.15  # by which their mean may differ from the period
#: A learner that bridges gaps takes a step up to the longer of these, in s and in periods.
LONGEST_BRIDGE, MOST_PERIODS_BRIDGED = 0.1, 2.5
#: In periods. Losing a fifth of the states makes the mean step 1.25, and half the rate makes it 2.
LONGEST_MEAN_STEP = 1.6
VELOCITIES = [STATE_NAMES.index(name) for name in "uvw"]


class Supervisor:
    """``bridges_gaps`` is the learners': if set, uneven and lost states are no wrong rate."""

    def __init__(
        self, settings: Mapping[str, Any], faults: Faults, bridges_gaps: bool = False
    ) -> None:
        self._faults = faults
        self._period_ns = NANOSECONDS / settings["rate"]
        self._bridges_gaps = bridges_gaps
        self._longest_bridge = max(LONGEST_BRIDGE * settings["rate"], MOST_PERIODS_BRIDGED)
        self._timeout: float = settings["state_timeout"]
        self._slowest: float = min(settings["min_rate"], settings["rate"] / 2)
        self._sensors = StuckWatch(settings["stuck_time"], faults)
        self._envelope = LearningEnvelope(settings)
        self._hard_envelope = HardEnvelope(settings)
        #: A real aircraft is held to the hard envelope.
        self.is_hardware: bool = settings["hardware"]
        #: A simulated one has nobody to hand it to, and its states are as steady as the computer.
        self.has_pilot: bool = self.is_hardware or not settings["simulated"]
        #: Of u, v and w, by a link that is fading a step in. The envelopes see it all the same.
        self.withheld_velocity = NOTHING_WITHHELD

        self.stamp_ns: int | None = None  # of the last good sample
        self._first_stamp_ns = 0
        self.heard_at = -inf  # when that arrived
        self.silence = inf  # s between the last two good samples
        self.step = inf  # s between their stamps
        self.follows_previous = False
        #: That step in periods, or None if no learner should bridge it.
        self.periods: float | None = None
        self.rate = 0.0
        self.accepted = self.dropped = self.gaps = 0
        self._streak = 0
        self._rewind = Rewind()
        self._meter = RateMeter()
        self._gaps_before = 0  # this window
        self._outages = 0
        self._silent_since = self._flowing_since = -inf  # of the last outage
        self._even_time = 0.0  # the window's steps that were no gap, summed
        self._bridged_steps, self._bridged_periods = 0, 0.0  # this window
        faults.reasons[Fault.NO_STATE] = "no state has arrived yet"  # not an event: nothing changed

    @property
    def stamps(self) -> tuple[int, int] | None:
        """Those of the first and the last good sample."""
        return None if self.stamp_ns is None else (self._first_stamp_ns, self.stamp_ns)

    def admit(self, sample: Sample, now: float) -> bool:
        """Say whether to fly on a sample. This runs before the command, so it is kept short."""
        stamp_ns, state, bar = sample
        if not state:
            return self._drop("a state lacked one of the six named entries", now)
        if not isfinite(sum(state) + (sum(bar) if bar else 0.0)):
            values = zip([*STATE_NAMES, *BAR_JOINTS], state + (bar or []), strict=False)
            names = [name for name, value in values if not isfinite(value)]
            return self._drop(f"{', '.join(names) or 'a state'} was not finite", now)
        if self.stamp_ns is None or not (stamp_ns or self.stamp_ns):  # first, or never stamped
            step_ns = (now - self.heard_at) * NANOSECONDS
        else:
            step_ns = stamp_ns - self.stamp_ns
            if step_ns <= 0 and not self._clock_was_rewound(stamp_ns, -step_ns, now):
                kind = "out of order" if step_ns else "repeated"
                return self._drop(f"a state's stamp was {kind}", now)
        if self._sensors.is_stuck(state, now, self.is_hardware):
            self.dropped += 1
            return False
        self.follows_previous = abs(step_ns - self._period_ns) < self._period_ns / 2
        self.step = step_ns / NANOSECONDS
        if self.stamp_ns is None or stamp_ns < self._first_stamp_ns:
            self._first_stamp_ns = stamp_ns
        self.stamp_ns = stamp_ns
        self.silence = now - self.heard_at
        if self.silence > self._timeout and self.accepted:
            self._count_outage(now)
            self._flowing_since = now
        self.heard_at = now
        self.periods = periods = step_ns / self._period_ns
        if not self.follows_previous:
            if has_jumped := abs(self.step - self.silence) > WINDOW:
                self._report_briefly(Fault.CLOCK_JUMP, f"stamps jumped by {self.step:+.3g} s", now)
            if (
                has_jumped
                or self.silence > self._timeout
                or not 0 < periods <= self._longest_bridge
            ):
                self.periods = None
        return True

    def review(self, state: list[float], now: float) -> None:
        """Finish with an admitted sample, after its command has left."""
        self.accepted += 1
        self._streak += 1
        self._rewind.rising = 0
        if self.follows_previous:
            self._even_time += self.step
        elif self.accepted > 1:
            self.gaps += 1
        if self.periods:
            self._bridged_steps += 1
            self._bridged_periods += self.periods
        if self.silence > self._timeout:
            self._streak = 1
            self._faults.clear(Fault.NO_STATE)
        self._check_envelopes(state, now)
        if self._meter.completes_window(now):
            self._check_rate(now)
        self._faults.expire(now)

    def is_stale(self, now: float) -> bool:
        return now - self.heard_at > self._timeout

    def report_stale(self, now: float) -> None:
        self.rate = 0.0
        self._faults.report(Fault.NO_STATE, f"no good state for over {self._timeout:g} s")
        self._count_outage(now)

    def objection_to_engaging(self, now: float) -> str | None:
        if objection := self._faults.objection_to_engaging():
            return objection
        if self.is_stale(now) or self._streak < SAMPLES_TO_ENGAGE:
            return "states are not yet arriving steadily"
        return self._hard_envelope.latest_breach

    def _check_envelopes(self, state: list[float], now: float) -> None:
        if any(self.withheld_velocity):
            state = list(state)
            for index, part in zip(VELOCITIES, self.withheld_velocity, strict=True):
                state[index] += part
        if reason := self._envelope.breach(state):
            self._report_briefly(Fault.ENVELOPE, reason, now)
        if self.is_hardware and (reason := self._hard_envelope.lasting_breach(state, now)):
            self._report_briefly(Fault.HARD_ENVELOPE, reason, now)

    def _count_outage(self, now: float) -> None:
        """Count it once, whether the watchdog saw it first or the next state did."""
        if self._silent_since != self.heard_at:
            follows_another = self.heard_at - self._flowing_since < STANDS
            self._outages = self._outages + 1 if follows_another else 1
            self._silent_since = self.heard_at
        if self._outages > MOST_OUTAGES:
            self._report_unsteady(f"states have stopped {self._outages} times in a row", now)

    def _report_unsteady(self, reason: str, now: float) -> None:
        if self.has_pilot:
            self._faults.report(Fault.UNSTEADY_STATES, reason, until=now + STANDS)

    def _drop(self, reason: str, now: float) -> bool:
        self.dropped += 1
        self._report_briefly(Fault.BAD_SAMPLE, reason, now)
        return False

    def _report_briefly(self, fault: Fault, reason: str, now: float) -> None:
        self._faults.report(fault, reason, until=now + WINDOW)

    def _clock_was_rewound(self, stamp_ns: int, behind_ns: float, now: float) -> bool:
        # A short step back catches up by itself before the states count as stopped.
        is_far = behind_ns > self._timeout * NANOSECONDS / 2
        if not (is_far and self._rewind.is_confirmed_by(stamp_ns)):
            return False
        self._report_briefly(Fault.CLOCK_JUMP, "stamps jumped back", now)
        return True

    def _check_rate(self, now: float) -> None:
        meter, samples = self._meter, self._meter.count
        even = samples - (self.gaps - self._gaps_before)
        even_time, self._even_time, self._gaps_before = self._even_time, 0.0, self.gaps
        mean_step = self._bridged_periods / max(self._bridged_steps, 1)
        self._bridged_steps, self._bridged_periods = 0, 0.0
        if meter.usual_rate < self._slowest:
            self._report_unsteady(_too_slow(meter.usual_rate), now)
        if meter.elapsed > 2 * WINDOW:
            return  # the window held an outage, which is a fault of its own
        self.rate = samples / meter.elapsed
        self._faults.set(
            Fault.SLOW_RATE, _too_slow(self.rate) if self.rate < self._slowest else None
        )
        expected = NANOSECONDS / self._period_ns
        is_off = (
            even < FEWEST_EVEN * samples or abs(even_time * expected - even) > RATE_ERROR * even
        )
        if is_off and not (self._bridges_gaps and 1 - RATE_ERROR <= mean_step <= LONGEST_MEAN_STEP):
            self._faults.report(
                Fault.WRONG_RATE,
                f"stamps are not 1/{expected:g} s apart, so nothing can be learned; "
                f"set rate to that of the states (about {self.rate:.0f} Hz)",
            )
        else:
            self._faults.clear(Fault.WRONG_RATE)


def _too_slow(rate: float) -> str:
    return f"states arrive at {rate:.3g} Hz, too slowly to fly on"
