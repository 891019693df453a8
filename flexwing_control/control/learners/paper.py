"""Algorithm 3 of doi 10.1049/iet-cta.2018.6163: an actor and a critic, by gradient descent."""

import math
from collections.abc import Sequence

import numpy as np

from flexwing_control.control.learner import Decision, Learner, Problem
from flexwing_control.control.lqr.riccati import greedy_gain, stage_cost
from flexwing_control.errors import InputError
from flexwing_control.signals import Matrix

#: The stopping rule: for this long, no update has changed the critic's value by this share.
CONVERGED_SECONDS = 1.0
CONVERGED_CHANGE = 1e-6


class PaperLearner(Learner):
    """One gradient step on the critic and one on the actor for every sample, without probing.

    The limit applies to every control value, the actor's target included: without that the
    law overflows on the paper's own glider. The actor is the gain less the Riccati baseline.
    """

    def __init__(
        self,
        problem: Problem,
        actor_rate: float = 0.001,
        critic_rate: float = 0.001,
        critic_scale: float = 10.0,
    ) -> None:
        super().__init__(problem)
        for name, rate in (("actor_rate", actor_rate), ("critic_rate", critic_rate)):
            if not 0 < rate < 1:
                raise InputError(f"{name} must lie between 0 and 1, not {rate}")
        if not 0 < critic_scale < math.inf:
            raise InputError(f"critic_scale must be a positive number, not {critic_scale}")
        self._actor_rate = actor_rate
        self._critic_rate = critic_rate
        self._critic_scale = critic_scale
        self._cost = stage_cost(problem.Q, problem.R)
        self._lowest = -problem.limit
        self._previous: Matrix | None = None
        self.reset()

    @property
    def bellman_error(self) -> float:
        return self._bellman_error

    def observe(
        self,
        z: Sequence[float],
        applied: Sequence[float],
        error: Sequence[float],
        command: Sequence[float] | None,
    ) -> None:
        if self.frozen:
            return
        state = np.array(error, dtype=float)
        previous, self._previous = self._previous, state
        with np.errstate(all="ignore"):
            # The actor's own output, not ``command``: the law also runs while a pilot flies.
            action = self._saturate((self.gain - self.baseline).dot(state))
            if previous is not None:
                acted = self._saturate(applied - self.baseline.dot(previous))
                before, after = np.concatenate([previous, acted]), np.concatenate([state, action])
                if not self._update_critic(before, after):
                    self._overflow("critic")
                    return
            if not self._update_actor(state, action):
                self._overflow("actor")

    def interrupt(self) -> None:
        self._previous = None

    def fall_back(self, reason: str) -> None:
        self.interrupt()
        self._count_calm(False)

    def freeze(self, frozen: bool) -> None:
        if frozen != self.frozen:
            self.interrupt()
        super().freeze(frozen)
        self._refresh_status()

    def reset(self) -> None:
        self.critic = self._critic_scale * np.eye(len(self._cost))
        self._previous = None
        self._bellman_error = 0.0
        self._overflowed = False
        self._calm_samples = 0
        self._count_calm(False)

    def _update_critic(self, before: Matrix, after: Matrix) -> bool:
        """W ← W − η·δ·χχᵀ, where χ = [z; u] and δ = S(χ) − U(χ) − S(χ⁺)."""
        value = float(self.critic.dot(before).dot(before)) / 2
        target = float(self._cost.dot(before).dot(before) + self.critic.dot(after).dot(after)) / 2
        step = self._critic_rate * (value - target)
        critic = self.critic - step * (before * before[:, None])
        if not _is_finite(critic):
            return False
        self.critic, self._bellman_error = critic, value - target
        if value:  # a sample exactly at trim says nothing either way
            size = float(before.dot(before))
            change = step * size * size / 2
            self._count_calm(abs(change) <= CONVERGED_CHANGE * abs(value))
        return True

    def _update_actor(self, state: Matrix, action: Matrix) -> bool:
        """W ← W − η·(û − u_target)·zᵀ, where the target is the critic's greedy action."""
        try:
            target = self._saturate(greedy_gain(self.critic, len(state)).dot(state))
        except np.linalg.LinAlgError:
            return False
        gain = self.gain - self._actor_rate * (action - target)[:, None] * state
        if not _is_finite(gain):
            return False
        self.gain = gain
        return True

    def _saturate(self, action: Matrix) -> Matrix:
        return np.asarray(np.minimum(np.maximum(action, self._lowest), self.problem.limit))

    def _overflow(self, part: str) -> None:
        # Said once: weights at the edge of the floats overflow again on most samples.
        if not self._overflowed:
            reason = f"the {part} update overflowed; the last finite weights are kept"
            self.decisions.append(Decision("overflowed", reason, self.gain))
        self._overflowed = True
        self._count_calm(False)

    def _count_calm(self, calm: bool) -> None:
        self._calm_samples = self._calm_samples + 1 if calm else 0
        self.converged = self._calm_samples * self.problem.dt >= CONVERGED_SECONDS
        self._refresh_status()

    def _refresh_status(self) -> None:
        if self.frozen:
            self.status = "frozen"
        elif self._overflowed:
            self.status = "overflowed"
        else:
            self.status = "converged" if self.converged else "learning"


def _is_finite(matrix: Matrix) -> bool:
    return all(map(math.isfinite, matrix.ravel().tolist()))  # quicker than numpy at this size
