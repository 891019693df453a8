"""The gain that an identified aircraft calls for, and whether it is cleared to fly."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from flexwing_control.analysis.dynamics.identification import Identification
from flexwing_control.control.learner import Estimate, Problem
from flexwing_control.control.learners.least_squares import constants as c
from flexwing_control.control.learners.least_squares.appraisal import Appraisal
from flexwing_control.control.learners.least_squares.identify.aircraft import Aircraft
from flexwing_control.signals import Matrix


@dataclass(frozen=True)
class Clearance:
    #: The gain that was judged, if any was found. Only one that is cleared may be flown.
    proposed: Matrix | None
    is_cleared: bool
    reason: str
    #: The share of the starting gain's cost that it saves. None if that gain is unstable.
    saving: Estimate | None = None


def as_it_will_fly(aircraft: Aircraft, added_samples: float) -> Aircraft:
    servo = aircraft.servo
    return replace(aircraft, servo=servo._replace(staleness=servo.staleness + added_samples))


def clear(
    identification: Identification,
    problem: Problem,
    added_samples: float,
    rng: np.random.Generator,
    objection_to: Callable[[Matrix], str | None],
) -> Clearance:
    """``objection_to`` has the last word on a gain that passes the learner's gate."""
    findings, start = identification.findings, problem.gain
    if findings.doubt or not findings.aircraft:
        return Clearance(None, False, findings.doubt or "too little data")
    findings = replace(findings, aircraft=as_it_will_fly(findings.aircraft, added_samples))
    if not (appraisal := Appraisal.of(findings, problem, start, start, rng)):
        return Clearance(None, False, "no gain stabilises the aircraft that the data show")

    gain, reason = appraisal.gate.step_toward(appraisal.best, 1.0)
    if gain is None and appraisal.regret(None) < c.KNOWN:
        gain, reason = start, "the starting gain is already the best"
    proposed = appraisal.best if gain is None else gain
    refusal = appraisal.distrust or (reason if gain is None else objection_to(gain))
    saving = appraisal.knowledge(proposed).saving if appraisal.gate.start.is_stable[0] else None
    if refusal:
        return Clearance(proposed, False, refusal, saving)
    if saving and gain is not start:
        reason = (
            f"it saves about {saving.value:.1%} ± {saving.error:.1%} of the starting gain's cost"
        )
    return Clearance(proposed, True, reason.replace("gain in use", "starting gain"), saving)
