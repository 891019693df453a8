"""The default learner: value iteration on a critic fitted to measured transitions.

This file holds the policy: when to probe, to accept and to retreat. The parts are
beside it. Most ticks only append to a list. A few ticks in each block handle its samples,
and a review takes one small slice of each of the others.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from flexwing_control.control.checks import as_matrix
from flexwing_control.control.learner import Decision, Learner, Problem
from flexwing_control.control.learners.least_squares.accept.gain_test import Incumbent, Verdict
from flexwing_control.control.learners.least_squares.custody import Custody
from flexwing_control.control.learners.least_squares.design.critic import temporal_difference
from flexwing_control.control.learners.least_squares.identify.change_detector import ChangeDetector
from flexwing_control.control.learners.least_squares.identify.memory import Memory
from flexwing_control.control.learners.least_squares.probing import Probe, strength_for
from flexwing_control.control.learners.least_squares.review import Reviewer
from flexwing_control.control.learners.least_squares.timing import Timing, Unsupported
from flexwing_control.errors import InputError
from flexwing_control.signals import Matrix

#: The gain is known once it is expected to cost no more than this share above the optimum.
KNOWN = 1e-3
#: In air too rough for that, probing any longer costs more than a better gain could save.
LONGEST_PROBING = 120.0  # s
BLEND_TIME, URGENT_BLEND_TIME = 1.0, 0.2  # s


class LeastSquaresLearner(Learner):
    """With ``apply_gains`` false, gains are only proposed until ``accept`` is called."""

    def __init__(self, problem: Problem, apply_gains: bool = True) -> None:
        super().__init__(problem)
        inputs, states = problem.gain.shape
        self._apply_gains = apply_gains
        timing = self._timing = Timing(problem.dt)
        rng = np.random.default_rng(problem.seed)
        self._probe = Probe(problem.probe, timing, rng)
        self._memory = Memory(states, inputs, timing)
        self._reviewer = Reviewer(problem, timing, self._memory, rng)
        self._detector = ChangeDetector(timing.block, problem.limit)
        self._custody = Custody(problem, timing)

        self._tick = 0  # within the block
        self._chores = {
            0: self._plan_probing,
            1: self._remember,
            2: self._watch_for_change,
            3: self._judge_flight,
            4: self._plan_review,
        }
        self._probe_block = self._probe.silence
        self._previous: Sequence[float] | None = None
        self._transitions: list[float] = []  # the block's rows [z⁺, z, u], end to end
        self._breaks: list[int] = []
        self._flown: list[float] = []  # the block's rows [error, command], end to end
        self._is_flying = False

        self._proposal: Matrix | None = None
        self._refusals: set[str] = set()
        self._probing_blocks_left = timing.blocks(LONGEST_PROBING)
        self._worth_saving = False
        self.status = "learning"

    @property
    def bellman_error(self) -> float:
        if not len(self._memory.latest) or not self.critic.any():
            return 0.0
        with np.errstate(all="ignore"):
            error = temporal_difference(
                self.critic, self.problem, self.gain, self._memory.latest[-1]
            )
        return error if math.isfinite(error) else 0.0

    def observe(
        self,
        z: Sequence[float],
        applied: Sequence[float],
        error: Sequence[float],
        command: Sequence[float] | None,
    ) -> None:
        if self._previous is not None:
            self._transitions += (*z, *self._previous, *applied)
        self._previous = tuple(z)
        self._is_flying = command is not None
        if command is not None:
            self._flown += (*error, *command)
        if self._custody.ticks_to_blend:
            self._custody.blend()
            self.gain = self._custody.flying
        self._tick = tick = (self._tick + 1) % self._timing.block
        if tick in self._chores or self._reviewer.is_busy:
            with np.errstate(all="ignore"):
                self._chores.get(tick, self._advance_review)()
        self.probing = self._probe_block[tick]

    def interrupt(self) -> None:
        if self._previous is not None:
            self._previous = None
            self._breaks.append(len(self._transitions) // self._memory.width)

    def set_baseline(self, baseline: Matrix) -> None:
        self.baseline = baseline
        self._custody.move_start(self.problem.gain + baseline)
        self.gain = self._custody.flying

    def fall_back(self, reason: str) -> None:
        self.interrupt()
        self._silence()
        if self._custody.probation.is_running:
            self._roll_back(reason)

    def freeze(self, frozen: bool) -> None:
        self.frozen = frozen
        if frozen:
            self._custody.halt_blend()
            self._reviewer.cancel()
            self._silence()
        self._update_status()

    def reset(self) -> None:
        self._custody.reset()
        self._transitions, self._breaks = [], []
        self._relearn(self._memory.end, changed=False)
        self.critic = np.zeros_like(self.critic)
        self._announce("reset", "on request; all that was learned is forgotten")

    def revert(self) -> None:
        if not self._custody.revert():
            raise InputError("there is no earlier gain to revert to")
        self._announce("reverted", "on request; freeze as well to keep this gain")

    def accept(self) -> None:
        if self._proposal is None:
            raise InputError("no gain has been proposed")
        self._adopt(self._proposal, "accepted", "the proposal, on request")

    def export(self) -> dict[str, Any] | None:
        # After a rollback this is the gain returned to, which replaces the failed one on disk.
        return {"gain": self._custody.target.tolist()} if self._worth_saving else None

    def restore(self, saved: dict[str, Any]) -> None:
        gain = as_matrix("saved gain", saved.get("gain"), self.gain.shape).copy()
        self._adopt(gain, "restored", "from saved learning; on probation")

    def conclude(self) -> Decision:
        """Review the data now and in full, and return the best gain, or why there is none.

        This takes many ticks' worth of time, so it is for recorded flight only.
        """
        with np.errstate(all="ignore"):
            self._remember()
            try:
                verdict = self._reviewer.judge_now(self._incumbent, self.names)
                self._act_on(verdict)
                weakest = self.names[self._reviewer.least_excited]
                reason = f"{verdict.reason}; {weakest} has the least excitation"
            except Unsupported as objection:
                reason = str(objection)
        if self._proposal is None and not self._custody.has_accepted and not self.converged:
            return Decision("rejected", reason)
        self._worth_saving = True
        merit = self._reviewer.compare(self._in_use, self.problem.gain + self.baseline)
        return Decision("accepted", merit, self._in_use)

    @property
    def _in_use(self) -> Matrix:
        """What a new gain must beat."""
        return self._custody.target if self._proposal is None else self._proposal

    @property
    def _incumbent(self) -> Incumbent:
        is_learned = self._proposal is not None or self._custody.has_accepted
        return Incumbent(self._in_use, self._custody.stride, is_learned)

    def _plan_probing(self) -> None:
        level = 0.0
        wanted = self._is_flying and not (self.frozen or self.converged)
        if wanted and self._probing_blocks_left and self.problem.probe.any():
            level = strength_for(self._reviewer.noise_range)
            self._probing_blocks_left -= 1
            if not self._probing_blocks_left:
                self._decide("probing_stopped", "in this air, more would cost more than it tells")
        self._probe_block = self._probe.next_block(level, quick=self._reviewer.is_faint)

    def _remember(self) -> None:
        estimate = self._reviewer.estimate
        transitions = np.array(self._transitions, dtype=float).reshape(-1, self._memory.width)
        self._memory.add(transitions, self._breaks, estimate.dynamics if estimate else None)
        self._transitions, self._breaks = [], []

    def _watch_for_change(self) -> None:
        estimate = self._reviewer.estimate
        # A false alarm costs little once the gain is known, and all the data when it is not.
        if estimate and self._detector.alarms(estimate, self._memory, keen=self.converged):
            self._start_over(self._detector.onset)
            self._decide("change_detected", "the flight no longer fits what was learned")
        elif self.converged and self._memory.was_jolted:
            # Whatever jolted the aircraft may have changed it, by too little to raise the alarm.
            self._start_over((self._memory.latest_breaks() or [self._memory.end])[-1])
            self._decide("checking", "the state jumped; learning afresh, in case of a change")

    def _start_over(self, first_row: int) -> None:
        # A gain that was accepted or proven for the old aircraft may be unsafe on the new one.
        self._custody.halt_blend()
        self._custody.retreat_to_here()
        self._relearn(first_row, changed=True)

    def _judge_flight(self) -> None:
        if not self._flown:
            return
        flown = np.array(self._flown, dtype=float).reshape(-1, len(self.critic))
        self._flown = []
        probation = self._custody.probation
        if complaint := probation.complaint(flown):
            self._roll_back(complaint)
        elif probation.is_served:
            self._custody.prove()
            self._decide("proven", "it flew its probation without trouble", self._custody.target)

    def _plan_review(self) -> None:
        self._custody.count_block()
        if not (self.frozen or self.converged):
            self._reviewer.plan(self._incumbent, self.names)
        self._update_status()

    def _advance_review(self) -> None:
        try:
            if verdict := self._reviewer.advance():
                self._act_on(verdict)
        except Unsupported as objection:
            self._refuse(str(objection))

    def _act_on(self, verdict: Verdict) -> None:
        self.critic = verdict.critic
        custody = self._custody
        on_trial = custody.probation.is_running and custody.has_retreat and self._proposal is None
        if on_trial and verdict.is_urgent and self._reviewer.finds_stable(custody.proven):
            self._roll_back("the data show that it destabilises the aircraft")
        elif verdict.gain is None and verdict.regret < KNOWN:
            self.converged = True
            reason = f"within about {verdict.regret:.3%} of the optimal cost; probing stops"
            self._decide("converged", reason, self._in_use)
        elif verdict.gain is None:
            self._refuse(verdict.reason)
        elif custody.is_holding and not verdict.is_urgent:
            self._refuse("holding the gain for a while after stepping back from another")
        elif self._apply_gains:
            self._adopt(verdict.gain, "accepted", verdict.reason, verdict.is_urgent)
        else:
            self._proposal = verdict.gain
            self._decide("proposed", verdict.reason, verdict.gain)

    def _adopt(self, gain: Matrix, action: str, reason: str, urgent: bool = False) -> None:
        blend_time = URGENT_BLEND_TIME if urgent else BLEND_TIME
        self._custody.adopt(gain, blend_time if self._is_flying else 0.0)
        if not self._reviewer.finds_stable(self._custody.proven):
            self._custody.has_retreat = False
        self._worth_saving = True
        self._announce(action, reason)

    def _roll_back(self, reason: str) -> None:
        if self._custody.has_retreat:
            self._custody.roll_back()
            self._announce("rolled_back", reason)
        else:
            self._custody.probation.end()
            self._custody.probation.begin()
            self._refuse("not rolling back, as the last proven gain destabilises the aircraft")

    def _relearn(self, first_row: int, changed: bool) -> None:
        self._memory.forget_before(first_row)
        self._reviewer.start_afresh(changed)
        self._proposal, self.converged = None, False
        self._probing_blocks_left = self._timing.blocks(LONGEST_PROBING)
        self._refusals.clear()

    def _silence(self) -> None:
        self._probe.cut()
        self._probe_block = self._probe.silence
        self.probing = self._probe_block[0]

    def _refuse(self, reason: str) -> None:
        """Give each kind of reason once for each gain."""
        kind = "".join(filter(str.isalpha, reason))
        if kind not in self._refusals:
            self._refusals.add(kind)
            self._decide("rejected", reason)

    def _announce(self, action: str, reason: str) -> None:
        """Take up custody's new gain. All that was said or begun about the old one is void."""
        self.gain = self._custody.flying
        self._proposal, self.converged = None, False
        self._reviewer.cancel()
        self._refusals.clear()
        self._decide(action, reason, self._custody.target)

    def _decide(self, action: str, reason: str, gain: Matrix | None = None) -> None:
        self.decisions.append(Decision(action, reason, gain))
        self._update_status()

    def _update_status(self) -> None:
        states = (
            ("frozen", self.frozen),
            ("proposing", self._proposal is not None),
            ("probation", self._custody.probation.is_running and self._is_flying),
            ("converged", self.converged),
            ("probing", self._probe.is_sounding),
        )
        self.status = next((name for name, holds in states if holds), "learning")
