"""The dynamics that the data show, and how far that can be trusted."""

import math
from dataclasses import dataclass

import numpy as np

from flexwing_control.control.learners.least_squares.identify.spectrum import Spectrum
from flexwing_control.signals import Matrix


@dataclass(frozen=True)
class Estimate:
    #: Θ = [A − I, B], with Δz = Θ·[z; u] + residual.
    dynamics: Matrix
    #: The error of Θ, row by row, is ``spread @ N(0, I)``.
    spread: Matrix
    #: The residual's mean, and its covariance once averaged over a block.
    offset: Matrix
    block_noise: Matrix
    centre: Matrix  # the mean of [z; u]
    scale: Matrix  # its RMS about that mean


def to_residual(dynamics: Matrix) -> Matrix:
    """The matrix that takes a row [Δz, z, u] to its residual."""
    return np.concatenate([np.eye(len(dynamics)), -dynamics], axis=1)


def square_root(covariance: Matrix) -> Matrix:
    """A Cholesky factor that tolerates a covariance which is singular to rounding."""
    return np.linalg.cholesky(covariance + 1e-12 * np.diag(covariance.diagonal()))


def describe(spectrum: Spectrum, dynamics: Matrix, spread: Matrix, block_noise: Matrix) -> Estimate:
    """Complete a fit that took its noise to be steady.

    Where the residual is largest just when the motion is, the data say less than such a fit
    believes, so the spread is widened to match.
    """
    n = spectrum.states
    variance = spectrum.covariance().diagonal()[n:]
    residuals = spectrum.block_means @ to_residual(dynamics).T
    misfit = (residuals * np.linalg.solve(block_noise, residuals.T).T).sum(axis=1)
    motion = spectrum.block_means[:, n:] ** 2 @ (1 / variance)
    unevenness = max(1.0, float((misfit * motion).mean() / (misfit.mean() * motion.mean())))
    return Estimate(
        dynamics,
        spread=math.sqrt(unevenness) * spread,
        offset=to_residual(dynamics) @ spectrum.mean,
        block_noise=block_noise,
        centre=spectrum.mean[n:],
        scale=np.sqrt(variance),
    )
