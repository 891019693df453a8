"""The modes, responses and predictions that the report shows, against a known glider."""

from dataclasses import replace

import numpy as np
import pytest
from hand_flight import SERVO_DELAY, hand_flight, names, problem
from learner_rig import RATE

from benchmarks.error_bars import against_modes
from flexwing_control.aircraft import glider
from flexwing_control.analysis.dynamics.identification import identify
from flexwing_control.analysis.dynamics.modes import delay_in, modes_of
from flexwing_control.analysis.dynamics.responses import COHERENT, responses_of
from flexwing_control.analysis.dynamics.stretches import cut
from flexwing_control.analysis.dynamics.validation import validate
from flexwing_control.analysis.report.measured_figures import plus_minus
from flexwing_control.analysis.spectra import amplitude_spectrum
from flexwing_control.control.learner import Estimate

EVERY = 4
PERIOD = EVERY / RATE
MODES = {
    "longitudinal": ["short period", "phugoid"],
    "lateral": ["roll", "Dutch roll", "spiral", "heading"],
}


@pytest.fixture(scope="module", params=list(MODES))
def flight(request):
    axis = request.param
    stretch = hand_flight(axis, 60, EVERY)
    stretch = replace(stretch, time=stretch.time + 100)
    return axis, stretch, identify(cut([stretch], PERIOD), problem(axis, dt=PERIOD), names(axis))


def test_the_modes_are_named_and_their_bars_are_narrow_and_hold_the_truth(flight):
    axis, _, identification = flight
    modes = modes_of(identification, PERIOD)
    assert [mode.name for mode in modes] == MODES[axis]
    poles = np.log(np.linalg.eigvals(glider.MODELS[axis][0]) + 0j) * RATE
    for name, (value, error), truth in against_modes(modes, poles):
        assert abs(value - truth) <= error, name
    assert all(it.frequency.error < 0.2 * it.frequency.value for it in modes if it.frequency)
    assert poles.real.min() <= modes[0].most_growth < 0


def test_the_delay_is_the_servos(flight):
    delay = delay_in(flight[-1], PERIOD)
    assert abs(delay.value - SERVO_DELAY / RATE) <= min(delay.error, 0.01)


def test_coherent_points_and_the_model_lie_on_the_true_response(flight):
    axis, _, identification = flight
    A, B = glider.MODELS[axis]

    def truth(hertz):
        turns = np.exp(2j * np.pi * hertz / RATE)[:, None, None]
        return np.linalg.solve(turns * np.eye(len(A)) - A, B / turns**SERVO_DELAY)[..., 0].T

    found = responses_of(identification, PERIOD, len(A))
    is_believed = (found.coherence > (1 + COHERENT) / 2) & (found.hertz > 0.3) & (found.hertz < 3)
    assert is_believed.sum() > 15
    assert np.median(np.abs(found.measured / truth(found.hertz) - 1)[is_believed]) < 0.15
    middle = (found.model_hertz > 0.05) & (found.model_hertz < 2)
    assert np.median(np.abs(found.fitted / truth(found.model_hertz) - 1)[:, middle]) < 0.1
    assert np.all((found.coherence >= 0) & (found.coherence <= 1))


def test_unseen_data_are_predicted_at_their_own_times_and_a_wrong_model_fails(flight):
    _, stretch, identification = flight
    found = validate(identification, PERIOD)
    assert found.shares.min() > 0.8
    logged = np.interp(found.time, stretch.time, stretch.states[:, 2])
    np.testing.assert_allclose(found.measured[..., 2], logged, atol=1e-9)

    def with_bar_reversed(fold):
        model = fold.aircraft.fit.model.at(fold.aircraft.fit.model.vector.copy())
        model["dynamics"][:, -1] *= -1
        fit = replace(fold.aircraft.fit, model=model)
        return fold._replace(aircraft=replace(fold.aircraft, fit=fit))

    wrong = replace(identification, folds=list(map(with_bar_reversed, identification.folds)))
    assert validate(wrong, PERIOD).shares[2] < 0


def test_a_spectrum_has_the_noises_density_and_the_tones_peak_across_a_gap():
    time, rng = np.arange(20_000) / 100, np.random.default_rng(0)
    time[9000:] += 37.3
    values = 0.5 * rng.standard_normal(len(time)) + np.sin(2 * np.pi * 3 * time)
    values[500] = np.nan
    hertz, density = amplitude_spectrum(time, values)
    assert hertz[density.argmax()] == pytest.approx(3, abs=0.1)
    assert density[hertz > 10] == pytest.approx(0.5 / np.sqrt(50), rel=0.2)
    assert amplitude_spectrum(time, 0 * time) is None


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [(2.9681, 0.384, "2.97 ± 0.38"), (-0.0004, 0.26, "0.00 ± 0.26"), (881.4, 99.2, "881 ± 99")],
)
def test_a_figure_is_rounded_to_its_error(value, error, text):
    assert plus_minus(Estimate(value, error)) == text
