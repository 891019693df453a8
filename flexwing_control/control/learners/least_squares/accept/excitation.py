"""Whether the data move every state and input enough, and on their own, to learn from."""

from collections.abc import Sequence

import numpy as np

from flexwing_control.control.learners.least_squares.identify.estimate import Estimate
from flexwing_control.control.learners.least_squares.identify.spectral_fit import FIRST_CORNER
from flexwing_control.control.learners.least_squares.identify.spectrum import Spectrum
from flexwing_control.control.learners.least_squares.timing import Sliced, Timing, Unsupported
from flexwing_control.signals import Matrix

#: A signal with less than this share of its power to itself follows from the others.
LEAST_OWN_SHARE = 1e-13
#: Some input's effect on the state must be this many standard errors from nothing.
LEAST_EFFECT = 5.0
#: Every combination of the states must stand this many standard deviations above the noise.
LEAST_PROMINENCE = 3.5


def require_independence(spectrum: Spectrum, names: Sequence[str]) -> None:
    """Refuse data in which some signal rests, or follows from the others."""
    n = spectrum.states
    moments = spectrum.covariance()[n:, n:]
    still = moments.diagonal() <= (1e-13 * spectrum.mean[n:]) ** 2 + 1e-200
    if still.any():
        lacking = ", ".join(name for name, rests in zip(names, still, strict=True) if rests)
        raise Unsupported(f"no excitation: {lacking} never moved")
    shares = _own_shares(moments)
    if shares.min() > LEAST_OWN_SHARE:
        return
    if _own_shares(moments[:n, :n]).min() > 100 * LEAST_OWN_SHARE:
        name = names[n + int(shares[n:].argmin())]
        raise Unsupported(f"no excitation: {name} only moved as a fixed function of the state")
    name = names[int(shares[:n].argmin())]
    raise Unsupported(f"no excitation: {name} only moved in step with the other states")


def prominence(spectrum: Spectrum) -> Sliced[tuple[float, int]]:
    """Return how far the faintest combination of the states stands out from the sensor noise.

    The height is in standard deviations, and comes with the state that the combination mostly is.
    """
    n = spectrum.states
    # Two bounds on the noise: all that is fast, and all that one step cannot predict. The first
    # is the closer unless the plant itself is as fast as the sampling.
    moments = spectrum.covariance()
    unpredicted = moments[:n, :n] - moments[:n, n:] @ np.linalg.solve(
        moments[n:, n:], moments[n:, :n]
    )
    by_speed = _prominence_over(spectrum.noise_floor()[n : 2 * n, n : 2 * n], spectrum)
    yield
    return max(by_speed, _prominence_over(unpredicted, spectrum))


def _prominence_over(noise: Matrix, spectrum: Spectrum) -> tuple[float, int]:
    n = spectrum.states
    counts = np.cumsum(2 * spectrum.bins)
    states = spectrum.moments.real[:, n : 2 * n, n : 2 * n] * (2 * spectrum.bins[:, None, None])
    half = int(np.searchsorted(counts, counts[-1] / 2))
    # Slow motion stands out best in a few low frequencies, and quick motion in many.
    cuts = slice(int(np.searchsorted(counts, n + 2)), half, 2)
    whiten = np.linalg.inv(np.linalg.cholesky(np.cumsum(states, axis=0)[cuts]))
    shares, directions = np.linalg.eigh(whiten @ noise @ whiten.swapaxes(1, 2))
    heights = (1 / np.abs(shares[:, -1]) - counts[cuts]) / np.sqrt(2 * counts[cuts])
    cut = int(heights.argmax())
    faintest = np.abs(directions[cut, :, -1] @ whiten[cut]) * np.sqrt(np.abs(noise.diagonal()))
    return float(heights[cut]), int(faintest.argmax())


def require_motion(height: float, name: str) -> None:
    """Refuse data in which some combination of the states shows nothing but sensor noise.

    Any pole fits such a combination, and a gain that relies on the wrong one can destabilise.
    """
    if not height > LEAST_PROMINENCE:
        raise Unsupported(f"too little excitation: the own motion of {name} is lost in the noise")


def require_effect(estimate: Estimate, names: Sequence[str]) -> None:
    """Refuse data in which the inputs did nothing visible.

    Noise on the bar's sensor looks like excitation. A fit to it finds a stable aircraft that
    ignores its bar, for which the best gain would be none at all.
    """
    n, regressors = estimate.dynamics.shape
    spreads = estimate.spread.reshape(n, regressors, -1)
    effects = []
    for column in range(n, regressors):
        effect, spread = estimate.dynamics[:, column], spreads[:, column]
        effects.append(effect @ np.linalg.solve(spread @ spread.T, effect))
    if not max(effects) > LEAST_EFFECT**2 + n:
        lacking = ", ".join(names[n:])
        raise Unsupported(f"too little excitation: the effect of {lacking} is lost in the noise")


def least_excited(spectrum: Spectrum, timing: Timing) -> int:
    """The place in [z; u] of the signal whose own motion is smallest beside its noise."""
    n = spectrum.states
    slow = spectrum.low_pass(FIRST_CORNER * timing.period)[n:, n:]
    own = _own_shares(slow) * slow.diagonal()
    return int((own / spectrum.noise_floor().diagonal()[n:]).argmin())


def _own_shares(moments: Matrix) -> Matrix:
    """The share of each signal's power that the others do not explain."""
    rms = np.sqrt(moments.diagonal())
    correlation = moments / np.outer(rms, rms) + 1e-15 * np.eye(len(rms))
    return np.asarray(1 / np.abs(np.linalg.inv(correlation).diagonal()))
