"""Value iteration and policy evaluation, each by doubling its horizon at every step."""

import numpy as np

from flexwing_control.control.learner import Problem
from flexwing_control.control.learners.least_squares.timing import Sliced, Unsupported
from flexwing_control.control.lqr.riccati import stage_cost
from flexwing_control.signals import Matrix

#: 2¹⁸ samples is eleven minutes at 400 Hz. What has not died away by then counts as unstable.
DOUBLINGS = 18
NEGLIGIBLE = 1e-4
ENTRIES_PER_SLICE = 4000


def iterate_values(dynamics: Matrix, Q: Matrix, R: Matrix) -> Sliced[Matrix]:
    """Return the limit of M ← diag(Q, R) + [A B]ᵀ (M_zz − M_zu M_uu⁻¹ M_uz) [A B].

    ``dynamics`` is [A B], in units in which the states are of like size. After k steps of the
    structured doubling algorithm, ``value`` is what 2ᵏ sweeps would give.
    """
    n = len(Q)
    identity = np.eye(n)
    loop, B = dynamics[:, :n], dynamics[:, n:]
    reach = B @ np.linalg.solve(R, B.T)
    # With no cost at all on a growing mode, the cheapest course would be to let it grow.
    value = Q + 1e-9 * np.trace(Q) * identity
    for step in range(DOUBLINGS):
        solved = np.linalg.solve(identity + reach @ value, np.concatenate([loop, reach], axis=1))
        value = value + loop.T @ value @ solved[:, :n]
        reach = reach + loop @ solved[:, n:] @ loop.T
        loop = loop @ solved[:, :n]
        if np.abs(loop).max() < NEGLIGIBLE:
            critic = stage_cost(Q, R) + dynamics.T @ value @ dynamics
            return np.asarray((critic + critic.T) / 2)
        if step % 5 == 4:
            yield
    raise Unsupported("value iteration does not settle: the data show a mode beyond control")


def temporal_difference(critic: Matrix, problem: Problem, gain: Matrix, row: Matrix) -> float:
    """Q(z, u) − cost(z, u) − Q(z⁺, gain·z⁺) for one row [Δz, z, u]."""
    n = len(problem.Q)
    now, following = row[n:], row[n : 2 * n] + row[:n]
    then = np.append(following, gain @ following)
    cost = now[:n] @ problem.Q @ now[:n] + now[n:] @ problem.R @ now[n:]
    return float(now @ critic @ now - cost - then @ critic @ then) / 2


def evaluate(loops: Matrix, costs: Matrix) -> Sliced[Matrix]:
    """Solve P = C + Lᵀ P L for a stack of closed loops L. An unstable loop gives NaN."""
    values, done = costs, 0
    for step in range(DOUBLINGS):
        values = values + loops.swapaxes(-1, -2) @ values @ loops
        loops = loops @ loops
        done += loops.size + 300
        if done > ENTRIES_PER_SLICE:
            done = 0
            yield
        if step > 8 and step % 2:
            sizes = np.abs(loops).max(axis=(-1, -2))
            if not ((sizes > NEGLIGIBLE) & (sizes < 1e20)).any():
                break
    stable = np.abs(loops).max(axis=(-1, -2), keepdims=True) <= NEGLIGIBLE
    return np.where(stable, values, np.nan)
