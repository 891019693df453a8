"""One feedback loop: a learner, the life cycle of its gain, and the guard over both."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import count
from math import isfinite
from operator import mul
from typing import Any

from flexwing_control.control.checks import as_matrix
from flexwing_control.control.flight.gain_stages import Source, Stage
from flexwing_control.control.flight.guard.alarm import Alarm
from flexwing_control.control.flight.guard.guard import Guard
from flexwing_control.control.flight.life_cycle import GainLifeCycle
from flexwing_control.control.flight.output import saturate
from flexwing_control.control.flight.reviews import ReviewSchedule
from flexwing_control.control.flight.riccati_supply import RiccatiSupply
from flexwing_control.control.flight.saved_axis import SavedAxis
from flexwing_control.control.learner import Candidate, Decision, Knowledge, Learner, judged_period
from flexwing_control.errors import InputError
from flexwing_control.signals import Matrix

BLEND_TIME, URGENT_BLEND_TIME = 1.0, 0.2  # s


class UnflyableOutput(ValueError):
    """A learner gave a gain or a probing signal that is not finite, or has the wrong shape."""


class Loop:
    """For each sample call ``command``, send that, and then call ``advance`` and ``learn``.

    With ``apply_gains`` false, a learner's gains are only proposed until ``accept`` is called.
    """

    def __init__(self, learner: Learner, guard: Guard | None, apply_gains: bool = True) -> None:
        self.learner = learner
        self.period = judged_period(learner.problem.dt)
        self.gains = GainLifeCycle(learner.gain, self.period)
        self.riccati = RiccatiSupply(self.gains, guard)
        self.reviews = ReviewSchedule(self.period)
        self.frozen = False
        #: Set by the owner while a fault forbids learning.
        self.paused = False
        #: Set by the owner during a commanded turn, whose growing motion is no gain's fault.
        self.is_turning = False
        #: Set while the trouble lasts and no gain is left to step back to. The owner hands back.
        self.lost_control: str | None = None
        #: What the learner raised. It is not called again until a reset.
        self.learner_error: Exception | None = None
        self._guard = guard
        self._apply_gains = apply_gains
        self._is_flying = self._had_feedback = False
        self._limits: list[float] = learner.problem.limit.tolist()
        self._silence = [0.0] * len(self._limits)
        self._was_holding = False
        self._rows_of: Matrix | None = None
        self._rows: list[tuple[int, list[float], float]] = []  # each input's index, gain and limit

    @property
    def gain(self) -> Matrix:
        """The gain that the next command will use."""
        return self.gains.flying

    @property
    def probing(self) -> Sequence[float]:
        return self._silence if self.frozen or self.learner_error else self.learner.probing

    @property
    def status(self) -> str:
        states = (
            ("failed", self.learner_error),
            ("frozen", self.frozen and self.learner.status != "fixed"),
            ("proposing", self.gains.proposal),
            ("probation", self.gains.current.stage is Stage.PROBATION and self.learner.tests_gains),
        )
        return next((name for name, holds in states if holds), self.learner.status)

    @property
    def knowledge(self) -> Knowledge:
        """A learner that has failed no longer follows the gain, so its claims are void."""
        return Knowledge() if self.learner_error else self.learner.knowledge

    @property
    def is_diverging(self) -> bool:
        guard = self._guard
        if self.lost_control or guard is None:
            return self.lost_control is not None
        return guard.has_diverged or (guard.sees_growth and not self.is_turning)

    def take_decisions(self) -> list[Decision]:
        decisions, self.gains.decisions = self.gains.decisions, []
        return decisions

    def command(self, error: Sequence[float], probing: bool = True) -> list[float]:
        """Return sat(gain @ error + probe), in plain floats: numpy is slower at this size."""
        if (gain := self.gains.flying) is not self._rows_of:
            self._rows_of = gain
            self._rows = list(zip(count(), gain.tolist(), self._limits, strict=False))
        probe = self.probing if probing else self._silence
        return [
            saturate(sum(map(mul, row, error), probe[index]), limit)
            for index, row, limit in self._rows
        ]

    def advance(
        self, error: Sequence[float], command: Sequence[float] | None, elapsed: float, upset: bool
    ) -> None:
        """Guard one sample, and move the gain's life on. ``command`` is None if another flies.

        While the aircraft is ``upset``, no gain is proven and no Riccati gain comes in.
        """
        gains, guard = self.gains, self._guard
        self._is_flying = command is not None
        if self.lost_control and guard and not (guard.is_alarmed or self._is_out_of_gains):
            self.lost_control = None
        if guard and command is None:
            guard.remember(error, elapsed)
        elif guard and command is not None:
            if self.is_turning:
                guard.note_turn()
            if alarm := guard.watch(error, command, gains.flying, elapsed):
                self._answer(alarm, guard)
            elif guard.finds_no_cure() and gains.current.stage is Stage.LOWERED:
                self._give_up_lowering("it oscillates whatever the gain")
        if self.riccati.is_waiting and not (self.frozen or upset):
            self.riccati.offer(BLEND_TIME)
            self._tell_learner()
        on_probation = gains.is_on_probation
        gains.tick(self._is_flying, on_probation and (upset or bool(guard and guard.is_uneasy)))
        if gains.flying is not self.learner.gain or gains.is_holding != self._was_holding:
            self._tell_learner()

    def learn(
        self,
        z: Sequence[float],
        applied: Sequence[float],
        error: Sequence[float],
        command: Sequence[float] | None,
        since_previous: float = 1.0,
    ) -> None:
        """Give the learner a sample, as ``Learner.observe`` describes it, and take its answer."""
        learner, reviews = self.learner, self.reviews
        if self.learner_error:
            return
        learner.since_previous, learner.is_diverging = since_previous, self.is_diverging
        try:
            if reviews.pending:
                reviews.answer(learner)
            learner.observe(z, applied, error, command)
            if learner.review:
                reviews.collect(learner)
            if len(learner.probing) != len(self._limits) or not isfinite(sum(learner.probing)):
                raise UnflyableOutput("its probing signal is not one finite number for each input")
            if learner.gain is not self.gains.flying:
                self._take_adapted_gain()
            if learner.decisions:
                self.gains.decisions += learner.decisions
                learner.decisions.clear()
            if learner.tests_gains and (learner.candidate or learner.objection):
                self._hear_learner()
        except Exception as error_raised:  # whatever it is, the aircraft must still be flown
            self._fail(error_raised)

    def interrupt(self) -> None:
        """Note that the next sample does not follow the previous one."""
        self._call(self.learner.interrupt)

    def step_back(self, trouble: str) -> None:
        """Stop probing, and fly the last proven gain that had no part in the trouble."""
        self._call(self.learner.fall_back, trouble)
        self._withdraw_if_suspect(trouble)
        self._set_aside(trouble)

    def engage(self) -> None:
        self.riccati.rehearse()
        self._restart_guard()
        self._tell_learner()

    def disengage(self, trouble: str | None) -> None:
        """Someone else flies from here, because of ``trouble`` or else on request."""
        self._is_flying = False
        if self._guard is None:
            return
        self._withdraw_if_suspect(trouble)
        if trouble:
            self._call(self.learner.fall_back, trouble)
            # A Riccati gain may be all the feedback that there is. Its probation starts afresh.
            self.gains.set_aside(trouble, spare_riccati=True)
        self._restart_guard()
        self._tell_learner()

    def supply_riccati(self, gain: Matrix, at_once: bool) -> None:
        self.riccati.take(gain)
        if self.frozen and self.riccati.is_waiting:
            reason = "the gain from riccati_node waits until the freeze ends"
            self.gains.decisions.append(Decision("held", reason))
        elif at_once and self.riccati.is_waiting:
            self.riccati.offer(blend_time=0.0)
            self._tell_learner()

    def freeze(self, frozen: bool) -> None:
        """Hold the gain, wherever it came from, and stop probing. The ways back stay open."""
        self.frozen = frozen
        if frozen:
            self.gains.halt_blend()
        self._call(self.learner.freeze, frozen)
        self._tell_learner()

    def reset(self) -> None:
        self.learner_error = self.lost_control = None
        self._had_feedback = False
        self.gains.reset()
        self.riccati.offer_again()
        self._restart_guard()
        self.learner.aircraft = None
        self._call(self.learner.reset)
        self._tell_learner()

    def revert(self) -> None:
        self.gains.revert()
        self._restart_guard()
        self._tell_learner()

    def accept(self) -> None:
        if self.gains.proposal is None:
            raise InputError("no gain has been proposed")
        self._adopt(Candidate(self.gains.proposal.matrix, "the proposal, on request"))

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Take an axis of a saved-learning file."""
        if not self.learner.tests_gains:
            raise InputError("only the least_squares learner flies saved learning")
        if "aircraft" in saved:
            self._call(self._recall, saved["aircraft"])
        if "gain" in saved or saved.keys().isdisjoint(("withdrawn", "aircraft")):
            gain = as_matrix("saved gain", saved.get("gain"), self.gain.shape).copy()
            self._adopt(Candidate(gain, "from saved learning; on probation"), Source.RESTORED)
        self.gains.saved = SavedAxis(saved)

    def export(self) -> dict[str, Any]:
        """Return what ``restore`` takes. It is empty if nothing has been learned."""
        aircraft = self.learner.aircraft
        return self.gains.saved.export() | ({"aircraft": aircraft} if aircraft else {})

    def _recall(self, aircraft: Any) -> None:
        try:
            if not isinstance(aircraft, dict):
                raise InputError("it is not a JSON object")
            self.learner.recall(aircraft)
        except InputError as refusal:
            reason = f"what was saved about the aircraft is unusable: {refusal}"
            self.gains.decisions.append(Decision("refused", reason))
        else:  # it stays in the file until the learner knows better
            self.learner.aircraft = self.learner.aircraft or aircraft

    @property
    def _is_out_of_gains(self) -> bool:
        return self.gains.is_exhausted or (self._had_feedback and not self.gains.flying.any())

    def _answer(self, alarm: Alarm, guard: Guard) -> None:
        is_fresh_divergence = not (alarm.oscillates or guard.is_ringing_on)
        if is_fresh_divergence and self.gains.current.stage is Stage.LOWERED:
            self._give_up_lowering("it oscillates on the whole gain, and diverges on less")
        elif not self.gains.answer(alarm):
            self._lose_control(alarm.reason)

    def _give_up_lowering(self, trouble: str) -> None:
        self.gains.undo_lowering()
        self._lose_control(trouble)

    def _lose_control(self, trouble: str) -> None:
        if not self.lost_control:
            self.lost_control = f"{trouble}, and no gain is left to step back to"
            self.gains.decisions.append(Decision("lost_control", self.lost_control))

    def _take_adapted_gain(self) -> None:
        gains, learner = self.gains, self.learner
        gain = learner.gain
        if gain.shape != gains.flying.shape or not isfinite(sum(gain.ravel().tolist())):
            raise UnflyableOutput("its gain is not a finite matrix of the starting gain's shape")
        if self.frozen or (self._guard and (self.paused or gains.is_holding)):
            learner.gain = gains.flying
        else:
            gains.adapt(gain)

    def _hear_learner(self) -> None:
        gains, learner = self.gains, self.learner
        candidate, objection = learner.candidate, learner.objection
        learner.candidate = learner.objection = None
        if objection:
            self._set_aside(objection)
        if candidate is None:
            return
        candidate = replace(candidate, gain=as_matrix("its gain", candidate.gain, self.gain.shape))
        obstacle = "it came with an objection" if objection else self._obstacle_to(candidate)
        if obstacle:
            reason = f"a new gain was passed over, because {obstacle}"
            gains.decisions.append(Decision("rejected", reason, candidate.gain))
        elif self._apply_gains:
            self._adopt(candidate)
        else:
            gains.propose(candidate.gain, candidate.reason)
            self._tell_learner()

    def _obstacle_to(self, candidate: Candidate) -> str | None:
        """An estimate undoes a step back only if the way back has ended in a divergence."""
        if self.frozen:
            return "learning is frozen"
        if self.paused:
            return "a fault forbids learning"
        is_at_start = self.gains.current.source is Source.CONFIGURED
        needs_rescue = self.lost_control or (is_at_start and self.is_diverging)
        if self.gains.is_holding and not (candidate.is_urgent and needs_rescue):
            return "the gain is held for a while after a step back"
        return None

    def _adopt(self, candidate: Candidate, source: Source = Source.LEARNED) -> None:
        blend_time = URGENT_BLEND_TIME if candidate.is_urgent else BLEND_TIME
        self.gains.adopt(candidate.gain, source, blend_time * self._is_flying, candidate.reason)
        if source is Source.LEARNED and not self._is_flying:
            self.gains.saved.note_unflown(candidate.gain.tolist())
        if candidate.is_urgent and self._guard and self._guard.is_uneasy:
            self._restart_guard()
        self._tell_learner()

    def _withdraw_if_suspect(self, trouble: str | None) -> None:
        """The guard will not get to finish its judgement."""
        guard, in_use = self._guard, self.gains.current
        if guard and guard.is_swinging:
            self.gains.withdraw(f"it was oscillating; {trouble or 'disengaged on request'}")
        elif guard and trouble and guard.is_building_up and not self.is_turning:
            self.gains.withdraw(f"its motion was building up; {trouble}")
        if self.gains.current is not in_use:
            self._restart_guard()

    def _set_aside(self, reason: str) -> None:
        if self.gains.set_aside(reason):
            self._restart_guard()
        self._tell_learner()

    def _restart_guard(self) -> None:
        """The motion so far is not of the making of the gain that flies from here."""
        if self._guard:
            self._guard.forget()

    def _tell_learner(self) -> None:
        gains, learner = self.gains, self.learner
        self._was_holding = gains.is_holding
        if gains.riccati is not learner.baseline:
            self._call(learner.set_baseline, gains.riccati)
        learner.gain = gains.flying
        if learner.tests_gains:
            learner.standing = gains.standing
        if gains.flying.any():
            self._had_feedback = True
        elif self._had_feedback and self._guard:  # a bar held at trim flies nothing
            self._lose_control("the gain is now zero")

    def _call(self, method: Callable[..., None], *arguments: object) -> None:
        if not self.learner_error:
            try:
                method(*arguments)
            except Exception as error:
                self._fail(error)

    def _fail(self, error: Exception) -> None:
        self.learner_error = error
        reason = f"the learner raised {error!r:.200}"
        self.gains.decisions.append(Decision("failed", reason))
        self._set_aside(reason)
