"""The default learner, as far as it runs on the tick: it records, probes and asks for reviews.

Most ticks only append to a list. All the mathematics is in ``review``, which runs elsewhere.
"""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from flexwing_control.control.learner import (
    Decision,
    Knowledge,
    Learner,
    Problem,
    judged_period,
)
from flexwing_control.control.learners.least_squares import constants as c
from flexwing_control.control.learners.least_squares.design.critic import temporal_difference
from flexwing_control.control.learners.least_squares.design.probe_plan import (
    Plan,
    first_probe,
    search_plan,
)
from flexwing_control.control.learners.least_squares.identify.findings import Findings
from flexwing_control.control.learners.least_squares.probing import Probe
from flexwing_control.control.learners.least_squares.review import Snapshot, Verdict, review
from flexwing_control.control.learners.least_squares.startle import Startle
from flexwing_control.control.learners.least_squares.stored import from_stored
from flexwing_control.signals import Matrix


class LeastSquaresLearner(Learner):
    tests_gains = True
    bridges_gaps = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        inputs, states = problem.gain.shape
        self._period = judged_period(problem.dt)
        self._block = min(round(c.BLOCK_TIME / self._period), 128)
        self._probe = Probe(problem, self._block, np.random.default_rng(problem.seed))
        self._probe_block = self._probe.silence
        self._shortest_record = math.ceil(
            c.SAMPLES_PER_COEFFICIENT * (states + inputs) / self._block
        )

        self._tick = 0.0  # within the block
        self._rows: list[float] = []  # of the block, end to end
        self._width = 1 + states + 3 * inputs
        self._not_flown = (math.nan,) * (2 * inputs)
        self._sent: Sequence[float] = self._not_flown  # the last command, and the probe in it
        self._follows = False
        self._reviews = 0
        self._fit_at = 0.0  # the record's length, in blocks, at which to fit it again
        self._wants_fit = False  # sooner than that
        self._asked: Snapshot | None = None
        self._is_stale = False  # what was asked no longer applies
        self._start_afresh(Findings())
        self.status = "learning"

    @property
    def bellman_error(self) -> float:
        if not self._blocks or len(rows := self._blocks[-1]) < 2 or not rows[-1, 0]:
            return 0.0
        inputs, states = self.gain.shape
        z, following = rows[-2:, 1 : 1 + states]
        u = rows[-1, 1 + states : 1 + states + inputs]
        with np.errstate(all="ignore"):
            error = temporal_difference(self.critic, self.problem, self.gain, z, u, following)
        return error if self.critic.any() and math.isfinite(error) else 0.0

    def observe(
        self,
        z: Sequence[float],
        applied: Sequence[float],
        error: Sequence[float],
        command: Sequence[float] | None,
    ) -> None:
        self._rows += (self.since_previous * self._follows, *z, *applied, *self._sent)
        self._sent = self._not_flown if command is None else (*command, *self.probing)
        self._follows = True
        # The probe keeps time through lost samples, so that its sines stay where they were put.
        self._tick += self.since_previous
        if self._tick >= self._block:
            self._tick %= self._block
            with np.errstate(all="ignore"):
                self._end_block(error, is_flying=command is not None)
        self.probing = self._probe_block[int(self._tick)]

    def take_verdict(self, verdict: Verdict | None) -> None:
        asked, self._asked = self._asked, None
        if asked is None or self._is_stale:
            return
        if verdict is None:
            self._wants_fit |= asked.must_fit
            return
        del self._blocks[: verdict.dropped], self._upsets[: verdict.dropped]
        self._findings = verdict.findings
        self.decisions += verdict.decisions
        if asked.must_fit or verdict.dropped:
            blocks = len(asked.blocks) - verdict.dropped
            self._fit_at = math.ceil((1 + c.GROWTH) * blocks)
            if verdict.findings.aircraft and not verdict.findings.fit:  # a full record was dropped
                self._fit_at = max(self._fit_at, c.LONGEST_RECORD / self._block / 2)
        elif not verdict.findings.aircraft and verdict.decisions:  # it began afresh from block 0
            self._wants_fit = True
        if verdict.dropped:
            self._said.clear()
        if verdict.probing:
            self._plan = verdict.probing
        if verdict.findings.is_surprised:  # only a probe can tell wind from a changed aircraft
            self._check_in = c.CHECK_TIME / 4
            if self._plan.seconds <= 0:
                self._plan = Plan(first_probe(self.problem), c.CHECK_TIME)
        if verdict.critic is not None:
            self.critic = verdict.critic
        self.aircraft = verdict.aircraft or self.aircraft
        if asked.standing.gain is self.standing.gain and not self.frozen:
            self._act_on(verdict)
        self._update_status()

    def recall(self, aircraft: Mapping[str, Any]) -> None:
        self._start_afresh(Findings(from_stored(aircraft, self.problem).aged()))
        self.aircraft = dict(aircraft)

    def interrupt(self) -> None:
        self._follows = False

    def fall_back(self, reason: str) -> None:
        self.interrupt()
        self._silence()

    def freeze(self, frozen: bool) -> None:
        self.frozen = frozen
        if frozen:
            self._silence()
        self._update_status()

    def reset(self) -> None:
        self._rows = []
        self._start_afresh(Findings())
        self.aircraft = None
        self._update_status()

    def _start_afresh(self, findings: Findings) -> None:
        self._begin_record(findings)
        self._appraised = self.standing.gain  # the gain that the last verdict was of
        self.critic = np.zeros_like(self.critic)
        self.knowledge = Knowledge()

    def _begin_record(self, findings: Findings) -> None:
        self._findings = findings
        self._blocks: list[Matrix] = []
        self._upsets: list[float] = []
        self._is_stale = True
        self._fit_at, self._wants_fit = 0.0, False
        self._check_in = math.inf  # s until new data are checked against the model
        self._startle = Startle()
        self._plan = search_plan(self.problem)
        self._said: set[str] = set()
        self.converged = False

    def _end_block(self, error: Sequence[float], is_flying: bool) -> None:
        if len(self._blocks) * self._block > 2 * c.LONGEST_RECORD:  # reviews are not being run
            self._begin_record(Findings(self._findings.best_known))
        self._store_block(float(error @ self.problem.Q @ error) / self.problem.full_bar_cost)
        self._check_in -= self._block * self._period
        if self._startle.is_caused_by(self._latest_states()):
            self._check_in = 0.0
        if not np.array_equal(self.standing.gain, self._appraised):
            self._appraised, self._wants_fit, self.converged = self.standing.gain, True, False
            self.knowledge = Knowledge(delay=self.knowledge.delay, fit=self.knowledge.fit)
            self._said.clear()
        self._probe_next_block(is_flying)

        must_fit = self._wants_fit or len(self._blocks) >= self._fit_at
        must_fit &= len(self._blocks) >= self._shortest_record
        is_fresh = len(self._blocks) * self._block * self._period < c.RESCUE_TIME
        must_fit |= is_fresh and self._findings.may_have_changed
        if (must_fit or self._check_in <= 0) and not (self._asked or self.frozen):
            self._asked, self._is_stale = self._snapshot(must_fit), False
            self.review = partial(review, self._asked)
            self._check_in = c.LONGEST_WAIT
            self._wants_fit &= not must_fit
            self._startle.note_review()
        self._update_status()

    def _store_block(self, upset: float) -> None:
        self._upsets.append(upset)
        self._blocks.append(np.array(self._rows, dtype=float).reshape(-1, self._width))
        self._rows = []

    def _latest_states(self) -> Matrix:
        """Return the last block's, and the one before them."""
        rows = np.concatenate(self._blocks[-2:])[-len(self._blocks[-1]) - 1 :]
        return rows[:, 1 : 1 + len(self.problem.Q)]

    def _probe_next_block(self, is_flying: bool) -> None:
        power, seconds = self._plan
        if self.frozen or not (is_flying and self.problem.probe.any()):
            self._probe_block = self._probe.next_block(None)
            return
        if seconds > 0:
            self._plan = Plan(power, seconds - self._block * self._period)
            self._wants_fit |= self._plan.seconds <= 0
        excursion = self._upsets[-1] / c.BACK_OFF**2
        strength = 1 / (1 + excursion) if excursion < 9 else 0.1
        self._probe_block = self._probe.next_block(strength**2 * power if seconds > 0 else None)

    def _snapshot(self, must_fit: bool) -> Snapshot:
        self._reviews += 1
        return Snapshot(
            self.problem,
            tuple(self.names),
            tuple(self._blocks),
            tuple(self._upsets),
            self._findings,
            self.standing,
            self.problem.gain + self.baseline,
            self.is_diverging,
            must_fit,
            self._reviews,
        )

    def _act_on(self, verdict: Verdict) -> None:
        candidate, regret = verdict.candidate, verdict.regret
        if candidate and self.standing.is_holding and not candidate.is_urgent:
            self._say_once("rejected", "holding the gain after stepping back from another")
            return
        self.knowledge = verdict.knowledge or self.knowledge
        was_converged, is_probing = self.converged, self._plan.seconds > 0
        is_known = regret is not None and regret < c.KNOWN and not is_probing
        if candidate or verdict.refusal:
            self.converged = is_known and not (candidate or verdict.objection)
        if verdict.objection:
            self.objection = verdict.objection
        elif candidate:
            self.candidate, self._appraised = candidate, candidate.gain
            self._said.clear()
            self._wants_fit |= is_known
        elif is_known:
            self._fit_at = math.inf
            if not was_converged:
                reason = f"within {regret:.2%} of the best cost; probing stops"
                self.decisions.append(Decision("converged", reason, self._appraised))
        elif verdict.refusal:
            self._say_once("rejected", verdict.refusal)
            if not is_probing:
                self._say_once("probing_stopped", "more would cost more than it could save")

    def _silence(self) -> None:
        self._probe.cut()
        self._probe_block = self._probe.silence
        self.probing = self._probe_block[0]

    def _say_once(self, action: str, reason: str) -> None:
        """Give each kind of reason once for each gain."""
        kind = "".join(filter(str.isalpha, reason))
        if kind not in self._said:
            self._said.add(kind)
            self.decisions.append(Decision(action, reason))

    def _update_status(self) -> None:
        probing = "probing" if self._probe.is_sounding else "learning"
        self.status = "converged" if self.converged else probing
