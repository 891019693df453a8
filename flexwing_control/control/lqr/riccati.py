"""The paper's Riccati recursion, corrected, and the cost of a gain on a known model."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import chain, repeat

import numpy as np

from flexwing_control.control.checks import as_matrix, check_model, check_weights
from flexwing_control.errors import InputError
from flexwing_control.signals import Matrix

TOLERANCE = 1e-12
MAX_ITERATIONS = 200_000
#: Iterations of the Riccati recursion before it starts to leap. The glider needs under 3000.
SINGLE_STEPS = 5000
#: A pole this close to the unit circle does not decay.
MARGINAL = 1e-9


@dataclass(frozen=True)
class Solution:
    """Where a value iteration stopped."""

    #: Shape (m, n), with u = gain @ z.
    gain: Matrix
    #: The matrix of the quadratic value function, ½ xᵀ critic x.
    critic: Matrix
    iterations: int


def solve_riccati(
    A: object,
    B: object,
    Q: object,
    R: object,
    *,
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
) -> Solution:
    """Find the gain that minimises Σ ½(zᵀQz + uᵀRu) for z⁺ = Az + Bu, with u = gain @ z.

    Repeats Ψ ← diag(Q, R) + [A B]ᵀ (Ψ_zz − Ψ_zu Ψ_uu⁻¹ Ψ_uz) [A B] until no entry of the critic
    Ψ changes by more than ``tolerance``, relative to its diagonal. Ψ acts on x = [z; u].
    On a plant too slow for that, later iterations each take twice as many steps as the last.
    """
    A, B = check_model(A, B)
    Q, R = check_weights(Q, R, *B.shape)
    if _modes_out_of_reach(A, B):
        raise InputError("the model is not stabilisable: B cannot move a mode of A that persists")
    unweighted = _modes_out_of_reach(A.T, Q)
    if any(modulus < 1 + MARGINAL for modulus in unweighted):
        raise InputError("Q puts no cost on a mode of A that never decays: weight its states")
    dynamics, cost = np.hstack([A, B]), stage_cost(Q, R)
    # Started from the cost alone, the recursion would let a growing mode grow if it is free.
    start = cost + np.eye(len(cost)) if unweighted else cost

    leaps = chain(repeat(None, SINGLE_STEPS), _leaps(A, B, Q, R))

    def sweep(critic: Matrix) -> Matrix:
        value = state_value(critic, len(A))
        if leap := next(leaps):
            F, G, H = leap
            value = H + F.T @ value @ np.linalg.solve(np.eye(len(A)) + G @ value, F)
        return np.asarray(cost + dynamics.T @ value @ dynamics)

    critic, iterations = iterate(sweep, start, tolerance, max_iterations)
    return Solution(greedy_gain(critic, len(A)), critic, iterations)


def cost_ratio(A: object, B: object, Q: object, R: object, gain: object) -> float:
    """The trace of a gain's cost matrix over the optimal one's: 1 is optimal, inf unstable."""
    A, B = check_model(A, B)
    Q, R = check_weights(Q, R, *B.shape)
    return cost_rater(A, B, Q, R)(as_matrix("gain", gain, B.T.shape))


def cost_rater(A: Matrix, B: Matrix, Q: Matrix, R: Matrix) -> Callable[[Matrix], float]:
    """Return ``cost_ratio`` as a function of the gain, for rating many on one checked model."""
    from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov

    @cache
    def optimal() -> float:
        try:
            return float(np.trace(solve_discrete_are(A, B, Q, R)))
        except np.linalg.LinAlgError:
            raise InputError("these A, B, Q and R have no optimal stabilising gain") from None

    def rate(gain: Matrix) -> float:
        if not stabilises(A, B, gain):
            return math.inf
        cost = float(np.trace(solve_discrete_lyapunov((A + B @ gain).T, Q + gain.T @ R @ gain)))
        if optimal() <= 0:  # nothing is weighted, so only doing nothing is optimal
            return 1.0 if cost <= 0 else math.inf
        return cost / optimal()

    return rate


def stabilises(A: Matrix, B: Matrix, gain: Matrix) -> bool:
    """Whether every pole of A + B·gain decays."""
    with np.errstate(all="ignore"):
        loop = A + B @ gain
    return bool(np.isfinite(loop).all() and np.abs(np.linalg.eigvals(loop)).max() < 1 - MARGINAL)


def stage_cost(Q: Matrix, R: Matrix) -> Matrix:
    """diag(Q, R): the cost of one step as a quadratic form in [z; u]."""
    cross = np.zeros((len(Q), len(R)))
    return np.block([[Q, cross], [cross.T, R]])


def greedy_gain(critic: Matrix, states: int) -> Matrix:
    """−M_uu⁻¹ M_uz: the gain that minimises the Q-function ½ [z; u]ᵀ M [z; u]."""
    if len(critic) == states + 1 and critic[-1, -1]:  # one input: a tenth of solve's overhead
        return np.asarray(critic[states:, :states] / -critic[-1, -1])
    return np.asarray(-np.linalg.solve(critic[states:, states:], critic[states:, :states]))


def state_value(critic: Matrix, states: int) -> Matrix:
    """M_zz − M_zu M_uu⁻¹ M_uz: the Q-function under its greedy gain."""
    return critic[:states, :states] + critic[:states, states:] @ greedy_gain(critic, states)


def iterate(
    sweep: Callable[[Matrix], Matrix], critic: Matrix, tolerance: float, max_iterations: int
) -> tuple[Matrix, int]:
    """Sweep until the critic stops changing; return it and the number of sweeps."""
    if not 0 < tolerance < math.inf:
        raise InputError(f"tolerance must be a positive number, not {tolerance}")
    for count in range(1, max_iterations + 1):
        try:
            with np.errstate(all="ignore"):
                swept = sweep(critic)
                previous, critic = critic, (swept + swept.T) / 2
        except np.linalg.LinAlgError:
            raise InputError("the critic became singular: R is too small beside Q") from None
        if not np.isfinite(critic).all():
            raise InputError("the value grows without bound: no gain stabilises this plant")
        # Each entry is judged in its own units. The floor is for states whose value is zero.
        root = np.sqrt(np.abs(critic.diagonal()))
        root += 1e-12 * root.max()
        if (np.abs(critic - previous) <= tolerance * root * root[:, None]).all():
            return critic, count
    raise InputError(
        f"the value still changes after {max_iterations} iterations: "
        "the plant is barely stabilisable, or needs a larger max_iterations"
    )


def _leaps(A: Matrix, B: Matrix, Q: Matrix, R: Matrix) -> Iterator[tuple[Matrix, Matrix, Matrix]]:
    """Yield F, G and H such that P ← H + FᵀP(I + GP)⁻¹F is 1, 2, 4, … steps of the recursion."""
    F, G, H = A, B @ np.linalg.solve(R, B.T), Q
    while True:
        yield F, G, H
        damped_F, damped_G = np.hsplit(
            np.linalg.solve(np.eye(len(A)) + G @ H, np.hstack([F, G])), 2
        )
        F, G, H = F @ damped_F, G + F @ damped_G @ F.T, H + F.T @ H @ damped_F


def _modes_out_of_reach(A: Matrix, B: Matrix) -> list[float]:
    """The moduli of the lasting poles of A that fail the Hautus rank test with B."""
    with np.errstate(all="ignore"):
        # Measure each state by how far the inputs can push it, which takes the units out.
        reach = np.abs(B).max(axis=1)
        growth = np.abs(A) / max(1.0, np.abs(np.linalg.eigvals(A)).max())
        for _ in A:
            reach = np.maximum(reach, (growth * reach).max(axis=1))
        reach[reach == 0] = 1.0
        A, B = A * reach / reach[:, None], B / reach[:, None]
    if not (np.isfinite(A).all() and np.isfinite(B).all()):
        raise InputError("the entries of A, B and Q span too many orders of magnitude: rescale")
    B = B / np.where(B.any(axis=0), np.abs(B).max(axis=0), 1.0)
    return [
        abs(pole)
        for pole in np.linalg.eigvals(A)
        if abs(pole) >= 1 - MARGINAL
        and np.linalg.matrix_rank(np.hstack([A - pole * np.eye(len(A)), B]), 1e-10) < len(A)
    ]
