"""Reduces the remembered transitions to second moments in a few dozen frequency bands."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from flexwing_control.control.learners.least_squares.identify.memory import Window
from flexwing_control.control.learners.least_squares.timing import Sliced
from flexwing_control.signals import Matrix

BAND_RATIO = 1.45
#: Up to this many gaps are tapered away. More would cost too much data, and bias the gusts.
FEW_GAPS = 6
VALUES_PER_SLICE = 8000


@dataclass(frozen=True)
class Spectrum:
    """Of rows r = [Δz, z, u]. The zero frequency is left out, and every offset with it."""

    states: int
    rows: float  # their number, less what the taper takes
    #: The mean of r rᴴ in each band, shape (bands, width, width). White noise gives its variance.
    moments: NDArray[np.complex128]
    bins: Matrix  # how many independent frequencies each band holds
    angles: Matrix  # the bands' centres, in rad a sample
    mean: Matrix
    #: Shape (blocks, width), less the mean.
    block_means: Matrix
    #: The share of rows that follow a gap which is not tapered away.
    broken: float
    #: How many times rougher the rough blocks are than the smooth ones, in every state.
    noise_range: float

    def covariance(self) -> Matrix:
        return self._average(self.bins)

    def noise_floor(self) -> Matrix:
        """The average spectrum in the upper half of the frequencies, where nothing moves."""
        return self._average(self.bins * (self.angles >= min(np.pi / 2, self.angles[-1])))

    def feedback(self) -> Matrix:
        """[I; K], where K is the gain that passes each state's sensor noise on to the inputs."""
        n = self.states
        floor = self.noise_floor()[n:, n : 2 * n]
        return np.concatenate([np.eye(n), floor[n:] / floor.diagonal()])

    def _average(self, weights: Matrix) -> Matrix:
        flat = self.moments.real.reshape(len(weights), -1)
        return np.asarray(weights @ flat / weights.sum()).reshape(self.moments.shape[1:])

    def low_pass(self, corner: float) -> Matrix:
        """The average spectrum below about ``corner`` rad a sample."""
        return self._average(self.bins / (1 + (self.angles / corner) ** 2) ** 2)


def quick_length(rows: int) -> int:
    """The shortest length from ``rows`` up whose transform is quick: no prime factor above 5."""
    odd_parts: list[int] = [3**i * 5**j for i in range(5) for j in range(4)]
    return min(odd << ((rows - 1) // odd).bit_length() for odd in odd_parts)


def _taper(rows: int, seams: list[int], length: int) -> Matrix:
    """Weights that fall smoothly to nothing at each seam.

    Left abrupt, a seam would pass for a violent manoeuvre that coincides with a violent gust.
    """
    dip = np.sin(np.pi / 2 * (np.arange(-length, length) + 0.5) / length) ** 2
    padded = np.ones(rows + 2 * length)
    for seam in seams:
        padded[seam : seam + 2 * length] *= dip
    return padded[length:-length]


def measure_spectrum(window: Window, states: int, block: int) -> Sliced[Spectrum]:
    rows = len(window)
    gaps = np.flatnonzero(window.breaks()[1:]) + 1
    few = len(gaps) <= min(FEW_GAPS, rows // (4 * block))
    # The transform joins the record's two ends, which makes one more seam.
    taper = _taper(rows, [0, *(gaps if few else []), rows], min(block, rows // 4))
    broken = 0.0 if few else len(gaps) / rows
    shares, energy = taper / taper.sum(), float(taper @ taper)
    length = quick_length(rows)
    transforms = np.empty((window.width, length // 2 + 1), dtype=complex)
    block_means = np.empty((window.width, rows // block))
    roughness = np.empty((states, rows // block))
    mean = np.empty(window.width)
    for index in range(window.width):
        if index % max(1, VALUES_PER_SLICE // (rows + 1000)) == 0:
            yield
        column = window.column(index)
        mean[index] = shares @ column
        column -= mean[index]
        block_means[index] = column[rows % block :].reshape(-1, block).sum(axis=1) / block
        if index < states:
            bends = np.diff(column[rows % block :].reshape(-1, block))
            roughness[index] = np.einsum("ij,ij->i", bends, bends)
        column *= taper
        transforms[index] = np.fft.rfft(column, length)
    yield
    roughness.sort()
    blocks = rows // block
    noise_range = (roughness[:, -1 - blocks // 8] / roughness[:, blocks // 4]).min()

    edges = [1]
    while edges[-1] <= length // 2:
        edges.append(min(max(edges[-1] + 1, round(edges[-1] * BAND_RATIO)), length // 2 + 1))
    sums, done = [], 0
    for low, high in pairwise(edges):
        band = transforms[:, low:high]
        sums.append(band @ band.conj().T)
        done += band.size + 500
        if done > VALUES_PER_SLICE / 2:
            done = 0
            yield
    yield
    bins = np.diff(edges).astype(float)
    return Spectrum(
        states=states,
        rows=energy,
        moments=np.array(sums) / (energy * bins[:, None, None]),
        bins=bins * energy / length,
        angles=2 * np.pi / length * (np.array(edges[:-1]) + (bins - 1) / 2),
        mean=mean,
        block_means=block_means.T,
        broken=broken,
        noise_range=float(np.nan_to_num(noise_range)),
    )
