"""Algorithms 1 and 2 and the Riccati recursion, against scipy's solver."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy.linalg import block_diag, solve_discrete_are

from flexwing_control.aircraft import glider
from flexwing_control.control.checks import as_matrix, check_weights
from flexwing_control.control.lqr.riccati import cost_ratio, greedy_gain, solve_riccati, stabilises
from flexwing_control.control.lqr.value_iteration import (
    model_free_sweep,
    solve_hdp,
    solve_model_free,
)
from flexwing_control.errors import InputError

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
PLANTS = [*glider.MODELS, *range(12)]


def plant(which):
    """A glider axis by name, or a random plant by seed: up to 12 states and 4 inputs."""
    if which in glider.MODELS:
        Q, R = np.diag(glider.STATE_WEIGHTS[which]), np.array([[glider.INPUT_WEIGHT]])
        return (*glider.MODELS[which], Q, R)
    rng = np.random.default_rng(which)
    n, m = 1 + which, 2 + which % 3
    A = rng.normal(size=(n, n))
    A *= rng.uniform(0.8, 1.3) / np.abs(np.linalg.eigvals(A)).max()
    C, D = rng.normal(size=(n, n)), rng.normal(size=(m, m))
    return A, rng.normal(size=(n, m)), C.T @ C, D.T @ D + np.eye(m)


def optimum(A, B, Q, R):
    P = solve_discrete_are(A, B, Q, R)
    AB = np.hstack([A, B])
    return -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A), P, block_diag(Q, R) + AB.T @ P @ AB


def transitions(A, B, count=300):
    rng = np.random.default_rng(1)
    z, u = rng.normal(size=(count, len(A))), rng.normal(size=(count, B.shape[1]))
    return z, u, z @ A.T + u @ B.T


def flight(axis, probe):
    A, B = glider.MODELS[axis]
    rng = np.random.default_rng(2)
    z, u = [np.array(glider.INITIAL_STATES[axis]) / 10], []
    for _ in range(1000):
        u.append(glider.INITIAL_ACTORS[axis] @ z[-1] + probe * rng.normal())
        z.append(A @ z[-1] + B[:, 0] * u[-1])
    return z[:-1], u, z[1:]


def assert_close(ours, theirs, share=1e-7):
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=share * np.abs(theirs).max())


@pytest.mark.parametrize("which", PLANTS)
def test_all_three_solvers_give_scipys_solution(which):
    A, B, Q, R = plant(which)
    gain, P, M = optimum(A, B, Q, R)
    data = transitions(A, B)
    for solution, critic in [
        (solve_riccati(A, B, Q, R), M),
        (solve_hdp(*data, B, Q, R), P),
        (solve_model_free(*data, Q, R), M),
    ]:
        assert_close(solution.gain, gain)
        assert_close(solution.critic, critic)
        assert stabilises(A, B, solution.gain)


@pytest.mark.parametrize("axis", glider.MODELS)
def test_one_flight_is_enough_and_only_algorithm_2_needs_probing(axis):
    A, B, Q, R = plant(axis)
    gain, _, _ = optimum(A, B, Q, R)
    assert_close(solve_model_free(*flight(axis, 0.05), Q, R).gain, gain, 1e-5)
    assert_close(solve_hdp(*flight(axis, 0.0), B, Q, R).gain, gain, 1e-5)
    with pytest.raises(InputError, match="add a probing signal"):
        solve_model_free(*flight(axis, 0.0), Q, R)


@pytest.mark.parametrize("which", ["longitudinal", "lateral", 3, 7])
def test_theorem_1_values_rise_to_the_optimum_from_a_start_below_their_own_update(which):
    A, B, Q, R = plant(which)
    _, _, optimal = optimum(A, B, Q, R)
    critics = [block_diag(Q, R)]
    sweep = model_free_sweep(*transitions(A, B), critics[0])
    for _ in range(2000):
        critics.append(sweep(critics[-1]))
    rounding = 1e-10 * np.abs(optimal).max()
    assert min(np.linalg.eigvalsh(b - a)[0] for a, b in pairwise(critics)) > -rounding
    assert min(np.linalg.eigvalsh(optimal - critic)[0] for critic in critics) > -rounding
    assert_close(critics[-1], optimal, 1e-6)


def test_theorem_1_values_fall_from_a_start_above_the_optimum():
    A, B, Q, R = plant("longitudinal")
    start = 2 * optimum(A, B, Q, R)[2]
    sweep = model_free_sweep(*transitions(A, B), block_diag(Q, R))
    assert np.trace(sweep(start)) < np.trace(start)


def test_theorem_1_early_policies_need_not_stabilise():
    A, B, Q, R = plant("longitudinal")
    cost = block_diag(Q, R)
    first = model_free_sweep(*transitions(A, B), cost)(cost)
    assert not stabilises(A, B, greedy_gain(first, 4))


def test_the_stopping_rule_trades_iterations_for_accuracy():
    model = plant("longitudinal")
    rough, fine = solve_riccati(*model, tolerance=1e-4), solve_riccati(*model)
    assert rough.iterations < fine.iterations
    assert 1 < cost_ratio(*model, rough.gain) < 1.01
    with pytest.raises(InputError, match="after 10 iterations"):
        solve_riccati(*model, max_iterations=10)


@pytest.mark.parametrize("axis", glider.MODELS)
def test_a_plant_that_needs_half_a_million_steps_is_solved_in_leaps(axis):
    A, B, Q, R = plant(axis)
    slow = np.eye(len(A)) + (A - np.eye(len(A))) / 200, B / 200, Q, R
    solution = solve_riccati(*slow)
    assert solution.iterations < 5030
    assert_close(solution.gain, optimum(*slow)[0], 1e-6)


def test_a_change_of_units_changes_nothing():
    A, B, Q, R = plant("lateral")
    T, scale = np.diag([1e6, 1e-4, 1.0, 1e3, 1e-6]), 1e-5
    inverse = np.linalg.inv(T)
    A2, B2, Q2, R2 = T @ A @ inverse, T @ B / scale, inverse @ Q @ inverse, R / scale**2
    z, u, following = transitions(A, B)
    data = z @ T, u * scale, following @ T
    for solution in (
        solve_riccati(A2, B2, Q2, R2),
        solve_hdp(*data, B2, Q2, R2),
        solve_model_free(*data, Q2, R2),
    ):
        assert_close(solution.gain @ T / scale, optimum(A, B, Q, R)[0], 1e-6)


@pytest.mark.parametrize(
    ("A", "B"),
    [
        (glider.MODELS["longitudinal"].A, np.zeros(4)),
        (np.diag([1.0, 0.5]), [0, 1]),
        (np.diag([1.00001, 1.00001]), [1, 2]),
        ([[1, 0.01], [0, 1]], [1, 0]),
        ([[1.1, 0.1], [0.1, 1.1]], [1, -1]),
    ],
)
def test_an_unstabilisable_model_is_refused_without_iterating(A, B):
    with pytest.raises(InputError, match="not stabilisable"):
        solve_riccati(A, B, 1, 1, max_iterations=1)


def test_transitions_of_an_unstabilisable_plant_are_refused():
    data = transitions(np.diag([1.5, 0.5]), np.zeros((2, 1)))
    with pytest.raises(InputError, match="without bound"):
        solve_hdp(*data, [0, 0], 1, 1)


@pytest.mark.parametrize(
    ("A", "B", "Q"),
    [([1.1, 0.5], [1, 0], [1, 1]), ([1.1, 0.5], [1, 1], [0, 1]), ([1.1, 0.5], [1, 1], [1, 0])],
)
def test_modes_that_are_out_of_reach_or_free_of_cost_are_solved_where_possible(A, B, Q):
    A, B = np.diag(A), np.array(B, dtype=float)[:, None]
    assert_close(solve_riccati(A, B, Q, 1).gain, optimum(A, B, np.diag(Q), np.eye(1))[0])


def test_an_integrator_without_a_cost_is_refused():
    with pytest.raises(InputError, match="Q puts no cost"):
        solve_riccati([[1, 0.01], [0, 0.9]], [0, 1], [0, 1], 1)


@pytest.mark.parametrize(("axis", "ratio"), [("longitudinal", 1.120), ("lateral", 1.138)])
def test_cost_ratio(axis, ratio):
    model = plant(axis)
    assert cost_ratio(*model, glider.INITIAL_ACTORS[axis]) == pytest.approx(ratio, abs=1e-3)
    assert cost_ratio(*model, optimum(*model)[0]) == pytest.approx(1)
    assert cost_ratio(*model, np.zeros(len(model[0]))) == math.inf
    assert cost_ratio(*model, np.full(len(model[0]), 1e308)) == math.inf


def test_weights_are_scalars_diagonals_or_matrices():
    for Q in (2, [2, 2], [[2, 0], [0, 2]], "2e0"):
        full, R = check_weights(Q, 3, states=2)
        assert (full.tolist(), R.tolist()) == ([[2, 0], [0, 2]], [[3]])
    check_weights(np.outer([1e-9, 1, 1e9], [1e-9, 1, 1e9]), [1e-30, 1e30])
    check_weights(0, 1.7e308)


@pytest.mark.parametrize(
    ("Q", "R", "message"),
    [
        ([1e12, -1e-12], 1, "Q must be positive semidefinite"),
        ([[1e-20, 2e-20], [2e-20, 1e-20]], 1, "Q must be positive semidefinite"),
        ([[0, 1e-9], [1e-9, 1]], 1, "Q must be positive semidefinite"),
        ([[1e-20, 1e-21], [0, 1e-20]], 1, "Q must be symmetric"),
        ([[1, 0, 0], [0, 1, 0]], 1, "Q must be 2×2"),
        ([[1, 0], [1]], 1, "Q must hold real numbers"),
        ([1, math.nan], 1, "Q must hold finite"),
        ([], 1, "Q is empty"),
        (1, 0, "R must be positive definite"),
        (1, [[1, 1], [1, 1]], "R must be positive definite"),
        (1, None, "R must hold real numbers"),
        (1, 1j, "R must hold real numbers"),
    ],
)
def test_bad_weights_are_named(Q, R, message):
    with pytest.raises(InputError, match=message):
        check_weights(Q, R)


def test_a_flat_list_is_read_by_rows_but_a_transposed_matrix_is_refused():
    assert as_matrix("gain", [1, 2, 3, 4, 5, 6], (2, 3)).tolist() == [[1, 2, 3], [4, 5, 6]]
    with pytest.raises(InputError, match="gain must be 2×3, not 3×2"):
        as_matrix("gain", np.ones((3, 2)), (2, 3))


def test_bad_transitions_are_named():
    A, B, Q, R = plant("longitudinal")
    z, u, following = transitions(A, B)
    for data, message in [
        ((z[:9], u[:9], following[:9]), "at least 15 transitions, not 9"),
        ((z, u[1:], following), "inputs must have 300 rows"),
        ((z, u, following[:, :3]), "next_states must be 300×4"),
        ((z * 1e200, u, following), "too large"),
        ((z * 0, u * 0, following * 0), "only 0 of"),
    ]:
        with pytest.raises(InputError, match=message):
            solve_model_free(*data, Q, R)
