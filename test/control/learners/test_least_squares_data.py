"""The learner on imperfect data, on other plants and in other units."""

import copy
import gc
import itertools
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from learner_rig import RATE, Rig
from scipy.linalg import expm, solve_discrete_are

from flexwing_control import Controller, cost_ratio
from flexwing_control.control.learners.least_squares import constants

# Continuous-time models with the modes and the mixed units of real aircraft.
AIRLINER_PITCH = (
    [[-0.0069, 0.014, 0, -9.81], [-0.091, -0.315, 236, 0], [4e-4, -0.0034, -0.43, 0], [0, 0, 1, 0]],
    [[0], [-5.4], [-1.16], [0]],
)
AIRLINER_ROLL = (
    [[-0.056, -1, 0.08, 0.042], [0.6, -0.115, -0.032, 0], [-3.05, 0.39, -0.47, 0], [0, 0.08, 1, 0]],
    [[0.0073, 0], [-0.475, 0.0078], [0.153, 0.143], [0, 0]],
)
UNSTABLE_HOVER = (
    [[-0.037, 0.027, 0.019, -0.46], [0.05, -1, 0, -4], [0.1, 0.37, -0.71, 1.42], [0, 0, 1, 0]],
    [[0.44, 0.18], [3.5, -7.6], [-5.5, 4.5], [0, 0]],
)


def random_plant(states, inputs, seed):
    rng = np.random.default_rng(seed)
    F = 2 * rng.standard_normal((states, states)) / states**0.5
    F -= (np.linalg.eigvals(F).real.max() - 0.1) * np.eye(states)  # just unstable
    return F, 2 * rng.standard_normal((states, inputs))


def sampled(plant, dt):
    """Return A, B, Q, R and a sluggish gain that stabilises."""
    F, G = map(np.array, plant)
    n, m = G.shape
    held = expm(np.block([[F, G], [np.zeros((m, n + m))]]) * dt)
    A, B, R = held[:n, :n], held[:n, n:], np.eye(m)
    Q = np.diag(1 / np.maximum(1, np.abs(F).max(axis=1) / 5) ** 2)  # m/s weigh less than rad
    P = solve_discrete_are(A, B, Q, 30 * R)
    return A, B, Q, R, -np.linalg.solve(30 * R + B.T @ P @ B, B.T @ P @ A)


def fly(controller, A, B, ticks, noise=0.0, start=0.05):
    state, states = start * np.ones(len(A)), []
    for error in noise * np.random.default_rng(1).standard_normal((ticks, len(A))):
        state = A @ state + B @ controller.step(state + error)
        states.append(state)
    return np.array(states)


@pytest.mark.parametrize(
    ("plant", "rate"),
    [
        (AIRLINER_PITCH, 50),
        (AIRLINER_ROLL, 25),
        (UNSTABLE_HOVER, 200),
        (random_plant(1, 1, 0), 100),
        (random_plant(7, 3, 1), 50),
    ],
)
def test_other_plants_are_learned_without_noise_and_with_it(plant, rate):
    A, B, Q, R, start = sampled(plant, 1 / rate)
    assert cost_ratio(A, B, Q, R, start) > 1.1
    exact, noisy = (Controller(Q, R, dt=1 / rate, gain=start) for _ in range(2))
    rms = np.sqrt((fly(exact, A, B, 20 * rate) ** 2).mean(axis=0))
    assert cost_ratio(A, B, Q, R, exact.gain) < 1.001
    fly(noisy, A, B, 60 * rate, noise=0.01 * rms)
    assert cost_ratio(A, B, Q, R, noisy.gain) < 1.01


def test_400_hertz():
    A, B, Q, R, start = sampled(UNSTABLE_HOVER, 1 / 400)
    controller = Controller(Q, R, dt=1 / 400, gain=start)
    fly(controller, A, B, 10 * 400)
    assert cost_ratio(A, B, Q, R, controller.gain) < 1.001


def test_twelve_states_and_four_inputs():
    A, B, Q, R, start = sampled(random_plant(12, 4, 2), 0.02)
    controller = Controller(Q, R, dt=0.02, gain=start)
    fly(controller, A, B, 450)
    assert cost_ratio(A, B, Q, R, controller.gain) < 1.001


@pytest.mark.parametrize("seed", range(3))
def test_it_learns_in_any_units(seed):
    A, B, Q, R, start = sampled(UNSTABLE_HOVER, 0.04)
    z, u, cost = np.split(10.0 ** np.random.default_rng(seed).uniform(-4, 4, 7), [4, 6])
    weights = cost * Q / np.outer(z, z), cost * R / np.outer(u, u)
    controller = Controller(*weights, limit=u, dt=0.04, gain=u[:, None] * start / z, probe=0.05 * u)
    fly(controller, z[:, None] * A / z, z[:, None] * B / u, 750, 0.001 * z, 0.05 * z)
    assert cost_ratio(A, B, Q, R, controller.gain * z / u[:, None]) < 1.02


FINITE = st.floats(allow_nan=False, allow_infinity=False) | st.sampled_from([1e300, -1e300, 1e99])


@pytest.mark.filterwarnings("error")
@settings(derandomize=True, deadline=None, max_examples=25, database=None)
@given(
    wild=st.lists(st.tuples(FINITE, FINITE, FINITE), min_size=1, max_size=8),
    size=st.sampled_from([0.0, 1e-300, 1e-120, 1e-40, 1.0, 1e40, 1e98, 1e160, 1e300]),
    every=st.integers(1, 200),
)
def test_any_finite_input_gives_a_finite_command_within_the_limit(wild, size, every):
    controller = Controller([1, 1], 1, limit=0.5, dt=0.04, gain=[[-1, 2]])
    walk = size * np.random.default_rng(every).standard_normal((400, 3)).cumsum(axis=0)
    walk[::every] = np.resize(wild, walk[::every].shape)
    commands = [controller.step(row[:2], row[2:]) for row in walk]
    assert (np.abs(commands) <= 0.5).all()
    assert np.isfinite(controller.gain).all()


def test_what_happens_in_a_gap_is_not_learned():
    rig = Rig()
    for _ in range(40):
        rig.fly(0.2).learner.interrupt()
        rig.state = 0.995 * rig.state  # too small a jump for any outlier test
    assert rig.learner.gain == pytest.approx(rig.optimum.gain, abs=1e-3)


def test_lost_samples_do_not_slow_the_learning():
    assert Rig(noise=1).fly(30, loss=0.2).ratio() < 1.01


@pytest.mark.parametrize("glitch", [[50.0, 0, 0, 0], [0, 0, 0, 1.0]])
def test_glitches_are_not_learned(glitch):
    rig = Rig(noise=1)
    rig.fly(30, sense=lambda z: z + np.array(glitch) * (rig.rng.random() < 0.004))
    assert rig.ratio() < 1.01  # the starting gain has 1.12
    assert "checking" not in rig.actions


def test_noise_on_the_bar_sensor_does_not_pass_for_excitation():
    rig = Rig("lateral", noise=1, probe=0.0).fly(60, bar_noise=0.01)
    assert rig.flies_the_starting_gain
    assert all("excitation" in reason or "fit" in reason for reason in rig.reasons("rejected"))


def test_a_long_flight_at_trim_changes_nothing_and_takes_no_more_memory(monkeypatch):
    monkeypatch.setattr(constants, "LONGEST_RECORD", 700)
    Q, R, gain = [1.0, 1.0], 1.0, np.array([[-1.0, -1.0]])
    controller = Controller(Q, R, dt=0.1, gain=gain, probe=0.0)
    noise = 0.01 * np.random.default_rng(0).standard_normal((9000, 2))
    for z in noise[:-6000]:
        controller.step(z)
    tracemalloc.start()
    held = []
    for half in np.split(noise[-6000:], 6):
        for z in half:
            controller.step(z)
        gc.collect()
        sys._clear_type_cache()  # it keeps the names that each review looks up
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert max(held[3:]) < max(held[:3]) + 40_000
    assert np.array_equal(controller.gain, gain)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("probe", "follows"), [(0.05, 0.0), (0.0, 0.0), (0.0, 1.0)])
def test_it_learns_from_a_log_or_from_the_callers_own_excitation(probe, follows):
    A, B, Q, R, start = sampled(random_plant(3, 1, 0), 0.01)
    controller = Controller(Q, R, gain=start, probe=probe, guard=False)
    rng, z, applied = np.random.default_rng(0), np.zeros(3), np.zeros(1)
    for push in np.repeat(rng.normal(0, 0.2, 200), 10):
        command = controller.step(z + rng.normal(0, 1e-4, 3), applied)
        applied = follows * command + (1 - follows) * start @ z + push
        z = A @ z + B @ applied
    assert cost_ratio(A, B, Q, R, controller.gain) < 1.01 < cost_ratio(A, B, Q, R, start)


@pytest.mark.filterwarnings("error")
def test_with_nothing_weighted_it_stays_well():
    A, B = np.array([[1.0, 0.01], [-0.02, 0.999]]), np.array([[0.0], [0.01]])
    controller = Controller([0, 0], 1)
    fly(controller, A, B, 1000, noise=1e-4)
    assert controller.status.learning != "failed"
    assert np.abs(controller.gain).max() < 1e-3


def test_it_does_not_return_to_a_cheaper_starting_gain_that_lacks_its_margins():
    rig = Rig()
    controller = Controller(rig.problem.Q, rig.problem.R, gain=rig.optimum.gain, gain_margin=12)
    state, commands = rig.upset, [np.zeros(1)] * 10  # 100 ms late, which leaves it 10 dB
    for noise in np.random.default_rng(0).normal(0, 1e-3, (30 * RATE, 4)):
        commands.append(controller.step(state + noise))
        state = rig.A @ state + rig.B @ commands[-11]
    accepted = [it.gain for it in controller.take_decisions() if it.action == "accepted"]
    assert accepted
    assert not any(np.array_equal(gain, rig.optimum.gain) for gain in accepted)


def test_it_stops_probing_when_a_sensor_is_dead():
    rig = Rig(noise=1).fly(120, sense=lambda z: z * [0, 1, 1, 1])
    assert "state 0 never moved" in rig.reasons("rejected")[-1]
    assert not any(rig.probes[-5 * RATE :])


def test_a_fruitless_search_ends_although_it_outlasts_a_record(monkeypatch):
    monkeypatch.setattr(constants, "LONGEST_RECORD", 300)
    monkeypatch.setattr(constants, "LONGEST_SEARCH", 10.0)
    rig = Rig(noise=1).fly(20, sense=lambda z: z * [0, 1, 1, 1])
    assert any(rig.probes[8 * RATE : 9 * RATE])
    assert not any(rig.probes[-5 * RATE :])


def test_a_long_freeze_keeps_what_is_known(monkeypatch):
    rig = Rig().fly_until("converged").fly(2)  # until the blend is over
    known = rig.learner.knowledge
    monkeypatch.setattr(constants, "LONGEST_RECORD", 100)
    rig.loop.freeze(True)
    assert rig.fly(5).learner.knowledge == known
    assert known.delay


@pytest.fixture(scope="module")
def learned_roll():
    return Rig("lateral", noise=1).fly(45)


@pytest.mark.parametrize("case", [6, 19, 23])
def test_it_rescues_an_aircraft_that_a_change_has_made_unstable(learned_roll, case):
    """Each is lost by a rescue that is late, or that forgets how the old aircraft flew."""
    rig, unstable = copy.deepcopy(learned_roll), []
    for seed in itertools.count():
        scales = np.random.default_rng(seed).uniform(0.5, 1.5, (5, 6))
        A, B = np.eye(5) + (rig.A - np.eye(5)) * scales[:, :5], rig.B * scales[:, 5:]
        unstable += [seed] * bool(np.abs(np.linalg.eigvals(A + B @ rig.loop.gain)).max() > 1.0025)
        if len(unstable) > case:
            break
    rig.A, rig.B, rig.state, rig.rng = A, B, rig.state + rig.upset, np.random.default_rng(seed)
    assert np.abs(rig.fly(9).state[3]) < 0.3
    assert rig.ratio() < 2


def test_a_model_of_the_first_calm_seconds_is_not_held_against_the_flight_that_follows():
    """An autopilot's estimate is nearly free of noise, until gusts mislead its wind estimate."""
    rig, drift = Rig(noise=0.01).fly(3), np.zeros(4)

    def misled(z):
        drift[:2] += 0.02 * rig.rng.standard_normal(2) - drift[:2] / 200
        return z + drift

    rig.fly(30, sense=misled)
    assert not {"checking", "change_detected"} & set(rig.actions)
