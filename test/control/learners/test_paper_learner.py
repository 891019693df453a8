"""Algorithm 3, sample by sample."""

import numpy as np
import pytest

from flexwing_control.aircraft import glider
from flexwing_control.control.learner import Problem
from flexwing_control.control.learners.paper import PaperLearner
from flexwing_control.errors import InputError

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
Z = [1.0, -0.5, 0.1, 0.2]
LAST_ACTORS = {
    "longitudinal": [0.1697, -0.8816, -2.4384, -2.9243],
    "lateral": [0.1789, -0.6454, -2.1981, -1.8479, -1.8638],
}


def make(axis="longitudinal", **options):
    Q, R = np.diag(glider.STATE_WEIGHTS[axis]), np.array([[glider.INPUT_WEIGHT]])
    gain = np.array([glider.INITIAL_ACTORS[axis]])
    return PaperLearner(
        Problem(Q, R, np.array([glider.BAR_LIMIT]), 0.01, gain, np.zeros(1), 0), **options
    )


def fly(learner, ticks, axis="longitudinal", shadow=False):
    A, B = glider.MODELS[axis]
    z, applied = np.array(glider.INITIAL_STATES[axis]), [0.0]
    for _ in range(ticks):
        u = np.clip(learner.gain @ z, -learner.problem.limit, learner.problem.limit)
        learner.observe(z, applied, z, None if shadow else u)
        z, applied = A @ z + B @ u, u
    return learner


@pytest.mark.parametrize("axis", LAST_ACTORS)
def test_case_1_converges_on_the_reference_actor(axis):
    assert not fly(make(axis), 300, axis).converged
    learner = fly(make(axis), 6000, axis)
    np.testing.assert_allclose(learner.gain[0], LAST_ACTORS[axis], rtol=0, atol=1e-3)
    assert (learner.converged, learner.status, learner.decisions) == (True, "converged", [])


def test_one_transition_by_hand():
    learner = make()
    learner.observe([0, 0, 0, 0], [0.0], [0, 0, 0, 0], None)
    learner.observe([0, 0, 0, 0], [0.5], [0, 0, 0, 0], None)
    error = (10 - glider.INPUT_WEIGHT) * 0.25 / 2
    assert learner.bellman_error == pytest.approx(error)
    assert learner.critic[4, 4] == pytest.approx(10 - 0.001 * error * 0.25)


def test_shadow_flight_learns_the_same_from_the_same_data():
    assert (fly(make(), 200, shadow=True).gain == fly(make(), 200).gain).all()


def test_the_critic_never_learns_across_a_gap_or_a_freeze():
    learner = make()
    learner.observe(Z, [0.1], Z, [0.1])
    learner.interrupt()
    learner.observe(Z, [0.1], Z, [0.1])
    gain = learner.gain
    learner.freeze(True)
    learner.observe(Z, [0.1], Z, [0.1])
    assert (learner.gain is gain, learner.status) == (True, "frozen")
    learner.freeze(False)
    learner.observe(Z, [0.1], Z, [0.1])
    assert (learner.critic == 10 * np.eye(5)).all()
    learner.observe(Z, [0.1], Z, [0.1])
    assert (learner.critic != 10 * np.eye(5)).any()


def test_the_actor_learns_from_its_own_part_of_the_command():
    alone, combined = make(), make()
    baseline = np.array([[0.0, 0.0, -1.0, -1.2]])
    combined.set_baseline(baseline)
    for _ in range(5):
        alone.observe(Z, [0.3], Z, [0.3])
        combined.observe(Z, 0.3 + baseline @ Z, Z, [0.3])
    np.testing.assert_allclose(combined.gain - baseline, alone.gain)
    np.testing.assert_allclose(combined.critic, alone.critic)
    combined.reset()
    assert (combined.critic == 10 * np.eye(5)).all()


def test_an_overflow_keeps_finite_weights_and_is_reported_once():
    learner = make(critic_rate=0.5)
    big = [1e3 * value for value in Z]
    for tick in range(200):
        learner.observe(big if tick % 2 else Z, [0.1], big if tick % 2 else Z, [0.1])
    assert np.isfinite(learner.gain).all() and np.isfinite(learner.critic).all()
    assert np.isfinite(learner.bellman_error)
    assert [decision.action for decision in learner.decisions] == ["overflowed"]
    assert (learner.status, learner.converged) == ("overflowed", False)
    learner.reset()
    assert learner.status == "learning"


@pytest.mark.parametrize("name", ["actor_rate", "critic_rate", "critic_scale"])
@pytest.mark.parametrize("value", [0.0, -1.0, float("nan"), float("inf")])
def test_bad_settings_are_named(name, value):
    with pytest.raises(InputError, match=name):
        make(**{name: value})
