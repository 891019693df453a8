"""The mathematics of a review, each part against an independent calculation."""

import json
from dataclasses import replace

import numpy as np
import pytest
from learner_rig import Rig
from scipy.linalg import solve_discrete_lyapunov

from flexwing_control import InputError, cost_ratio, solve_riccati
from flexwing_control.aircraft import glider
from flexwing_control.control.learners.least_squares.design.closed_loop import OpenLoop
from flexwing_control.control.learners.least_squares.design.probe_plan import first_probe
from flexwing_control.control.learners.least_squares.identify.first_guess import (
    first_guesses,
    with_other_push,
)
from flexwing_control.control.learners.least_squares.identify.likelihood import Likelihood
from flexwing_control.control.learners.least_squares.identify.model import Model
from flexwing_control.control.learners.least_squares.identify.record import make_record
from flexwing_control.control.learners.least_squares.identify.servo import Servo
from flexwing_control.control.learners.least_squares.identify.spectrum import Spectrum
from flexwing_control.control.learners.least_squares.probing import Probe
from flexwing_control.control.learners.least_squares.stored import from_stored

A, B = glider.MODELS["longitudinal"]
PROBLEM = Rig().problem
GAIN = solve_riccati(A, B, PROBLEM.Q, PROBLEM.R).gain
WIND, FADING = np.array([0.5, 0.4, 1e-9, 1e-9]), 0.005


def pitch_loop(delay=0):
    model = Model.of(
        4,
        1,
        dynamics=np.c_[A - np.eye(4), B],
        latency=delay,
        log_sensor=np.log([0.1, 0.1, 0.005, 0.003]),
        log_white=-30,
        log_wind=np.log(WIND),
        log_fading=np.log(FADING),
    )
    return OpenLoop(model, Servo(), PROBLEM)


def with_delay(samples):
    """The pitch axis with the commands that are on their way as further states."""
    F, G = np.zeros((4 + samples, 4 + samples)), np.zeros((4 + samples, 1))
    F[:4, :4], F[:4, 4:5], F[4:-1, 5:], G[-1] = A, B, np.eye(samples - 1), 1
    return F, G, np.pad(GAIN, [(0, 0), (0, samples)])


@pytest.mark.parametrize("delay", [1, 8, 15])
def test_recovery_and_margins_with_a_delay_match_the_state_space(delay):
    control = pytest.importorskip("control")
    F, G, K = with_delay(delay)
    weight = np.pad(PROBLEM.Q, (0, delay)) + K.T @ PROBLEM.R @ K
    value = solve_discrete_lyapunov((F + G @ K).T, weight)
    angles = np.geomspace(1e-4, 3, 3000)
    response = control.ss(F, G, -K, 0, 1).frequency_response(angles)
    gain_margin, phase_margin, *_ = control.stability_margins(response)

    closed = pitch_loop(delay).closed(GAIN)
    assert closed.recovery[0] == pytest.approx(np.trace(value[:4, :4]), rel=2e-3)
    assert closed.margins.gain[0] == pytest.approx(abs(20 * np.log10(gain_margin)), abs=0.1)
    assert closed.margins.phase[0] == pytest.approx(abs(phase_margin), abs=0.5)


def test_the_cost_of_the_air_matches_the_state_space():
    F = np.block([[A + B @ GAIN, np.eye(4) - A], [np.zeros((4, 4)), (1 - FADING) * np.eye(4)]])
    spread = solve_discrete_lyapunov(F, np.diag(np.r_[np.zeros(4), 2 * FADING * WIND**2]))
    expected = np.sum((PROBLEM.Q + GAIN.T @ PROBLEM.R @ GAIN) * spread[:4, :4])
    assert pitch_loop().closed(GAIN).turbulence[0] == pytest.approx(expected, rel=0.01)


def test_stability_agrees_with_the_poles():
    F, G, _ = with_delay(10)
    loop, verdicts = pitch_loop(10), set()
    for gain in GAIN * np.random.default_rng(0).uniform(-1, 4, (200, 1, 4)):
        radius = np.abs(np.linalg.eigvals(F + G @ np.pad(gain, [(0, 0), (0, 10)]))).max()
        if abs(radius - 1) > 1e-4:
            assert loop.closed(gain).is_stable[0] == (radius < 1)
            verdicts.add(radius < 1)
    assert verdicts == {True, False}


def test_the_slope_of_the_cost_is_its_derivative():
    loop = pitch_loop(5)

    def cost(gain):
        closed = loop.closed(gain)
        return closed.recovery[0] + 1e5 * (closed.turbulence[0] + closed.noise[0])

    differences = [(cost(GAIN + it) - cost(GAIN - it)) / 2e-6 for it in 1e-6 * np.eye(4)]
    assert loop.closed(GAIN).slope(1.0, 1e5).ravel() == pytest.approx(differences, rel=1e-5)


def blocks_of(states, bar, steps=1.0):
    rows = np.column_stack([steps * np.ones(len(bar)), states, bar, bar, bar])
    return np.array_split(rows, len(rows) // 50)


def test_the_gradient_of_the_likelihood_is_its_derivative():
    rng = np.random.default_rng(0)
    bar, states = 0.1 * rng.standard_normal(1000), np.zeros((1001, 4))
    for tick, angle in enumerate(bar):
        states[tick + 1] = A @ states[tick] + B[:, 0] * angle + 1e-3 * rng.standard_normal(4)
    record = make_record(blocks_of(states[1:] + 0.01 * rng.standard_normal((1000, 4)), bar), 4)
    spectrum = Spectrum(record, 0.01)
    guess = with_other_push(spectrum, first_guesses(spectrum)[1])
    model = guess.with_aircraft(np.append(guess["dynamics"], [2.6, 0.4]))

    gradient, information = Likelihood(spectrum, model).derivatives()
    steps = 1e-4 / np.sqrt(information.diagonal() + 1)
    costs = [
        [Likelihood(spectrum, model.at(model.vector + sign * it)).cost for it in np.diag(steps)]
        for sign in (1, -1)
    ]
    assert gradient * steps == pytest.approx(np.subtract(*costs) / 2, abs=1e-6)
    assert np.linalg.eigvalsh(information * np.outer(steps, steps)).min() > -1e-16


def test_uneven_samples_are_put_on_an_even_grid():
    steps = np.resize([0.5, 1.0, 1.5, 3.0], 200)
    times = np.cumsum(steps) - steps[0]
    record = make_record(blocks_of(times, np.full(200, 0.25), steps), 1)
    assert record.states[0] == pytest.approx(np.arange(300))
    assert record.applied == pytest.approx(0.25)
    assert record.is_usable.all()


def test_a_coarse_sensors_steps_are_kept_a_spike_is_not_and_only_a_jump_is_reported():
    z = np.round(3 * np.sin(np.arange(1000) / 100))  # rests for most of a second
    z[310] += 50
    z[720:] += 50
    record = make_record(blocks_of(z, 0 * z), 1)
    assert np.flatnonzero(~record.is_usable).tolist() == [719]
    assert record.states[0, 310] == z[309]
    assert record.jumps == [14]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("dt", [0.04, 0.01, 0.0025])
def test_however_much_is_asked_the_probe_is_bounded_and_never_above_its_rms(dt, seed):
    ceiling = np.array([0.05, 20.0])
    problem = replace(PROBLEM, dt=dt, probe=ceiling, limit=20 * ceiling)
    probe, power = Probe(problem, 50, np.random.default_rng(seed)), 1e4 * first_probe(problem)
    signal = np.vstack([probe.next_block(power) for _ in range(round(1.2 / dt))]) / ceiling
    so_far = np.cumsum(signal**2, axis=0) / np.arange(1, len(signal) + 1)[:, None]
    assert so_far[49::50].max() <= 1 + 1e-9
    assert so_far[-1].min() > 0.6
    assert np.abs(signal).max() < 2.5


@pytest.fixture(scope="module")
def stored():
    return json.loads(json.dumps(Rig(noise=1).fly_until("converged").learner.aircraft))


@pytest.mark.parametrize("samples", [1, 2, 4])
def test_a_stored_aircraft_serves_at_another_rate(stored, samples):
    model = from_stored(stored, replace(PROBLEM, dt=0.01 * samples)).fit.model
    held = np.linalg.matrix_power(np.block([[A, B], [np.zeros((1, 4)), 1]]), samples)
    gain = solve_riccati(model.A, model.B, PROBLEM.Q, PROBLEM.R).gain
    assert cost_ratio(held[:4, :4], held[:4, 4:], PROBLEM.Q, PROBLEM.R, gain) < 1.005


@pytest.mark.parametrize("spoil", [None, [], [0.0], "text", [float("nan")], [[1.0], []], -1.0])
@pytest.mark.parametrize("key", ["period", "parameters", "root", "servo", "angles", "errors"])
def test_a_spoilt_stored_aircraft_is_refused(stored, key, spoil):
    with pytest.raises(InputError, match="saved of the aircraft"):
        from_stored(stored | {key: spoil}, PROBLEM)
