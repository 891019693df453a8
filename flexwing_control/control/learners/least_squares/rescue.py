"""A gain for an aircraft that is seen to be diverging, where there is no time for the gate."""

from collections.abc import Sequence

import numpy as np

from flexwing_control.control.learner import Candidate, Problem
from flexwing_control.control.learners.least_squares import constants as c
from flexwing_control.control.learners.least_squares.design.best_gain import best_gain, fair_gain
from flexwing_control.control.learners.least_squares.design.closed_loop import OpenLoop
from flexwing_control.control.learners.least_squares.design.objective import Objective
from flexwing_control.control.learners.least_squares.identify.aircraft import Aircraft
from flexwing_control.signals import Matrix


def has_grown(upsets: Sequence[float]) -> bool:
    """Whether the error is more than noise, and costs clearly more than it has since the change."""
    return upsets[-1] > max(c.GROWN * min(upsets), c.PREDICTS * c.FIRST_PROBE**2)


def rescue(
    aircraft: Aircraft,
    problem: Problem,
    in_use: Matrix,
    start: Matrix,
    is_under_way: bool,
    rng: np.random.Generator,
) -> Candidate | None:
    """Offer a gain if the one in use is surely unstable, and that one is probably not.

    Once a rescue is under way, the gain in use is a rough guess, and a better guess replaces it.
    """
    fit, servo = aircraft.fit, aircraft.servo
    tests = OpenLoop(fit.draws(c.TEST_DRAWS, rng, 1 / c.CAUTION), servo, problem)
    if tests.closed(in_use).is_stable.mean() > 1 - c.CONFIDENCE and not is_under_way:
        return None
    draws = OpenLoop(fit.draws(2 * c.DESIGN_DRAWS, rng, 1 / c.CAUTION), servo, problem)
    if not (fair := fair_gain(fit.model, draws.only(slice(1)), [start])):
        return None
    gain = fair.gain
    for _ in range(2):  # each search takes in the draws that the last has come to stabilise
        gain = best_gain(draws, Objective.about(fair), gain, start)
    # The starting gain is the safer cure, unless it would ring until the bar saturates.
    fallback = tests.closed(start)
    is_sound = np.median(fallback.margins.gain) > problem.gain_margin / 3
    if is_sound and np.mean(fallback.recovery < tests.closed(gain).recovery) > 1 - c.CONFIDENCE:
        gain = start
    if np.mean(tests.closed(gain).recovery < tests.closed(in_use).recovery) < c.RESCUE:
        return None
    reason = "the aircraft is diverging under the gain in use; this one should stop that"
    return Candidate(gain, reason, is_urgent=True)
