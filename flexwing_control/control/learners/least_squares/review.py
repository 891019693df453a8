"""A review: a pure function from a snapshot of the flight to a verdict on the gain."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from flexwing_control.control.learner import Candidate, Decision, Knowledge, Problem, Standing
from flexwing_control.control.learners.least_squares import constants as c
from flexwing_control.control.learners.least_squares.appraisal import Appraisal
from flexwing_control.control.learners.least_squares.design.critic import optimal_critic
from flexwing_control.control.learners.least_squares.design.probe_plan import Plan, search_plan
from flexwing_control.control.learners.least_squares.identify.findings import Findings, Identifier
from flexwing_control.control.learners.least_squares.rescue import has_grown, rescue
from flexwing_control.control.learners.least_squares.stored import to_stored
from flexwing_control.signals import Matrix

#: What degenerate data raise. numpy's LinAlgError is a ValueError.
_BREAKDOWNS = (ValueError, ArithmeticError)


@dataclass(frozen=True)
class Snapshot:
    problem: Problem
    names: Sequence[str]
    #: As ``make_record`` takes them.
    blocks: Sequence[Matrix]
    #: The cost of the error from the reference at the end of each, over the full bar's.
    upsets: Sequence[float]
    findings: Findings
    standing: Standing
    #: The starting gain, with any Riccati part.
    start: Matrix
    is_diverging: bool
    #: If not, the new data are only checked against the model.
    must_fit: bool
    #: How many reviews came before. It seeds the draws.
    number: int


@dataclass(frozen=True)
class Verdict:
    findings: Findings
    #: How many of the snapshot's oldest blocks to drop.
    dropped: int
    decisions: list[Decision] = field(default_factory=list)
    #: The rest is None where the review has nothing new to say.
    probing: Plan | None = None
    candidate: Candidate | None = None
    refusal: str | None = None
    #: Why the gain in use should give way to the proven one.
    objection: str | None = None
    critic: Matrix | None = None
    aircraft: dict[str, Any] | None = None
    #: These two are of the candidate, if there is one.
    knowledge: Knowledge | None = None
    #: The share by which the gain in use costs more than the best, at most.
    regret: float | None = None


def review(snapshot: Snapshot) -> Verdict:
    identifier = Identifier(snapshot.problem, snapshot.names, snapshot.findings)
    with np.errstate(all="ignore"):
        try:
            identifier.run(snapshot.blocks, snapshot.must_fit)
            verdict = Verdict(identifier.findings, identifier.dropped, identifier.decisions)
            return _judge(snapshot, verdict)
        except _BREAKDOWNS:
            doubt = "too little excitation: the fit is singular"
            findings = replace(
                identifier.findings, fit=None, aircraft=None, predicted=None, doubt=doubt
            )
            verdict = Verdict(findings, identifier.dropped, identifier.decisions)
            return _searching(snapshot, verdict, doubt)


def _judge(snapshot: Snapshot, verdict: Verdict) -> Verdict:
    findings, problem, standing = verdict.findings, snapshot.problem, snapshot.standing
    if findings.doubt:
        verdict = _searching(snapshot, verdict, findings.doubt)
    if not (snapshot.must_fit and (aircraft := findings.aircraft)):
        return verdict

    rng = np.random.default_rng([problem.seed, snapshot.number])
    is_under_way = findings.is_rescued and findings.checked_blocks < c.RESCUE_TIME / c.BLOCK_TIME
    if (is_under_way or _may_rescue(snapshot, verdict)) and (
        urgent := rescue(aircraft, problem, standing.gain, snapshot.start, is_under_way, rng)
    ):
        rescued = replace(findings, is_rescued=True)
        return replace(verdict, findings=rescued, candidate=urgent, knowledge=Knowledge())
    if findings.doubt:
        return verdict
    if not (appraisal := Appraisal.of(findings, problem, standing.gain, snapshot.start, rng)):
        return _searching(snapshot, verdict, "no gain stabilises the aircraft that the data show")

    # A step back shows that estimates mislead, so the next steps are shorter.
    gate, fallback = appraisal.gate, standing.fallback
    gain, reason = gate.step_toward(appraisal.best, 0.5 ** min(standing.setbacks, 2))
    if appraisal.distrust:
        gain, reason = None, appraisal.distrust
    is_urgent = gate.is_in_danger and not standing.is_holding
    return replace(
        verdict,
        probing=appraisal.probing(gain),
        candidate=None if gain is None else Candidate(gain, reason, is_urgent),
        refusal=reason if gain is None else None,
        objection=None if fallback is None else gate.objection_in_favour_of(fallback),
        critic=optimal_critic(aircraft.fit.model, problem.Q, problem.R),
        knowledge=appraisal.knowledge(gain),
        regret=appraisal.regret(gain),
        aircraft=to_stored(aircraft, problem.dt),
    )


def _searching(snapshot: Snapshot, verdict: Verdict, why: str) -> Verdict:
    findings = verdict.findings
    plan = search_plan(snapshot.problem, findings.searched_time, findings.may_have_changed)
    return replace(verdict, probing=plan, refusal=why, knowledge=Knowledge())


def _may_rescue(snapshot: Snapshot, verdict: Verdict) -> bool:
    """Motion that grows may be a gust's. So unless something else has changed the aircraft, only
    a model that has proved itself is believed about the cause."""
    findings = verdict.findings
    if findings.may_have_changed and (findings.remembered or findings.outdated):
        return snapshot.is_diverging or has_grown(snapshot.upsets[verdict.dropped :])
    return snapshot.is_diverging and not findings.doubt
