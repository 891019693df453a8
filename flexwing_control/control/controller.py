"""The public controller of one axis, or of any plant with n states and m inputs."""

from math import isfinite
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from flexwing_control.control.checks import as_matrix, check_weights
from flexwing_control.control.flight.loop import Loop
from flexwing_control.control.flight.output import RAMP_TIME, toward
from flexwing_control.control.learner import Learner, Problem
from flexwing_control.control.learners import make_learner
from flexwing_control.errors import InputError
from flexwing_control.signals import Matrix


class Controller:
    """State feedback, u = gain @ z, that learns to minimise the sum of ½(zᵀQz + uᵀRu).

    Args:
        Q: the state weight, positive semidefinite: a matrix or its diagonal.
        R: the input weight, positive definite: a matrix, its diagonal or a number.
        limit: the largest command, for all inputs or for each.
        dt: the time between calls to ``step``, in seconds.
        gain: the starting gain, shape (m, n). None starts from zero.
        learner: ``least_squares``, ``paper`` or ``fixed``.
        probe: the largest RMS of the probing signal over the flight, for all inputs or for each.
            Only ``least_squares`` probes.
        seed: fixes the probing signal.

    Raises:
        InputError: a ValueError that names the argument at fault.
    """

    def __init__(
        self,
        Q: ArrayLike,
        R: ArrayLike,
        limit: ArrayLike = 1.047,
        dt: float = 0.01,
        gain: ArrayLike | None = None,
        learner: str = "least_squares",
        probe: ArrayLike = 0.05,
        seed: int = 0,
    ) -> None:
        state_weight, input_weight = check_weights(Q, R)
        self._states, self._inputs = len(state_weight), len(input_weight)
        shape = (self._inputs, self._states)
        if not isinstance(seed, Integral) or seed < 0:
            raise InputError(f"seed: {seed!r} is not a whole number from 0 up")
        problem = Problem(
            Q=state_weight,
            R=input_weight,
            limit=_magnitudes("limit", limit, self._inputs),
            dt=float(_magnitudes("dt", dt, 1)[0]),
            gain=np.zeros(shape) if gain is None else as_matrix("gain", gain, shape).copy(),
            probe=_magnitudes("probe", probe, self._inputs, zero_allowed=True),
            seed=int(seed),
        )
        self._learner: Learner = make_learner(learner, problem)
        self._loop: Loop = Loop(self._learner)
        self._command: list[float] = [0.0] * self._inputs
        self._ramp_steps: list[float] = (problem.limit * problem.dt / RAMP_TIME).tolist()

    @property
    def gain(self) -> Matrix:
        """A copy of the gain being flown, shape (m, n)."""
        return self._learner.gain.copy()

    def step(self, z: ArrayLike, applied: ArrayLike | None = None) -> Matrix:
        """Return the command for state ``z``, shape (m,) and within ±limit, and learn.

        ``applied`` is the input that really acted since the previous call; it defaults to the
        last command. Nothing is learned from a non-finite sample. While ``z`` is non-finite the
        command ramps toward zero, so a dead sensor never leaves the old one standing.
        """
        state = _floats("z", z, self._states)
        acted = self._command if applied is None else _floats("applied", applied, self._inputs)
        learner = self._learner
        if not all(map(isfinite, state)):
            self._command = list(map(toward, self._command, [0.0] * self._inputs, self._ramp_steps))
            learner.interrupt()
            return np.array(self._command)
        self._command = command = self._loop.command(state)
        if applied is None or all(map(isfinite, acted)):
            learner.observe(state, acted, state, command)
            learner.decisions.clear()
        else:
            learner.interrupt()
        return np.array(command)


def _floats(name: str, value: ArrayLike, length: int) -> list[float]:
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name}: expected {length} numbers, got {value!r:.60}") from None
    if array.shape != (length,):
        if array.size != length or max(array.shape, default=1) != length:
            raise InputError(f"{name}: expected shape ({length},), got {array.shape}")
        array = array.ravel()
    values: list[float] = array.tolist()
    return values


def _magnitudes(name: str, value: ArrayLike, length: int, zero_allowed: bool = False) -> Matrix:
    single = np.isscalar(value) or getattr(value, "shape", None) == ()
    values = _floats(name, value, 1) * length if single else _floats(name, value, length)
    if not all(isfinite(v) and (v > 0 or (zero_allowed and v == 0)) for v in values):
        bound = "zero or more" if zero_allowed else "above zero"
        raise InputError(f"{name}: must be finite and {bound}, got {value!r}")
    return np.array(values)
