"""What a gain does on a stack of models: its stability, its margins and its costs.

It is all worked out from frequency responses, so a delay adds no states, and a measured response
can stand in for the model's. Each cost is an integral over frequency, by Parseval's theorem.
Arrays are indexed [row, column, model, frequency], which keeps numpy's inner loops long.
"""

from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flexwing_control.control.learner import Problem, judged_period
from flexwing_control.control.learners.least_squares.design.margins import Margins, margins_of
from flexwing_control.control.learners.least_squares.identify.model import Model, Response
from flexwing_control.control.learners.least_squares.identify.servo import Servo
from flexwing_control.signals import Flags, Matrix

#: In rad/s. A mode that is slower than this counts as one that never decays.
_SLOWEST = 1e-3


def frequency_grid(period: float, step: float) -> tuple[Matrix, Matrix]:
    """Return angles from near 0 to near π, and weights that average over them.

    In log tan(ω/2) the trapezoidal rule is all but exact for modes whose damping exceeds ``step``.
    """
    angles = 2 * np.arctan(np.exp(np.arange(np.log(_SLOWEST * period / 2), 3.0, step)))
    weights = step * np.sin(angles)
    weights[[0, -1]] = weights[[0, -1]] / 2 + [angles[0], np.pi - angles[-1]]
    return angles, weights / np.pi


class OpenLoop:
    """Everything that does not depend on the gain."""

    def __init__(self, models: Model, servo: Servo, problem: Problem, step: float = 0.15) -> None:
        self.problem = problem
        self._closed: dict[bytes, ClosedLoop] = {}
        self.angles, self.weights = frequency_grid(judged_period(problem.dt), step)
        models = models.at(np.atleast_2d(models.vector))
        shift = models.shift(self.angles)
        #: det(e^{jω}·I − A)
        self.characteristic: Response = np.linalg.det(shift)
        #: From a push on each state to the states. An upset is such a push, at one moment.
        self.pushed = _matrix_first(np.linalg.inv(shift))
        #: From the command to the states.
        self.response = _product(self.pushed, _matrix_first(models.drive(self.angles)))
        self.response *= servo.response(self.angles)
        #: The spectrum of the air's pushes, and that of each sensor's noise.
        slow = _matrix_first(
            models.slow_directions[:, None] * models.slow_noise(self.angles)[..., None, :]
        )
        self.air = _product(slow, slow.swapaxes(0, 1))
        self.air[np.diag_indices(models.states)] += np.exp(2 * models["log_white"]).T[..., None]
        self.noise = np.moveaxis(models.sensor_noise(self.angles), -1, 0) ** 2

    def closed(self, gain: Matrix) -> "ClosedLoop":
        key = gain.tobytes()
        if key not in self._closed:
            self._closed[key] = ClosedLoop(self, gain)
        return self._closed[key]

    def only(self, models: slice | Flags) -> "OpenLoop":
        part = copy(self)
        part._closed = {}
        for name in ("characteristic", "pushed", "response", "air", "noise"):
            setattr(part, name, getattr(self, name)[..., models, :])
        return part


@dataclass(frozen=True)
class ClosedLoop:
    """Each result has a value for each model. The costs of an unstable loop are infinite."""

    open: OpenLoop
    gain: Matrix

    @cached_property
    def is_stable(self) -> Flags:
        """By the argument principle: each stable pole turns the characteristic function by π."""
        difference = self._return_difference
        feedback = difference[..., 0, 0] if len(self.gain) == 1 else np.linalg.det(difference)
        phases = np.unwrap(np.angle(self.open.characteristic * feedback))
        turns = (phases[:, -1] - self.gain.shape[1] * self.open.angles[-1]) / np.pi
        return np.asarray((np.abs(turns) < 0.5) & (np.abs(phases[:, 0]) < np.pi / 4))

    @cached_property
    def margins(self) -> Margins:
        """They are zero for an unstable loop."""
        gain, phase = margins_of(self._sensitivity)
        return Margins(gain * self.is_stable, phase * self.is_stable)

    @cached_property
    def recovery(self) -> Matrix:
        """The cost of recovering from a unit upset of each state in turn."""
        return self._cost_of(None)

    @cached_property
    def turbulence(self) -> Matrix:
        """The steady cost, for each sample, of the air."""
        return self._cost_of(self.open.air)

    @cached_property
    def noise(self) -> Matrix:
        """The same of the sensors' noise."""
        commands = self._feedback
        weighted = _product(self._command_weight, commands) * self.open.noise
        return self._average(np.sum((commands.conj() * weighted).real, axis=(0, 1)))

    def slope(self, recovery: Matrix | float, air: Matrix | float) -> Matrix:
        """Return the gradient by the gain of a weighted sum of the recovery and the steady costs.

        A change δK adds δK·z to the command. That costs 2·Re(λᴴ·δK·z), where λ is the sensitivity's
        adjoint times Gᴴ·Q·x + R·u.
        """
        loop, problem = self.open, self.open.problem
        states, commands = self._motion
        identity = np.eye(len(states))[..., None, None]
        pulls = _product(_adjoint(loop.response), np.tensordot(problem.Q, states, 1))
        pulls += np.tensordot(problem.R, commands, 1)
        spectrum = recovery * identity + air * loop.air
        slopes = _product(_product(pulls, spectrum), _adjoint(states))
        heard = identity + _product(loop.response, self._feedback)
        pulls = _product(self._command_weight, self._feedback) * loop.noise
        slopes += air * _product(pulls, _adjoint(heard))
        slopes = _product(_adjoint(_matrix_first(self._sensitivity)), slopes)
        return np.asarray(np.moveaxis(2 * slopes.real @ loop.weights, -1, 0))

    def curvature(self, recovery: float, air: float) -> Matrix:
        """Return the Gauss-Newton Hessian of the same, as a mean over the models."""
        loop, (states, _) = self.open, self._motion
        spectrum = recovery * np.eye(len(states))[..., None, None] + air * loop.air
        motion = _product(_product(states, spectrum), _adjoint(states)) * loop.weights
        sensitivity = _matrix_first(self._sensitivity)
        weight = _product(_adjoint(sensitivity), _product(self._command_weight, sensitivity))
        hessian = np.einsum("ikdf,ljdf->ijkl", weight, motion).real / states.shape[2]
        return np.asarray(2 * hessian.reshape(self.gain.size, -1))

    @cached_property
    def _return_difference(self) -> Response:
        """I − K·G, indexed [model, frequency, row, column] like its inverse, for numpy's linalg."""
        loop = np.tensordot(self.gain, self.open.response, 1)
        return np.eye(len(self.gain)) - np.moveaxis(loop, (0, 1), (-2, -1))

    @cached_property
    def _sensitivity(self) -> Response:
        difference = self._return_difference
        return 1 / difference if len(self.gain) == 1 else np.linalg.inv(difference)

    @cached_property
    def _feedback(self) -> Response:
        """From what the sensors would read without feedback, to the command."""
        return _product(_matrix_first(self._sensitivity), self.gain[..., None, None])

    @cached_property
    def _command_weight(self) -> Response:
        """Gᴴ·Q·G + R"""
        response, problem = self.open.response, self.open.problem
        weighted = np.tensordot(problem.Q, response, 1)
        return _product(_adjoint(response), weighted) + problem.R[..., None, None]

    @cached_property
    def _motion(self) -> tuple[Response, Response]:
        """From a push on each state to the states, and to the command."""
        commands = _product(self._feedback, self.open.pushed)
        return self.open.pushed + _product(self.open.response, commands), commands

    def _cost_of(self, spectrum: Matrix | None) -> Matrix:
        problem, total = self.open.problem, np.zeros(self.open.characteristic.shape)
        for weight, motion in zip((problem.Q, problem.R), self._motion, strict=True):
            moved = motion if spectrum is None else _product(motion, spectrum)
            total += np.sum((np.tensordot(weight, motion, 1).conj() * moved).real, axis=(0, 1))
        return self._average(total)

    def _average(self, values: Matrix) -> Matrix:
        return np.where(self.is_stable, values @ self.open.weights, np.inf)


def _matrix_first(matrices: Response) -> Response:
    return np.ascontiguousarray(np.moveaxis(matrices, (-2, -1), (0, 1)))


def _adjoint(matrices: Response) -> Response:
    return matrices.conj().swapaxes(0, 1)


def _product(left: Response, right: Response) -> Response:
    return sum(left[:, inner, None] * right[inner] for inner in range(len(right)))
