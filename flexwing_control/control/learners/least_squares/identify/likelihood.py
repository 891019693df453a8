"""How likely a spectrum is under given dynamics and noise, and which way that improves.

The residual e = Δz − Θ·[z; u] of the true dynamics Θ = [A − I, B] is noise of three kinds. At
the angle ω, with Z = e^{jω}·I − A, its spectrum is

    S = Z·V·Zᴴ + W·Wᵀ + G·Gᵀ / (|e^{jω} − 1|² + a²)

for sensor noise V, white disturbances W and gusts G that fade at the rate a. Weighting each
band by S⁻¹ makes least squares efficient, and unbiased even though feedback passes all three
back to the input. This is Whittle's likelihood, with S trusted only as far as ``TRUST``.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from flexwing_control.control.learners.least_squares.identify.spectrum import Spectrum
from flexwing_control.control.learners.least_squares.timing import Sliced
from flexwing_control.signals import Matrix

#: One complex matrix for each band.
Banded = Any

#: S counts as this many frequencies of evidence in each band. Where a band holds more, its own
#: residuals take over, so noise of a shape that S lacks is still weighted rightly.
TRUST = 100.0
#: Residuals below this share of the signal's power are rounding.
ROUNDING = 1e-12


@dataclass(frozen=True)
class Parameters:
    dynamics: Matrix  # Θ
    sensor: Matrix  # the diagonal of V
    white: Matrix  # W
    gusts: Matrix  # G
    fading: float  # a


@dataclass(frozen=True)
class Slope:
    """Newton's system for the entries of [Θ, W, G], row by row, and then log V and log a."""

    descent: Matrix
    curvature: Matrix
    #: The curvature in Θ alone that plain weighted least squares would have.
    plain: Matrix


def _adjoint(matrices: Banded) -> Banded:
    return matrices.conj().swapaxes(-1, -2)


def _sum_outer(left: Banded, right: Banded) -> Matrix:
    """Re Σ over bands of left[i, j]·right[k, l], indexed [i, j, k, l]."""
    bands = len(left)
    a, b = left.reshape(bands, -1), right.reshape(bands, -1)
    product: Matrix = np.concatenate([a.real, -a.imag]).T @ np.concatenate([b.real, b.imag])
    return product.reshape(*left.shape[1:], *right.shape[1:])


class Likelihood:
    """What every evaluation on one spectrum shares."""

    def __init__(self, spectrum: Spectrum) -> None:
        n = self.states = spectrum.states
        self.moments = spectrum.moments
        self.bins = spectrum.bins[:, None, None]
        self.identity = np.eye(n)
        self.difference = (np.exp(1j * spectrum.angles) - 1)[:, None, None]
        self.squared_difference = np.abs(self.difference) ** 2
        # Sensor noise also spreads across a band's width, and shows at each end of a run of rows.
        spread = (2 * np.pi * self.bins / spectrum.rows) ** 2 / 12
        self.leakage = (
            spread + spectrum.broken * (2 - self.squared_difference) + 0.1 / spectrum.rows
        )
        self.broken = spectrum.broken
        self.feedback = spectrum.feedback()
        power = spectrum.moments.real.diagonal(axis1=1, axis2=2)[:, :n]
        self.floor = ROUNDING * (power + power.mean(axis=0))[:, None, :] * self.identity


class Point:
    """The likelihood at one set of parameters. ``cost`` is its negative logarithm."""

    def __init__(self, likelihood: Likelihood, parameters: Parameters) -> None:
        self.likelihood, self.parameters = data, p = likelihood, parameters
        n = data.states
        to_residual = np.concatenate([data.identity, -p.dynamics], axis=1)
        products = to_residual @ data.moments
        self._cross = products[:, :, n:]  # e·[z; u]ᴴ
        measured = products @ to_residual.T + data.floor
        self._shift = data.difference * data.identity - p.dynamics[:, :n]  # Z
        self._gustiness = 1 / (data.squared_difference + p.fading**2)
        self._disturbances = p.white @ p.white.T + self._gustiness * (p.gusts @ p.gusts.T)
        self._modelled = (self._shift * p.sensor) @ _adjoint(self._shift) + (
            data.leakage * np.diag(p.sensor) + self._disturbances + data.floor
        )
        #: The residual's spectrum, from the model and the measurement together.
        self.noise = (TRUST * self._modelled + data.bins * measured) / (TRUST + data.bins)
        self.cost = float(
            (TRUST + data.bins.ravel()) @ np.linalg.slogdet(self.noise)[1]
            - TRUST * np.linalg.slogdet(self._modelled)[1].sum()
        )

    def lead_over(self, other: "Point") -> float:
        """How much more likely this point is than another."""
        moved = self.parameters.dynamics - other.parameters.dynamics
        return other.cost - self.cost + float(np.vdot(self.gap_pull + other.gap_pull, moved)) / 2

    @cached_property
    def gap_pull(self) -> Matrix:
        """What must be added to the descent in Θ to undo the bias from gaps.

        The likelihood expects all of the residual to push the state. The sensor noise at the
        ends of runs does not, so the correlation that it lacks is supplied here.
        """
        data, p = self.likelihood, self.parameters
        if not data.broken:
            return np.zeros_like(p.dynamics)
        # Shifting the poles keeps a marginal one off the grid; the second term shifts them back.
        shift = 0.1 * data.broken**0.5
        response = np.linalg.inv(
            (data.difference + shift) * data.identity - p.dynamics @ data.feedback
        )
        response = response + shift * response @ response
        ends = data.broken * data.bins * (2 + data.difference.conj()) * np.diag(p.sensor)
        pull = np.linalg.solve(self.noise, ends @ _adjoint(response)).real.sum(axis=0)
        return np.asarray(2 * pull @ data.feedback.T)

    def is_calm(self) -> bool:
        """Whether sensor noise is most of the residual, in all but the slowest bands."""
        above = slice(len(self.noise) // 4, None)
        shares = np.linalg.solve(self.noise[above].real, self._disturbances[above])
        return bool(shares.trace(axis1=1, axis2=2).max() < 0.5)

    def slope(self) -> Sliced[Slope]:
        data, p = self.likelihood, self.parameters
        n, regressors = p.dynamics.shape
        weight = np.linalg.inv(self.noise)
        yield
        excess = TRUST * (np.linalg.inv(self._modelled) - weight)  # −∂cost/∂S
        weighted_cross = weight @ self._cross
        evidence = data.bins * TRUST / (data.bins + TRUST)
        yield

        # A step X in [Θ, W, G] changes S by X·Yᴴ + Y·Xᵀ. This is Y.
        levers = np.zeros((len(weight), n, regressors + 2 * n), dtype=complex)
        levers[:, :, :n] = -self._shift * p.sensor
        levers[:, :, -2 * n : -n] = p.white
        levers[:, :, -n:] = self._gustiness * p.gusts
        descent = 2 * (excess @ levers).real.sum(axis=0)
        descent[:, :regressors] += 2 * (data.bins * weighted_cross).real.sum(axis=0) + self.gap_pull
        # Θ moves the measured spectrum too, and the curvature comes from their difference.
        # A band of few frequencies measures that move too poorly to count in full.
        steady = data.bins / (data.bins + 1)
        levers[:, :, :regressors] += steady * self._cross
        explained = 2 * (data.bins - evidence * (1 - steady**2)) * weighted_cross
        yield
        weighted = weight @ levers
        signal = 2 * data.bins * data.moments[:, n:, n:]
        gram = 2 * evidence * (_adjoint(levers) @ weighted)
        gram[:, :regressors, :regressors] += signal - _adjoint(self._cross) @ explained
        yield

        plain = _sum_outer(weight, signal).transpose(0, 3, 1, 2)
        yield
        direct = _sum_outer(weight, gram).transpose(0, 3, 1, 2)
        yield
        crossed = _sum_outer(2 * evidence * weighted, weighted)
        crossed[:, :regressors, :, :regressors] -= _sum_outer(explained, weighted_cross)
        matrices = direct + crossed.transpose(0, 3, 2, 1)
        yield

        changes = self._scalar_changes()
        relative = (weight @ changes.reshape(len(weight), n, -1)).reshape(changes.shape)
        yield
        counted = (evidence[..., None] * relative).transpose(2, 1, 0, 3)
        mixed = 2 * (counted.reshape(n * (n + 1), -1) @ weighted.reshape(-1, levers.shape[2])).real
        scalars = np.einsum("sibk,bkti->st", counted, relative)
        scalar_descent = np.einsum("bisk,bki->s", changes, excess).real
        yield

        for column, bend in enumerate(self._bends(excess).repeat(n, axis=0), start=regressors):
            matrices[:, column, :, column] += bend
        size = descent.size
        curvature = np.empty((size + n + 1, size + n + 1))
        curvature[:size, :size] = matrices.reshape(size, size)
        curvature[size:, :size] = mixed.reshape(n + 1, size)
        curvature[:size, size:] = curvature[size:, :size].T
        curvature[size:, size:] = scalars.real + np.eye(n + 1)  # holds still what has no effect
        plain = plain.reshape(p.dynamics.size, -1)
        return Slope(np.append(descent, scalar_descent), curvature, plain)

    def _scalar_changes(self) -> Banded:
        """∂S/∂log V and ∂S/∂log a, indexed [band, row, parameter, column]."""
        data, p = self.likelihood, self.parameters
        n = data.states
        changes = np.empty((len(data.bins), n, n + 1, n), dtype=complex)
        changes[:, :, :n] = (self._shift * p.sensor)[..., None] * _adjoint(self._shift)[:, None]
        each = np.arange(n)
        changes[:, each, each, each] += data.leakage[:, 0] * p.sensor
        changes[:, :, n] = -2 * (p.fading * self._gustiness) ** 2 * (p.gusts @ p.gusts.T)
        return changes

    def _bends(self, excess: Banded) -> Matrix:
        """The curvature from S being quadratic in W and G, which lets them shrink to nothing."""
        units = np.sqrt(self.noise.real.diagonal(axis1=1, axis2=2).min(axis=0))
        units = np.outer(units, units)
        pulls = np.array([excess.real.sum(axis=0), (self._gustiness * excess.real).sum(axis=0)])
        sizes, directions = np.linalg.eigh(pulls * units)
        return np.asarray(
            2 * (directions * np.abs(sizes)[:, None]) @ directions.swapaxes(1, 2) / units
        )
