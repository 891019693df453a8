"""The public controller of one axis, or of any plant with n states and m inputs."""

from collections import deque
from dataclasses import dataclass, replace
from math import isfinite
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from flexwing_control.control.checks import as_matrix, check_weights
from flexwing_control.control.flight.guard.guard import Guard
from flexwing_control.control.flight.loop import Loop
from flexwing_control.control.flight.output import RAMP_TIME, toward
from flexwing_control.control.learner import GAIN_MARGIN, PHASE_MARGIN, Decision, Knowledge, Problem
from flexwing_control.control.learners import make_learner
from flexwing_control.control.paced_reviews import PacedReviews
from flexwing_control.errors import InputError
from flexwing_control.signals import Matrix

MAX_UNREAD_DECISIONS = 256
LARGEST_GAIN_MARGIN, LARGEST_PHASE_MARGIN = 40.0, 90.0  # dB and degrees


@dataclass(frozen=True)
class Status:
    """What a ``Controller`` is doing now."""

    #: What the learner is doing, such as ``probing``, ``converged``, ``frozen`` or ``failed``.
    learning: str
    #: Of the gain: ``starting``, ``lowered``, ``unflown``, ``probation``, ``proven``, ``adapting``.
    stage: str
    #: None, or why the guard has no gain left to step back to. Hand the plant to someone else.
    lost_control: str | None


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
        guard: step back from a gain that oscillates or diverges. Only ``least_squares`` has the
            guard. Turn it off to learn from data in which the commands are not applied.
        gain_margin: what a learned gain must keep, from 0 to 40 dB.
        phase_margin: likewise, from 0 to 90 degrees.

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
        guard: bool = True,
        gain_margin: float = GAIN_MARGIN,
        phase_margin: float = PHASE_MARGIN,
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
            gain_margin=_margin("gain_margin", gain_margin, LARGEST_GAIN_MARGIN, "dB"),
            phase_margin=_margin("phase_margin", phase_margin, LARGEST_PHASE_MARGIN, "degrees"),
        )
        chosen = make_learner(learner, problem)
        is_guarded = guard and chosen.tests_gains
        self._loop: Loop = Loop(
            chosen, Guard(problem.limit, _sizes(problem)) if is_guarded else None
        )
        self._pace: PacedReviews | None = None
        if chosen.tests_gains:  # the other learners have no reviews
            self._pace = PacedReviews(problem.dt, type(chosen).__module__)
            self._loop.reviews.begin = self._pace.begin
        self._decisions: deque[Decision] = deque(maxlen=MAX_UNREAD_DECISIONS)
        self._command: list[float] = [0.0] * self._inputs
        self._ramp_steps: list[float] = (problem.limit * problem.dt / RAMP_TIME).tolist()

    @property
    def gain(self) -> Matrix:
        """A copy of the gain being flown, shape (m, n)."""
        return self._loop.gain.copy()

    @property
    def status(self) -> Status:
        loop = self._loop
        return Status(loop.status, loop.gains.current.stage.label, loop.lost_control)

    @property
    def knowledge(self) -> Knowledge:
        """What the learner knows of the loop and of the gain being flown."""
        return self._loop.knowledge

    def take_decisions(self) -> list[Decision]:
        """Return what was decided since the last call, oldest first; at most the last 256."""
        self._decisions += self._loop.take_decisions()
        taken = [
            it if it.gain is None else replace(it, gain=it.gain.copy()) for it in self._decisions
        ]
        self._decisions.clear()
        return taken

    def freeze(self, frozen: bool = True) -> None:
        """Hold the gain and stop probing, or carry on. The guard can still step back."""
        self._loop.freeze(bool(frozen))

    def reset(self) -> None:
        """Forget what was learned, and fly the starting gain, at its full size."""
        self._loop.reset()

    def step(self, z: ArrayLike, applied: ArrayLike | None = None) -> Matrix:
        """Return the command for state ``z``, shape (m,) and within ±limit, and learn.

        ``applied`` is the input that really acted since the previous call; it defaults to the
        last command. Nothing is learned from a non-finite sample. While ``z`` is non-finite the
        command ramps toward zero, so a dead sensor never leaves the old one standing.
        """
        state = _floats("z", z, self._states)
        acted = self._command if applied is None else _floats("applied", applied, self._inputs)
        if self._pace:
            self._pace.enter()
        if all(map(isfinite, state)):
            self._fly(state, acted)
        else:
            self._command = list(map(toward, self._command, [0.0] * self._inputs, self._ramp_steps))
            self._loop.interrupt()
        if self._pace:
            self._pace.leave()
        return np.array(self._command)

    def _fly(self, state: list[float], acted: list[float]) -> None:
        loop = self._loop
        self._command = command = loop.command(state)
        loop.advance(state, command, loop.period, upset=False)
        if all(map(isfinite, acted)):
            loop.learn(state, acted, state, command)
        else:
            loop.interrupt()
        if loop.gains.decisions:
            self._decisions += loop.take_decisions()


def _sizes(problem: Problem) -> list[float]:
    """Weigh the states so that an error is far from trim when it costs what full commands do."""
    with np.errstate(all="ignore"):
        full = problem.full_bar_cost
        sizes: list[float] = np.nan_to_num(np.sqrt(problem.Q.diagonal() / full)).tolist()
    return sizes


def _margin(name: str, value: object, largest: float, unit: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= largest:
        raise InputError(f"{name}: must be from 0 to {largest:g} {unit}, got {value!r:.60}")
    return float(value)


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
