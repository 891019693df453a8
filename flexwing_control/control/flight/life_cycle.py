"""Which gain one loop flies, and the way back from it.

The gains form a stack. The starting gain is at the bottom, above it are the proven gains in order,
and the gain in use is on top. Every step back goes down this stack, and nothing that was merely
estimated can take a gain off it.
"""

import numpy as np

from flexwing_control.control.flight.gain_stages import UNPROVEN, Event, Gain, Source, Stage
from flexwing_control.control.flight.guard.alarm import Alarm
from flexwing_control.control.flight.saved_axis import SavedAxis
from flexwing_control.control.learner import Decision, Standing
from flexwing_control.errors import InputError
from flexwing_control.signals import Matrix

PROBATION_TIME = 10.0  # s: more than one period of a glider's slowest oscillation
#: No gain is adopted for this long after a step back. Each further one doubles it.
FIRST_HOLD = 5.0  # s
MOST_DOUBLINGS = 7
#: A starting gain that still oscillates after this many cuts is not what is wrong.
MOST_CUTS = 2
LONGEST_WAY_BACK = 16  # gains; beyond it the oldest proven one is forgotten


class GainLifeCycle:
    """Counts time in samples of ``period`` seconds. ``flying`` is replaced, never changed."""

    def __init__(self, starting: Matrix, period: float) -> None:
        self.flying = self._starting = starting
        #: The part of ``flying`` that the Riccati node supplied.
        self.riccati: Matrix = np.zeros_like(starting)
        self.proposal: Gain | None = None
        self.saved = SavedAxis()
        #: Appended to here; the owner takes them.
        self.decisions: list[Decision] = []
        self.current = Gain(starting, self.riccati, Source.CONFIGURED, Stage.STARTING)
        self._below: list[Gain] = []
        self._period = period
        self._before: Gain | None = None  # where ``revert`` leads
        self._blend_steps = (self.riccati, self.riccati)
        self._blend_left = self._probation_left = self._hold_left = 0
        self._setbacks = self._cuts = 0
        self._is_past_lowering = False

    @property
    def is_holding(self) -> bool:
        return self._hold_left > 0

    @property
    def is_blending(self) -> bool:
        return self._blend_left > 0

    @property
    def is_on_probation(self) -> bool:
        return self._tested.stage is Stage.PROBATION

    @property
    def has_whole_gain(self) -> bool:
        """A learned gain is whole in itself: a new Riccati part changes only the split of it."""
        return self._tested.is_learned

    @property
    def is_lowered(self) -> bool:
        return self._bottom.stage is Stage.LOWERED

    @property
    def proven(self) -> Matrix:
        """Where setting aside the gain in use would lead."""
        gains = (self.current, *reversed(self._below))
        return next(gain.matrix for gain in gains if gain.stage not in UNPROVEN)

    @property
    def is_exhausted(self) -> bool:
        """Whether the gain in use is a starting gain that lowering did not cure."""
        return (self._is_past_lowering or self._cuts > MOST_CUTS) and not self._below

    @property
    def standing(self) -> Standing:
        incumbent = self.proposal or self.current
        on_trial = incumbent.stage in UNPROVEN and incumbent.is_learned
        return Standing(
            incumbent.matrix,
            is_learned=incumbent.is_learned,
            fallback=self.proven if on_trial else None,
            setbacks=self._setbacks,
            is_holding=self.is_holding,
        )

    def has_unflown(self, source: Source) -> bool:
        return self._tested.source is source and self._tested.stage is Stage.UNFLOWN

    def tick(self, engaged: bool, is_uneasy: bool) -> None:
        """Pass one sample. Probation does not end while the guard is uneasy."""
        if self._hold_left:
            self._hold_left -= 1
        if self._blend_left:
            self._blend()
        gain = self._tested
        if gain.stage is Stage.UNFLOWN and engaged:
            gain.undergo(Event.FLY)
            self._probation_left = self._ticks(PROBATION_TIME)
        elif gain.stage is Stage.PROBATION and not engaged:
            gain.undergo(Event.PAUSE)
        if gain.stage is Stage.PROBATION:
            self._probation_left -= 1
            if self._probation_left <= 0 and not is_uneasy:
                self._prove(gain)

    # The ways in.

    def propose(self, matrix: Matrix, reason: str) -> None:
        self.proposal = Gain(matrix, self.riccati, Source.LEARNED, Stage.PROPOSED)
        self._decide("proposed", reason, matrix)

    def adopt(self, matrix: Matrix, source: Source, blend_time: float, reason: str) -> None:
        """Put a learned or restored gain in use."""
        gain = Gain(matrix, self.riccati, source, Stage.PROPOSED)
        self.proposal, self._before = None, self.current
        self._push(gain, blend_time)
        self._decide("restored" if source is Source.RESTORED else "accepted", reason, matrix)

    def adopt_riccati(self, riccati: Matrix, blend_time: float, on_trust: bool) -> Gain | None:
        """Put a new Riccati part in use, and return the new gain if that makes one."""
        gain = self._tested
        if self.has_whole_gain:
            self.riccati = gain.riccati = riccati
            self._blend_steps = (self._blend_steps[0], 0 * riccati)
            return None
        adapting = self._pop() if self.current.stage is Stage.ADAPTING else None
        whole = gain.matrix - gain.riccati + riccati
        self._push(gain := Gain(whole, riccati, Source.RICCATI, Stage.PROPOSED), blend_time)
        if on_trust:
            gain.undergo(Event.FLY)
            gain.undergo(Event.PROVE)
        if adapting:
            self._below.append(gain)
            self.current = adapting
        return gain

    def adapt(self, matrix: Matrix) -> None:
        """Fly what a learner that tests nothing has made of the gain."""
        if self.current.stage is not Stage.ADAPTING:
            self._below.append(self.current)
            self.current = Gain(matrix, self.riccati, Source.LEARNED, Stage.ADAPTING)
        self.flying = self.current.matrix = matrix

    def halt_blend(self) -> None:
        """Keep the gain where a blend has brought it."""
        if self._blend_left:
            gain, (step, riccati_step) = self._tested, self._blend_steps
            gain.matrix = gain.matrix - self._blend_left * step
            gain.riccati = gain.riccati - self._blend_left * riccati_step
            self._blend_left = 0

    # The ways back.

    def set_aside(self, reason: str, spare_riccati: bool = False) -> bool:
        """Return to the last proven gain, without blame. Returns False if that is in use."""
        in_use = self.current
        while self.current.stage in UNPROVEN and not (
            spare_riccati and self.current.source is Source.RICCATI
        ):
            self._leave(Event.FAULT, reason)
        if self.current is not in_use:
            self._step_back("rolled_back", reason)
        return self.current is not in_use

    def withdraw(self, reason: str) -> None:
        """Blame the gain in use, and return to the one below it."""
        if self._below:
            self._leave(Event.FAIL, reason)
            while self.current.stage in UNPROVEN:
                self._leave(Event.FAIL, reason)
            self._step_back("rolled_back", reason)

    def answer(self, alarm: Alarm) -> bool:
        """Go down the way back as far as an alarm calls for. Returns False at the end of it."""
        was_at_start = not self._below
        if not was_at_start:
            self._leave_for(alarm)
            # There is no time to fly each gain that would do the same, nor to be wrong twice.
            while self._below and (
                alarm.has_returned
                or self.current.stage in UNPROVEN
                or alarm.is_repeated_by(self.current.matrix)
            ):
                self._leave_for(alarm)
            self._step_back("rolled_back", alarm.reason)
        if not alarm.oscillates:
            # Less feedback is no cure for a divergence, but a large upset can look like one.
            return not (was_at_start and alarm.has_returned)
        if self._below or not (was_at_start or alarm.is_repeated_by(self.current.matrix)):
            return True
        if not self._is_past_lowering:
            self._lower(alarm)
        return not self.is_exhausted

    def undo_lowering(self) -> None:
        """Fly the whole starting gain again, and lower it no more."""
        self._raise_start()
        self._is_past_lowering = True
        self._step_back("raised", "lowering the starting gain did not calm the motion")

    def revert(self) -> None:
        """Return to the gain that was in use before the last adopted one."""
        before, reason = self._before, "on request; freeze as well to keep this gain"
        if before is None:
            raise InputError("there is no earlier gain to revert to")
        self._leave(Event.FAIL, "reverted on request")
        if before.stage is Stage.REPLACED:
            self._push(before, blend_time=0.0)
        self._settle()
        self._hold_left = self._ticks(FIRST_HOLD)
        self._decide("reverted", reason, self.flying)

    def reset(self) -> None:
        """Return to the starting gain as configured, with any Riccati part that it has."""
        reason = "reset on request"
        if self.current.is_learned:
            while self.current.is_learned:
                self._leave(Event.FAIL, reason)
            self.saved.withdraw_all(reason)
        if self.is_lowered:
            self._raise_start()
        self._settle()
        self._setbacks = self._hold_left = self._cuts = 0
        self._is_past_lowering = False
        self._decide("reset", "on request; all that was learned is forgotten", self.flying)

    @property
    def _bottom(self) -> Gain:
        return self._below[0] if self._below else self.current

    @property
    def _tested(self) -> Gain:
        """The gain that a blend and a probation are of. An adapting one rides on top of it."""
        return self._below[-1] if self.current.stage is Stage.ADAPTING else self.current

    def _push(self, gain: Gain, blend_time: float) -> None:
        old = self.current
        # A blend that is cut short starts the next from where it had got to.
        change = gain.matrix - old.matrix + self._blend_left * self._blend_steps[0]
        if old.stage in UNPROVEN:
            old.undergo(Event.REPLACE)
        else:
            self._below.append(old)
            if len(self._below) > LONGEST_WAY_BACK:
                del self._below[1]
        gain.undergo(Event.ADOPT)
        self.current = gain
        self._blend_left = ticks = self._ticks(blend_time)
        self._blend_steps = (change / ticks, (gain.riccati - self.riccati) / ticks)
        if not blend_time:
            self._blend()

    def _blend(self) -> None:
        self._blend_left -= 1
        step, riccati_step = self._blend_steps
        gain = self._tested
        has_arrived = not self._blend_left and gain is self.current
        self.flying = gain.matrix if has_arrived else self.flying + step
        self.riccati = self.riccati + riccati_step if self._blend_left else gain.riccati

    def _prove(self, gain: Gain) -> None:
        gain.undergo(Event.PROVE)
        self._setbacks = max(0, self._setbacks - 1)
        self.saved.note_proven(gain)
        self._decide("proven", "it flew its probation without trouble", gain.matrix)

    def _lower(self, alarm: Alarm) -> None:
        start = self.current
        start.undergo(Event.LOWER)
        start.matrix = start.matrix * alarm.cut_for(start.matrix)
        self._cuts += 1
        share = np.abs(start.matrix).max() / np.abs(self._starting).max()
        self._step_back("lowered", f"{alarm.reason}; flying {share:.0%} of the starting gain")

    def _raise_start(self) -> None:
        self._bottom.undergo(Event.RESET)
        self._bottom.matrix = self._starting

    def _pop(self) -> Gain:
        gain, self.current = self.current, self._below.pop()
        return gain

    def _leave(self, event: Event, reason: str) -> None:
        gain = self._pop()
        gain.undergo(event)
        if gain.stage is Stage.WITHDRAWN:
            self.saved.withdraw(gain, reason)

    def _leave_for(self, alarm: Alarm) -> None:
        # If the starting gain would do worse still, the aircraft is to blame, not saved learning.
        is_spared = self.current.source is Source.RESTORED and alarm.is_worse_under(self._starting)
        self._leave(Event.FAULT if is_spared else Event.FAIL, alarm.reason)

    def _step_back(self, action: str, reason: str) -> None:
        self._settle()
        self._hold_left = self._ticks(FIRST_HOLD * 2**self._setbacks)
        self._setbacks = min(self._setbacks + 1, MOST_DOUBLINGS)
        self._decide(action, reason, self.flying)

    def _settle(self) -> None:
        """Fly the gain on top at once: a way back that faded would be too late."""
        self.flying, self.riccati = self.current.matrix, self.current.riccati
        self.proposal = self._before = None
        self._blend_left = 0
        if not self.current.is_learned:
            self.saved.note_return_to_start()

    def _ticks(self, seconds: float) -> int:
        return max(1, round(seconds / self._period))

    def _decide(self, action: str, reason: str, matrix: Matrix) -> None:
        self.decisions.append(Decision(action, reason, matrix))
