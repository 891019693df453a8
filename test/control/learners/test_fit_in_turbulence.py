"""The fit on air and sensors that its noise model does not describe."""

import numpy as np
import pytest
from learner_rig import Rig
from turbulent_flight import NOISY, SMOOTH, turbulent_flight

from flexwing_control.aircraft import glider
from flexwing_control.control.learners.least_squares import constants as c
from flexwing_control.control.learners.least_squares.appraisal import Appraisal
from flexwing_control.control.learners.least_squares.identify.findings import Findings, Identifier
from flexwing_control.control.learners.least_squares.identify.record import make_record
from flexwing_control.control.learners.least_squares.identify.spectrum import Spectrum

ROLL_RATE = 1


def findings_of(recorded):
    identifier = Identifier(recorded.problem, recorded.names, Findings(excited_time=c.CHECK_TIME))
    identifier.run(recorded.blocks, must_fit=True)
    return identifier.findings


def floor_of(blocks, states):
    return Spectrum(make_record(blocks, states), glider.PERIOD).floor


@pytest.mark.parametrize(("sensors", "seed"), [(SMOOTH, 1), (SMOOTH, 3), (NOISY, 3)])
def test_a_quick_roll_mode_in_slow_gusts_is_not_taken_for_a_slow_one(sensors, seed):
    _, roll = turbulent_flight(120, seed, sensors)
    model, (A, B) = findings_of(roll).fit.model, glider.MODELS["lateral"]
    damping = 1 - model.A[ROLL_RATE, ROLL_RATE]
    assert damping == pytest.approx(1 - A[ROLL_RATE, ROLL_RATE], rel=0.25)
    assert model.B[ROLL_RATE] == pytest.approx(B[ROLL_RATE], rel=0.25)


def test_the_gates_draws_allow_for_gusts_that_the_model_lacks():
    _, roll = turbulent_flight(120, seed=2, loudness=2.5)
    start = roll.problem.gain
    with np.errstate(all="ignore"):
        found = Appraisal.of(
            findings_of(roll), roll.problem, start, start, np.random.default_rng(0)
        )
        drawn = found.gate.start.open.closed(found.best).recovery / found.gate.start.recovery
    true = roll.loop.recovery_cost(found.best) / roll.loop.recovery_cost(start)
    assert drawn[0] < 1 < true, "the fit no longer misleads here, so this shows nothing"
    assert np.nanmax(drawn) > true


def test_only_an_estimators_smooth_output_gets_a_floor_of_noise():
    (_, smooth), (_, noisy) = (turbulent_flight(20, 0, it) for it in (SMOOTH, NOISY))
    exact = Rig("lateral").fly(10).learner._blocks
    assert floor_of(smooth.blocks, 5)[ROLL_RATE] > 0
    assert not floor_of(noisy.blocks, 5).any()
    assert np.sqrt(floor_of(exact, 5)).max() < 1e-6


def test_swelling_noise_counts_for_less_but_a_lively_manoeuvre_does_not():
    ticks = np.arange(4000)
    size = np.where(ticks < 3000, 1.0, 20.0)

    def weight_at_the_end(state):
        rows = np.column_stack([ticks > 0, state, *[np.zeros(len(ticks))] * 3])
        return make_record(np.array_split(rows, 80), 1).evenness()[-500]

    assert weight_at_the_end(size * np.random.default_rng(0).standard_normal(len(ticks))) < 0.1
    assert weight_at_the_end(size * np.sin(np.pi * ticks / 100)) == 1
