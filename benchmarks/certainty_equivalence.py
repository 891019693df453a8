"""The textbook baseline: fit a model by recursive least squares, and fly its LQR gain.

    PYTHONPATH=. flexwing campaign --out DIR \
        --learners least_squares benchmarks.certainty_equivalence:CertaintyEquivalence
"""

from collections.abc import Sequence

import control  # type: ignore[import-untyped]
import numpy as np

from flexwing_control.control.learner import Learner, Problem
from flexwing_control.control.learners.least_squares.probing import Probe
from flexwing_control.control.learners.least_squares.timing import Timing
from flexwing_control.signals import Matrix

MEMORY = 30.0  # s; the time constant of exponential forgetting
REDESIGN_INTERVAL = 1.0  # s
INITIAL_COVARIANCE = 1e6  # next to no prior


class CertaintyEquivalence(Learner):
    """Trusts every estimate. It probes with the default learner's signal, and never stops."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        inputs, states = problem.gain.shape
        self.status = "learning"
        self._model = np.eye(states, states + inputs)  # [A B]
        self._covariance = INITIAL_COVARIANCE * np.eye(states + inputs)
        self._forgetting = 1.0 - problem.dt / MEMORY
        self._interval = round(REDESIGN_INTERVAL / problem.dt)
        self._probe = Probe(problem.probe, Timing(problem.dt), np.random.default_rng(problem.seed))
        self._upcoming: list[list[float]] = []
        self._previous: Sequence[float] | None = None
        self._transitions = 0

    def observe(
        self,
        z: Sequence[float],
        applied: Sequence[float],
        error: Sequence[float],
        command: Sequence[float] | None,
    ) -> None:
        self._upcoming = self._upcoming or self._probe.next_block(1.0)[::-1]
        self.probing = self._upcoming.pop()
        previous, self._previous = self._previous, z
        if previous is None:
            return
        self._estimate(np.array([*previous, *applied]), np.array(z))
        self._transitions += 1
        if self._transitions % self._interval == 0:
            self._redesign()

    def interrupt(self) -> None:
        self._previous = None

    def _estimate(self, regressor: Matrix, following: Matrix) -> None:
        spread = self._covariance @ regressor
        weight = 1.0 / (self._forgetting + regressor @ spread)
        self._model += np.outer(weight * (following - self._model @ regressor), spread)
        self._covariance -= weight * np.outer(spread, spread)
        self._covariance /= self._forgetting

    def _redesign(self) -> None:
        A, B = np.hsplit(self._model, [len(self._model)])
        try:
            gain, _, _ = control.dlqr(A, B, self.problem.Q, self.problem.R)
        except (np.linalg.LinAlgError, ValueError):
            return  # this estimate has no LQR gain, so the last one stays
        self.gain = -gain
