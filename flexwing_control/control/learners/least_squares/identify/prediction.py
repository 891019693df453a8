"""How well a model predicts each block of a record, in the band where the aircraft moves."""

from dataclasses import dataclass

import numpy as np

from flexwing_control.control.learner import Estimate
from flexwing_control.control.learners.least_squares import constants as c
from flexwing_control.control.learners.least_squares.identify.fit import Fit
from flexwing_control.control.learners.least_squares.identify.model import delayed
from flexwing_control.control.learners.least_squares.identify.record import Record
from flexwing_control.signals import Flags, Matrix


@dataclass(frozen=True)
class Prediction:
    """Each has a value for each block."""

    #: The residual's power, over what the model's noise leads it to expect.
    surprise: Matrix
    #: The power of the residual and of the motion, each direction counted against its noise.
    missed: Matrix
    moved: Matrix

    @property
    def outliers(self) -> Flags:
        """The blocks of a gust or an upset, and those on either side, where it is still faint."""
        from scipy.ndimage import binary_dilation

        return np.asarray(binary_dilation(self.surprise > c.SURPRISE, iterations=2))

    def lasting_change(self, blocks: int) -> str | None:
        """Say if so many of the latest blocks have been ``rougher`` or ``calmer`` than the rest."""
        if len(self.surprise) <= blocks:
            return None
        lower, upper = np.quantile(self.surprise[-blocks:], [0.2, 0.8])
        if lower > c.PREDICTS:
            return "rougher"
        usual = self.surprise[:-blocks].mean()
        return "calmer" if usual * c.PREDICTS > 1 > upper * c.SURPRISE else None

    def share_predicted(self, blocks: Flags) -> Estimate | None:
        """Return None if the residual there is more than the model expects."""
        if not self.surprise[blocks].mean() < c.PREDICTS:
            return None
        missed, moved = self.missed[blocks], self.moved[blocks]
        share = missed.sum() / moved.sum()
        scatter = np.linalg.norm(missed - share * moved) / moved.sum()
        return Estimate(float(max(1 - share, 0)), float(min(2 * c.CAUTION * scatter, 1)))


def predict(record: Record, fit: Fit, period: float) -> Prediction:
    from scipy.signal import butter, freqz, lfilter

    model = fit.model
    numerator, denominator = butter(2, c.MOTION_BAND, "bandpass", fs=1 / period)
    weights = record.weights(period)
    steps = record.by_block(weights)
    is_used = steps > steps.max() / 4

    weights = weights * record.evenness()

    def in_band(signals: Matrix) -> Matrix:
        # An offset is best seen in a block's mean, where differenced noise cancels.
        means = record.by_block(signals * weights)[:, is_used] / record.by_block(weights)[is_used]
        centred = signals - np.median(means, axis=1, keepdims=True)
        return np.asarray(lfilter(numerator, denominator, centred * weights))

    bar = delayed(record.applied, float(model["latency"]), float(model["lag_share"]))
    change, regressors = np.diff(record.states), np.concatenate([record.states[:, :-1], bar[:, 1:]])
    missed, moved = in_band(change - model["dynamics"] @ regressors), in_band(change)

    # The residual is expected to hold noise, and what the model's own errors make of the motion.
    angles = np.geomspace(1e-2 * period, np.pi, 200)
    passed = np.abs(freqz(numerator, denominator, angles)[1]) ** 2 * np.gradient(angles) / np.pi
    noise = np.tensordot(passed, fit.noise_at(angles).real, 1)
    noise += np.diag(c.IMMATERIAL**2 * np.mean(moved**2, axis=1))
    errors = model.at(fit.aircraft_root.T)["dynamics"]
    spread = np.einsum("xij,xkl->jlik", errors, errors)
    counts = np.maximum(np.diff(record.block_starts), 1)[:, None, None]
    expected = counts * noise + np.tensordot(_moments(record, in_band(regressors)), spread, 2)

    missed, moved = _moments(record, missed), _moments(record, moved)
    surprise = np.linalg.solve(expected, missed).trace(axis1=1, axis2=2) / model.states
    return Prediction(
        surprise, *(np.tensordot(it, np.linalg.inv(noise), 2) for it in (missed, moved))
    )


def _moments(record: Record, signals: Matrix) -> Matrix:
    """Return the sum of s·sᵀ over each block."""
    blocks = np.split(signals, record.block_starts[1:-1], axis=1)
    return np.array([block @ block.T for block in blocks])
