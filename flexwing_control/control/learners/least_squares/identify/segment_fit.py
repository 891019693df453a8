"""The fit for data with many gaps, as long as sensor noise is the only disturbance.

Each end of a segment of samples adds a sample's worth of sensor noise to the sum of its Δz, which
drowns slow motion. Half sine waves over the segment vanish at its ends, and they diagonalise the
noise in Δz exactly. So each segment gives a few independent equations, and none spans a gap.
Gusts would bias this fit, so it declines whenever its residual shows any.
"""

import numpy as np
from numpy.typing import NDArray

from flexwing_control.control.learners.least_squares.identify.estimate import (
    Estimate,
    describe,
    square_root,
    to_residual,
)
from flexwing_control.control.learners.least_squares.identify.memory import Flags, Window
from flexwing_control.control.learners.least_squares.identify.spectrum import Spectrum
from flexwing_control.control.learners.least_squares.timing import Sliced, Timing, Unsupported
from flexwing_control.signals import Matrix

LONGEST_RUN = 1.5  # s; longer ones are cut
HARMONICS = 3
ROWS_PER_SLICE = 1200
#: The residual may exceed sensor noise by this factor, beyond chance, in air that counts as calm.
CALM = 1.3
#: Motion, not noise, must be at least this share of every combination of the regressors.
LEAST_SIGNAL = 0.2


def fit_segments(
    window: Window, spectrum: Spectrum, timing: Timing, caution: float
) -> Sliced[Estimate | None]:
    """Return None if the air is not calm."""
    n = spectrum.states
    moments, equations, weight = yield from sum_equations(window, spectrum.mean, timing, HARMONICS)
    regressors = moments[n:, n:]
    yield
    # The sensor noise in z is in the residual too. Its known share is taken out of the moments.
    sensor = _sensor_noise(spectrum, np.linalg.solve(regressors, moments[n:, :n]).T)
    footprint = sensor @ spectrum.feedback().T
    signal = regressors.copy()
    signal[:n] -= weight * footprint
    inverse = np.linalg.inv(signal)
    dynamics = (moments[:n, n:] + equations / 2 * footprint) @ inverse
    yield
    misfit, drift = to_residual(dynamics), dynamics[:, :n]
    rounding = 1e-12 * np.diag(moments.diagonal()[:n]) / equations
    expected = sensor + drift @ sensor @ drift.T * weight / equations + rounding
    excess = np.linalg.eigvals(np.linalg.solve(expected, misfit @ moments @ misfit.T / equations))
    if np.abs(excess).max() > CALM * (1 + 1.5 * (n / equations) ** 0.5) ** 2:
        return None
    yield
    if np.linalg.eigvals(np.linalg.solve(regressors, signal)).real.min() < LEAST_SIGNAL:
        raise Unsupported("too little excitation between the gaps in the data")
    spread = np.kron(square_root(expected), square_root(inverse.T @ regressors @ inverse))
    yield
    block_noise = (2 * sensor / timing.block + drift @ sensor @ drift.T + rounding) / timing.block
    return describe(spectrum, dynamics, caution * spread, block_noise)


def sum_equations(
    window: Window, mean: Matrix, timing: Timing, harmonics: int
) -> Sliced[tuple[Matrix, int, float]]:
    """Return the equations' weighted moments, their number and their total weight."""
    moments, equations, weight = np.zeros((len(mean) + 1, len(mean) + 1)), 0, 0.0
    for start in range(0, len(window), ROWS_PER_SLICE):
        yield
        rows, breaks = window.part(start, start + ROWS_PER_SLICE)
        rows = np.concatenate([rows - mean[:, None], np.ones((1, len(breaks)))])
        firsts, lengths = _segments(breaks, timing.ticks(LONGEST_RUN))
        places = np.arange(len(breaks)) + 1 - np.repeat(firsts, lengths)
        for harmonic in range(1, harmonics + 1):
            yield
            angles = np.pi * harmonic / (lengths + 1)
            # Noise in Δz grows with frequency. This weight makes it the same in every equation.
            weights = np.where(harmonic <= lengths, 1 / (2 * np.sin(angles / 2)) ** 2, 0.0)
            sums = np.add.reduceat(rows * np.sin(places * np.repeat(angles, lengths)), firsts, 1)
            moments += (sums * (2 * weights / (lengths + 1))) @ sums.T
            equations += int(np.count_nonzero(weights))
            weight += float(weights.sum())
    # The last row is a constant, which absorbs every offset.
    offsets = np.outer(moments[-1, :-1], moments[-1, :-1]) / moments[-1, -1]
    return moments[:-1, :-1] - offsets, equations, weight


def _sensor_noise(spectrum: Spectrum, dynamics: Matrix) -> Matrix:
    """V, from the residual in the upper half of the frequencies."""
    misfit, pole = to_residual(dynamics), 1 + dynamics.diagonal()
    passed = 1 + pole**2 + 4 / np.pi * pole * (1 - spectrum.broken)  # the mean of |e^{jω} − pole|²
    return np.diag(np.abs((misfit @ spectrum.noise_floor() @ misfit.T).diagonal()) / passed)


def _segments(breaks: Flags, longest: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return where each segment starts, and its length."""
    rows = np.arange(len(breaks))
    since_break = rows - np.maximum.accumulate(np.where(breaks, rows, 0))
    firsts = np.flatnonzero(since_break % longest == 0)
    return firsts, np.diff(firsts, append=len(breaks))
