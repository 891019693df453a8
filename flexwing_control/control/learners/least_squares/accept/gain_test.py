"""Decides from the data alone whether a new gain is safe, and better than the one in use.

Gains are tried on dynamics drawn from the estimate's uncertainty. Costs are measured against
the optimal cost in each direction of the state, so no verdict depends on units.
"""

from dataclasses import dataclass

import numpy as np

from flexwing_control.control.learner import Problem
from flexwing_control.control.learners.least_squares.design.critic import evaluate, iterate_values
from flexwing_control.control.learners.least_squares.identify.estimate import Estimate
from flexwing_control.control.learners.least_squares.timing import Sliced, Unsupported
from flexwing_control.control.lqr.riccati import greedy_gain, stabilises, state_value
from flexwing_control.signals import Matrix

DRAWS = 24
#: How far to go from the gain in use toward the estimate's optimum. Less is safer when unsure.
STRIDES = np.array([0.0, 0.25, 0.5, 1.0])
#: The test of stability draws from an uncertainty this many times wider.
SAFETY = 1.5
#: A gain must save this share of the cost, and this share of what is left to save.
WORTHWHILE, SHARE_OF_REGRET = 2e-5, 0.1
#: The logarithm of the cost ratio that an unstable loop is counted at.
RUINOUS = 3.0
MANY = 0.25  # of the draws
#: A gain that destabilises this share of the draws is taken to destabilise the aircraft.
CONDEMNED = 0.9


@dataclass(frozen=True)
class Incumbent:
    """What a new gain is up against."""

    in_use: Matrix
    #: The longest of the strides that is allowed.
    stride: float = 1.0
    #: The gain in use came from an earlier estimate, which had less to go on than this one.
    is_learned: bool = False

    @property
    def most_worse(self) -> float:
        """The share of the draws on which a new gain may cost more."""
        return 1 / 3 if self.is_learned else 1 / 8


@dataclass(frozen=True)
class Verdict:
    critic: Matrix
    #: The gain that passed, if one did.
    gain: Matrix | None
    reason: str
    #: By what share the gain in use can be expected to cost more than the optimal one.
    regret: float
    #: The share of the draws that the gain in use destabilises.
    danger: float
    #: The aircraft is probably diverging now.
    is_urgent: bool = False


class GainTest:
    """One estimate's verdict. It works in units of each signal's RMS."""

    def __init__(self, problem: Problem, estimate: Estimate, rng: np.random.Generator) -> None:
        n = self._states = len(problem.Q)
        scale = self._scale = estimate.scale
        self._Q = problem.Q * np.outer(scale[:n], scale[:n])
        self._R = problem.R * np.outer(scale[n:], scale[n:])
        self._to_dynamics = scale / scale[:n, None]
        self._to_gain = scale[:n] / scale[n:, None]
        self._dynamics = self._scaled(estimate.dynamics)
        errors = rng.standard_normal((DRAWS, len(estimate.spread))) @ estimate.spread.T
        errors = errors.reshape(DRAWS, n, -1) * self._to_dynamics
        # Mirrored pairs keep a small sample centred on the estimate.
        first, second = errors[: DRAWS // 2], errors[DRAWS // 2 :]
        self._draws = self._dynamics + np.concatenate([first, -first])
        self._wide_draws = self._dynamics + SAFETY * np.concatenate([errors, -second, -first])

    def judge(self, incumbent: Incumbent, earlier: Matrix | None) -> Sliced[Verdict]:
        """``earlier`` is the previous estimate's Θ."""
        n = self._states
        critic = yield from iterate_values(self._dynamics, self._Q, self._R)
        yield
        if not _is_positive(critic, n):
            raise Unsupported("the critic is not positive definite")
        best, current = greedy_gain(critic, n), incumbent.in_use * self._to_gain
        value = state_value(critic, n)
        # A direction that costs next to nothing must not decide the comparison.
        measure = np.linalg.inv(value + 0.01 * np.trace(value) / n * np.eye(n))
        measure /= np.sum(measure * value)
        gains = current + STRIDES[:, None, None] * (best - current)
        yield
        values = yield from self._values(gains, self._draws)
        costs = np.log(np.abs((values * measure).sum(axis=(2, 3))))
        yield
        regret = yield from self._regret(current, best, values[-1], critic, measure)

        gain, reason = yield from self._choose(gains, costs, regret, earlier, incumbent)
        critic = critic / np.outer(self._scale, self._scale)
        danger = float(np.isnan(costs[0]).mean())
        if gain is not None and danger > MANY:
            reason = "it stabilises the aircraft that the data show, which the gain in use may not"
        return Verdict(critic, gain, reason, regret, danger)

    def _choose(
        self,
        gains: Matrix,
        costs: Matrix,
        regret: float,
        earlier: Matrix | None,
        incumbent: Incumbent,
    ) -> Sliced[tuple[Matrix | None, str]]:
        """Try the stride that is best on average, and then shorter ones."""
        unstable, costs = np.isnan(costs), np.fmin(costs, RUINOUS)
        best = int(np.where(incumbent.stride >= STRIDES, costs.mean(axis=1), np.inf).argmin())
        worthwhile = max(WORTHWHILE, SHARE_OF_REGRET * min(regret, 0.05))
        reason = "no gain does better across the uncertainty"
        for index in range(best, 0, -1):
            savings = costs[0] - costs[index]
            if savings.mean() < worthwhile:
                break
            share, better = 1 - np.exp(-np.median(savings)), (savings > 0).mean()
            outlook = (
                f"about {share:.2%} of the cost, in {better:.0%} of the cases that fit the data"
            )
            if (savings < 0).mean() > incumbent.most_worse:
                reason = f"too uncertain: it would save {outlook}"
                continue
            # A gain in use that fails on every draw leaves no stability to protect.
            helps = unstable[0].all() and unstable[index].mean() <= MANY
            yield
            if helps or (yield from self._is_safe(gains[: index + 1], earlier)):
                return gains[index] / self._to_gain, f"it saves {outlook}"
            reason = "the better gain might destabilise an aircraft that also fits the data"
        return None, reason

    def _scaled(self, dynamics: Matrix) -> Matrix:
        """[A B] from Θ."""
        return np.asarray(dynamics * self._to_dynamics + np.eye(*dynamics.shape))

    def _values(self, gains: Matrix, draws: Matrix) -> Sliced[Matrix]:
        """Each gain's cost matrix on each draw."""
        n = self._states
        loops = draws[:, :, :n] + draws[:, :, n:] @ gains[:, None]
        costs = self._Q + gains.swapaxes(1, 2) @ self._R @ gains
        return evaluate(loops, costs[:, None])

    def _is_safe(self, path: Matrix, earlier: Matrix | None) -> Sliced[bool]:
        """Whether the last gain of a path stabilises all that its first does, and most else."""
        n = self._states
        A, B = self._dynamics[:, :n], self._dynamics[:, n:]
        # A blend passes through the gains between, and stabilising gains are not a convex set.
        steady = [stabilises(A, B, gain) for gain in path]
        if not steady[-1] or (steady[0] and not all(steady)):
            return False
        yield
        draws = self._wide_draws
        if earlier is not None:
            draws = np.concatenate([draws, [self._scaled(earlier)]])
        failed = np.isnan((yield from self._values(path[-1:], draws))[0, :, 0, 0])
        if not failed.any():
            return True
        if failed.mean() > MANY:
            return False
        yield
        return bool(np.isnan((yield from self._values(path[:1], draws[failed]))).all())

    def _regret(
        self, current: Matrix, best: Matrix, values: Matrix, critic: Matrix, measure: Matrix
    ) -> Sliced[float]:
        """The mean advantage of each draw's own greedy gain, to second order."""
        n = self._states
        stable = ~np.isnan(values[:, 0, 0])
        if stable.mean() < 1 - MANY:
            return np.inf
        draws = self._draws[stable]
        weighted = draws[:, :, n:].swapaxes(1, 2) @ values[stable] @ draws
        misses = current + np.linalg.solve(self._R + weighted[:, :, n:], weighted[:, :, :n])
        yield
        loop = self._dynamics[:, :n] + self._dynamics[:, n:] @ best
        visits = yield from evaluate(loop.T, measure)
        yield
        return float(np.sum((critic[n:, n:] @ misses) * (misses @ visits)) / len(draws))


def _is_positive(critic: Matrix, states: int) -> bool:
    """Definite in u. In z it may be singular, as Q may be."""
    if not np.isfinite(critic).all():
        return False
    sizes = np.linalg.eigvalsh(critic)
    return bool(
        sizes[0] > -1e-9 * sizes[-1] and np.linalg.eigvalsh(critic[states:, states:])[0] > 0
    )
