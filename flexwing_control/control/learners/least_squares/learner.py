"""The default learner: value iteration on a critic fitted to measured transitions.

This file holds the policy: when to probe, and when to offer a gain. The parts are beside it.
Most ticks only append to a list. A few ticks in each block handle its samples,
and a review takes one small slice of each of the others.
"""

import math
from collections.abc import Sequence

import numpy as np

from flexwing_control.control.learner import Candidate, Decision, Learner, Problem
from flexwing_control.control.learners.least_squares.accept.gain_test import Incumbent, Verdict
from flexwing_control.control.learners.least_squares.design.critic import temporal_difference
from flexwing_control.control.learners.least_squares.identify.change_detector import ChangeDetector
from flexwing_control.control.learners.least_squares.identify.memory import Memory
from flexwing_control.control.learners.least_squares.probing import Probe, strength_for
from flexwing_control.control.learners.least_squares.review import Reviewer
from flexwing_control.control.learners.least_squares.timing import Timing, Unsupported
from flexwing_control.signals import Matrix

#: The gain is known once it is expected to cost no more than this share above the optimum.
KNOWN = 1e-3
#: In air too rough for that, probing any longer costs more than a better gain could save.
LONGEST_PROBING = 120.0  # s


class LeastSquaresLearner(Learner):
    tests_gains = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        inputs, states = problem.gain.shape
        timing = self._timing = Timing(problem.dt)
        rng = np.random.default_rng(problem.seed)
        self._probe = Probe(problem.probe, timing, rng)
        self._memory = Memory(states, inputs, timing)
        self._reviewer = Reviewer(problem, timing, self._memory, rng)
        self._detector = ChangeDetector(timing.block, problem.limit)

        self._tick = 0  # within the block
        self._chores = {
            0: self._plan_probing,
            1: self._remember,
            2: self._watch_for_change,
            3: self._update_status,
            4: self._plan_review,
        }
        self._probe_block = self._probe.silence
        self._previous: Sequence[float] | None = None
        self._transitions: list[float] = []  # the block's rows [z⁺, z, u], end to end
        self._breaks: list[int] = []
        self._is_flying = False

        self._judged_against = problem.gain
        self._refusals: set[str] = set()
        self._probing_blocks_left = timing.blocks(LONGEST_PROBING)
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
        if self.standing.gain is not self._judged_against:
            self._note_new_gain()
        self._tick = tick = (self._tick + 1) % self._timing.block
        if tick in self._chores or self._reviewer.is_busy:
            with np.errstate(all="ignore"):
                self._chores.get(tick, self._advance_review)()
        self.probing = self._probe_block[tick]

    def interrupt(self) -> None:
        if self._previous is not None:
            self._previous = None
            self._breaks.append(len(self._transitions) // self._memory.width)

    def fall_back(self, reason: str) -> None:
        self.interrupt()
        self._silence()

    def freeze(self, frozen: bool) -> None:
        self.frozen = frozen
        if frozen:
            self._reviewer.cancel()
            self._silence()
        self._update_status()

    def reset(self) -> None:
        self._transitions, self._breaks = [], []
        self._relearn(self._memory.end, changed=False)
        self.critic = np.zeros_like(self.critic)
        self._update_status()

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
        if not (self.candidate or self.standing.is_learned or self.converged):
            return Decision("rejected", reason)
        best = (self.candidate or self.standing).gain
        merit = self._reviewer.compare(best, self.problem.gain + self.baseline)
        return Decision("accepted", merit, best)

    @property
    def _incumbent(self) -> Incumbent:
        # A step back shows that estimates mislead, so the next steps are shorter.
        standing = self.standing
        return Incumbent(standing.gain, 0.5 ** min(standing.setbacks, 2), standing.is_learned)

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
            self._relearn(self._detector.onset, changed=True)
            self._decide("change_detected", "the flight no longer fits what was learned")
        elif self.converged and self._memory.was_jolted:
            # Whatever jolted the aircraft may have changed it, by too little to raise the alarm.
            self._relearn((self._memory.latest_breaks() or [self._memory.end])[-1], changed=True)
            self._decide("checking", "the state jumped; learning afresh, in case of a change")

    def _plan_review(self) -> None:
        if not (self.frozen or self.converged):
            self._reviewer.plan(self._incumbent, self.names)

    def _advance_review(self) -> None:
        try:
            if verdict := self._reviewer.advance():
                self._act_on(verdict)
        except Unsupported as objection:
            self._refuse(str(objection))

    def _act_on(self, verdict: Verdict) -> None:
        self.critic = verdict.critic
        fallback = self.standing.fallback
        if verdict.is_urgent and fallback is not None and self._reviewer.finds_stable(fallback):
            self.objection = "the data show that it destabilises the aircraft"
        elif verdict.gain is None and verdict.regret < KNOWN:
            self.converged = True
            reason = f"within about {verdict.regret:.3%} of the optimal cost; probing stops"
            self._decide("converged", reason, self.standing.gain)
        elif verdict.gain is None:
            self._refuse(verdict.reason)
        elif self.standing.is_holding and not verdict.is_urgent:
            self._refuse("holding the gain for a while after stepping back from another")
        else:
            self.candidate = Candidate(verdict.gain, verdict.reason, verdict.is_urgent)

    def _relearn(self, first_row: int, changed: bool) -> None:
        self._memory.forget_before(first_row)
        self._reviewer.start_afresh(changed)
        self.converged = False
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

    def _note_new_gain(self) -> None:
        """All that was said or begun about the old one is void."""
        self._judged_against, self.converged = self.standing.gain, False
        self._reviewer.cancel()
        self._refusals.clear()
        self._update_status()

    def _decide(self, action: str, reason: str, gain: Matrix | None = None) -> None:
        self.decisions.append(Decision(action, reason, gain))
        self._update_status()

    def _update_status(self) -> None:
        probing = "probing" if self._probe.is_sounding else "learning"
        self.status = "converged" if self.converged else probing
