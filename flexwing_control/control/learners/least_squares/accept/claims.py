"""What the learner says of the loop and of the gain in use, each with its error."""

from dataclasses import replace

import numpy as np

from flexwing_control.control.learner import Estimate, Knowledge
from flexwing_control.control.learners.least_squares import constants as c
from flexwing_control.control.learners.least_squares.design.closed_loop import ClosedLoop
from flexwing_control.control.learners.least_squares.design.objective import Objective
from flexwing_control.control.learners.least_squares.identify.aircraft import Aircraft
from flexwing_control.control.learners.least_squares.identify.findings import Findings
from flexwing_control.signals import Matrix


def spread_of(values: Matrix, least_error: float = 0.0) -> Estimate:
    """Take a value for the most likely model, followed by one for each draw."""
    error = np.quantile(np.abs(values[1:] - values[0]), 0.95) + c.LEAST_ERROR * abs(values[0])
    return Estimate(float(values[0]), float(max(error, least_error)))


def delay_of(aircraft: Aircraft, dt: float) -> Estimate:
    fit, servo = aircraft.fit, aircraft.servo
    error = np.hypot(2 * np.hypot(fit.errors["latency"], servo.error), 0.5)  # half a sample
    rival, chance = fit.rival
    apart = rival - fit.model["latency"]
    if chance > (1 - c.CONFIDENCE) ** 2:
        error = max(error, (1 - chance) * abs(apart) + error / 2)
    latency = fit.model["latency"] + chance * apart + servo.latency + servo.staleness
    return Estimate(float(latency * dt), float(error * dt))


def knowledge_of(
    findings: Findings,
    objective: Objective,
    loops: tuple[ClosedLoop, ClosedLoop, ClosedLoop],
    regret: float,
    least_gain_margin: float,
) -> Knowledge:
    """``loops`` are of the starting gain, the gain in use and the best known, on the same draws.

    ``regret`` is the share by which the last is expected to cost more than the truly best.
    """
    assert findings.aircraft
    start, in_use, best = loops
    saving, most = objective.saving(in_use, start), objective.saving(best, start)
    most += regret * (1 - most)
    progress = np.clip((saving + 1e-3) / (np.maximum(most, saving) + 1e-3), 0, 1)
    claim = spread_of(saving, c.LEAST_ERROR / 2)
    error = claim.error + c.SENSED_SAVING * abs(claim.value)
    if not findings.was_flown:  # a pilot's manoeuvres on the other axis pass for air
        calm = spread_of(replace(objective, air=0.0, recovery=1.0).saving(in_use, start))
        error = max(error, abs(claim.value - calm.value) + calm.error)
    return Knowledge(
        delay=delay_of(findings.aircraft, start.open.problem.dt),
        gain_margin=spread_of(in_use.margins.gain, in_use.margins.gain[0] - least_gain_margin),
        phase_margin=spread_of(in_use.margins.phase),
        fit=findings.predicted,
        saving=Estimate(claim.value, error),
        progress=spread_of(progress),
    )
