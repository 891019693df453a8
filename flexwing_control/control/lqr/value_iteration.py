"""Algorithms 1 and 2 of doi 10.1049/iet-cta.2018.6163, on recorded transitions.

Each sweep fits a quadratic value function to Bellman's targets by least squares. The fit is
linear in the previous value function, so it is solved once and sweeps do not touch the data.
Both are exact on exact data and are biased by sensor noise.
"""

from collections.abc import Callable

import numpy as np

from flexwing_control.control.checks import (
    ROUNDING,
    as_array,
    as_matrix,
    check_weights,
    definiteness,
)
from flexwing_control.control.lqr.riccati import (
    MAX_ITERATIONS,
    TOLERANCE,
    Solution,
    greedy_gain,
    iterate,
    stage_cost,
    state_value,
)
from flexwing_control.errors import InputError
from flexwing_control.signals import Matrix

#: Below this share of the strongest, a direction in the data counts as not excited.
EXCITATION = 1e-10


def solve_hdp(
    states: object,
    inputs: object,
    next_states: object,
    B: object,
    Q: object,
    R: object,
    *,
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
) -> Solution:
    """Algorithm 1, heuristic dynamic programming: the optimal gain from transitions and B.

    Row k of each array is one transition z, u, z⁺. Repeats S(z) ← U(z, u) + S(z⁺) under
    u = −R⁻¹Bᵀ∇S(z⁺), from S = 0, until S stops changing. The critic is P in S = ½ zᵀPz.
    Knowing B, it needs no probing: the states must vary, but the input may be any feedback.
    """
    z, u, following = _check_transitions(states, inputs, next_states)
    input_matrix = as_matrix("B", B, (z.shape[1], u.shape[1]))
    state_weight, input_weight = check_weights(Q, R, *input_matrix.shape)
    drift = following - u @ input_matrix.T  # where each state would have gone with no input
    fit = _quadratic_fit(z, drift, "record transitions from more varied states")

    def policy(critic: Matrix) -> Matrix:
        """Solve u = −R⁻¹BᵀP(drift + Bu) for u, as a gain on the drift."""
        slope = input_matrix.T @ critic
        return np.asarray(-np.linalg.solve(input_weight + slope @ input_matrix, slope))

    def sweep(critic: Matrix) -> Matrix:
        return state_weight + fit(critic + critic @ input_matrix @ policy(critic))

    critic, iterations = iterate(sweep, np.zeros_like(state_weight), tolerance, max_iterations)
    _check_critic(critic)
    return Solution(_regress(z, drift @ policy(critic).T).T, critic, iterations)


def solve_model_free(
    states: object,
    inputs: object,
    next_states: object,
    Q: object,
    R: object,
    *,
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
) -> Solution:
    """Algorithm 2, model-free value iteration: the optimal gain from transitions alone.

    Row k of each array is one transition z, u, z⁺. Repeats S(z, u) ← U(z, u) + S(z⁺, u⁺) under
    u⁺ = −M_uu⁻¹M_uz z⁺, from S = U, until S stops changing. The critic is M in
    S = ½ [z; u]ᵀ M [z; u]. The inputs must not be a fixed linear function of the states.
    """
    z, u, following = _check_transitions(states, inputs, next_states)
    cost = stage_cost(*check_weights(Q, R, z.shape[1], u.shape[1]))
    sweep = model_free_sweep(z, u, following, cost)
    critic, iterations = iterate(sweep, cost, tolerance, max_iterations)
    _check_critic(critic)
    return Solution(greedy_gain(critic, z.shape[1]), critic, iterations)


def model_free_sweep(
    z: Matrix, u: Matrix, following: Matrix, cost: Matrix
) -> Callable[[Matrix], Matrix]:
    """Return one step of Algorithm 2, from a critic to the next."""
    fit = _quadratic_fit(np.hstack([z, u]), following, "add a probing signal to the inputs")
    return lambda critic: cost + fit(state_value(critic, z.shape[1]))


def _quadratic_fit(x: Matrix, y: Matrix, mend: str) -> Callable[[Matrix], Matrix]:
    """Return the map from P to the symmetric M for which xᵀMx best fits yᵀPy over the rows."""
    size = x.shape[1]
    rows, columns = np.triu_indices(size)
    if len(x) < len(rows):
        raise InputError(f"the critic needs at least {len(rows)} transitions, not {len(x)}")
    with np.errstate(over="ignore", invalid="ignore"):
        features = x[:, rows] * x[:, columns]
        targets = (y[:, :, None] * y[:, None, :]).reshape(len(y), -1)
    if not (np.isfinite(features).all() and np.isfinite(targets).all()):
        raise InputError("the transitions are too large to square: rescale them")
    weights = np.zeros((size, size, targets.shape[1]))
    weights[rows, columns] = _regress(features, targets, mend)
    weights = (weights + weights.transpose(1, 0, 2)) / 2
    return lambda value: weights @ value.ravel()


def _regress(features: Matrix, targets: Matrix, mend: str = "record more of them") -> Matrix:
    """Least squares, with the features scaled alike so that their units do not set the rank."""
    scale = np.where(features.any(axis=0), np.abs(features).max(axis=0), 1.0)
    weights, _, rank, _ = np.linalg.lstsq(features / scale, targets, rcond=EXCITATION)
    if rank < features.shape[1]:
        raise InputError(
            f"the transitions fix only {rank} of the critic's {features.shape[1]} weights: {mend}"
        )
    return np.asarray(weights / scale[:, None])


def _check_transitions(
    states: object, inputs: object, next_states: object
) -> tuple[Matrix, Matrix, Matrix]:
    z, u = _as_rows("states", states), _as_rows("inputs", inputs)
    if len(u) != len(z):
        raise InputError(f"inputs must have {len(z)} rows, as states has, not {len(u)}")
    return z, u, as_matrix("next_states", _as_rows("next_states", next_states), z.shape)


def _as_rows(name: str, value: object) -> Matrix:
    array = as_array(name, value)
    if array.ndim not in (1, 2):
        raise InputError(f"{name} must have one row for each transition")
    return array.reshape(len(array), -1)


def _check_critic(critic: Matrix) -> None:
    # A little is added because the fit leaves rounding errors where the true value is zero.
    if definiteness(critic + ROUNDING * np.abs(critic).max() * np.eye(len(critic))) < 0:
        raise InputError("the fitted critic is indefinite: the transitions are too noisy")
