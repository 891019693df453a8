"""What one aircraft, as identified, means for the gain and for further probing."""

import numpy as np

from flexwing_control.control.learner import Knowledge, Problem, judged_period
from flexwing_control.control.learners.least_squares import constants as c
from flexwing_control.control.learners.least_squares.accept.claims import knowledge_of
from flexwing_control.control.learners.least_squares.accept.gate import Gate, is_in_danger
from flexwing_control.control.learners.least_squares.accept.measured_loop import MeasuredLoop
from flexwing_control.control.learners.least_squares.design.best_gain import best_gain, fair_gain
from flexwing_control.control.learners.least_squares.design.closed_loop import ClosedLoop, OpenLoop
from flexwing_control.control.learners.least_squares.design.objective import Objective
from flexwing_control.control.learners.least_squares.design.probe_plan import (
    Plan,
    ProbePlanner,
    first_probe,
    search_plan,
)
from flexwing_control.control.learners.least_squares.identify.findings import Findings
from flexwing_control.signals import Matrix


class Appraisal:
    """Its methods take the gain that is about to be adopted, or None for the one in use."""

    @classmethod
    def of(
        cls,
        findings: Findings,
        problem: Problem,
        in_use: Matrix,
        start: Matrix,
        rng: np.random.Generator,
    ) -> "Appraisal | None":
        """Return None if no gain is found that stabilises the most likely model."""
        assert findings.aircraft
        fit = findings.aircraft.fit
        draws = OpenLoop(fit.draws(c.DESIGN_DRAWS, rng), findings.aircraft.servo, problem)
        fair = fair_gain(fit.model, draws.only(slice(1)), [in_use, start])
        return cls(findings, draws, fair, in_use, start, rng) if fair else None

    def __init__(
        self,
        findings: Findings,
        draws: OpenLoop,
        fair: ClosedLoop,
        in_use: Matrix,
        start: Matrix,
        rng: np.random.Generator,
    ) -> None:
        assert findings.aircraft
        aircraft, problem = findings.aircraft, draws.problem
        self._findings, self._aircraft, self._problem = findings, aircraft, problem
        self._in_use = in_use
        self.objective = objective = Objective.about(fair)
        first = min((fair.gain, in_use), key=lambda it: np.sum(~draws.closed(it).is_stable))
        first = first if fair.open.closed(first).is_stable[0] else fair.gain
        self.best = best_gain(draws, objective, first, start)

        # The first seconds of gusts can pass for calm air and an aircraft that is nearly unstable.
        is_seasoned = findings.excited_time > c.SHORT_RECORD / 2 or findings.may_have_changed
        is_believed = is_seasoned and not objective.is_rough
        width = 1.0
        if not (findings.rests_on_memory or (is_believed and is_in_danger(draws.closed(in_use)))):
            width = float(np.hypot(1, c.SHORT_RECORD / max(findings.excited_time, c.BLOCK_TIME)))
        if objective.is_rough and aircraft.fit.model["push"].any():
            width = max(width, c.STRANGE_AIR)
        tests = aircraft.fit.draws(c.TEST_DRAWS, rng, width)
        self._draws = OpenLoop(tests, aircraft.servo, problem)
        self._best_loop = self._draws.closed(self.best)
        self._measured = MeasuredLoop(aircraft, problem)
        self._misfit = self._measured.misfit(self.best, in_use)
        self.gate = Gate(self._draws, self._measured, objective, in_use, start, is_believed)
        self._planner = ProbePlanner(aircraft, problem, objective, self.best, in_use)

    @property
    def distrust(self) -> str | None:
        """In rough air a fit can mislead by more than its errors show. Say why this one might."""
        findings, is_stable = self._findings, self.gate.in_use.is_stable
        if not self.objective.is_rough:
            return None
        if findings.excited_time < 2 * c.SHORT_RECORD and not findings.rests_on_memory:
            return "in this air the record is still too short to trust"
        # If the aircraft does diverge, the rescue answers that.
        is_condemned = not is_stable[0] or is_stable.mean() < c.REFINEMENT
        if is_condemned and findings.was_flown and self._in_use.any():
            return "the model doubts that the gain in use is stable, although it flies"
        return None

    def knowledge(self, gain: Matrix | None) -> Knowledge:
        if self._misfit or self.distrust:  # the model's errors say nothing of what it lacks
            return Knowledge(fit=self._findings.predicted)
        loops = (self.gate.start, self._loop_of(gain), self._best_loop)
        findings, (regret, _) = self._findings, self._planner.regret
        least_margin = self._measured.least_gain_margin(loops[1].gain)
        return knowledge_of(findings, self.objective, loops, regret, least_margin)

    def regret(self, gain: Matrix | None) -> float:
        """Return the share by which a gain costs more than the truly best, at most."""
        if self._misfit:
            return np.inf
        mean, deviation = self._planner.regret
        known = self.objective.saving(self._best_loop, self._loop_of(gain))
        return float(np.quantile(known, c.CONFIDENCE).clip(0) + mean + 2 * deviation)

    def probing(self, gain: Matrix | None) -> Plan:
        problem, planner, excited = self._problem, self._planner, self._findings.excited_time
        even, period = first_probe(problem), judged_period(problem.dt)
        if not problem.probe.all():
            return Plan(even, 0.0)
        if self._misfit or self.gate.is_in_danger:  # then the model cannot plan
            return search_plan(problem, excited, is_urgent=True)

        samples = max(c.CHECK_TIME, 2 * c.GROWTH * excited) / period
        shortfall = self.gate.shortfall(self.best, self._in_use if gain is None else gain)
        needed = np.minimum(shortfall, c.EVIDENCE) ** 2 * (shortfall > c.NEAR_SHORTFALL)
        usual = samples * np.median(even[even.any(axis=1)], axis=0)
        evidence = np.outer(needed, c.EVIDENCE * usual)
        withheld = self.objective.saving(self._best_loop, self._loop_of(gain))[0]
        pays = withheld * planner.worth > np.sum(evidence * planner.costs)
        evidence *= pays and excited < 2 * c.LONGEST_SEARCH
        energies = np.maximum(planner.energies(), evidence)
        if not energies.sum() > 0:  # or NaN, where nothing is weighted
            return Plan(even, 0.0)
        # A fainter signal than the first would be lost in the servo's play, so it is kept short.
        totals = energies.sum(axis=0)
        samples = min(samples, np.max(totals / even.sum(axis=0)))
        samples = max(samples, np.max(totals / problem.probe**2), c.CHECK_TIME / 2 / period)
        return Plan(energies / samples, float(samples * period))

    def _loop_of(self, gain: Matrix | None) -> ClosedLoop:
        return self.gate.in_use if gain is None else self._draws.closed(gain)
