"""Turns evenly spaced samples into second moments in a few dozen frequency bands."""

from itertools import pairwise

import numpy as np

from flexwing_control.control.learners.least_squares.constants import (
    BAND_RATIO,
    INTEGRAL,
    MODE_BAND,
    ROUNDING,
    STEEPEST_FALL,
    TRUSTED_BAND,
)
from flexwing_control.control.learners.least_squares.identify.model import (
    Model,
    Response,
    delayed,
)
from flexwing_control.control.learners.least_squares.identify.record import Record
from flexwing_control.signals import Flags, Matrix

_STEP = 1e-4  # of the differences that give the bar's derivatives


class Spectrum:
    """Of the rows [z⁺ − z, z, bar]. Leaving out the zero frequency removes every offset."""

    def __init__(self, record: Record, period: float) -> None:
        from scipy.fft import next_fast_len

        self.record, self.period = record, period
        states, self.states, self.inputs = record.states, len(record.states), len(record.applied)
        weights = record.weights(period)
        self._weights = weights * record.evenness()
        self.rows = float(weights @ weights)
        self.length: int = next_fast_len(len(weights), real=True)
        self._motion = self.transform(np.concatenate([np.diff(states), states[:, :-1]]))

        #: The RMS of each state and input.
        moving = np.concatenate([self._motion[self.states :], self.transform(self.bar(0.0, 0.0))])
        self.sizes: Matrix = np.sqrt(np.mean(np.abs(moving) ** 2, axis=1))

        edges = [1]
        while edges[-1] * BAND_RATIO**1.5 < self.length // 2:
            edges.append(max(edges[-1] + 1, round(edges[-1] * BAND_RATIO)))
        self._edges = [*edges, self.length // 2 + 1]
        self._widths = widths = np.diff(self._edges)
        spacing = 2 * np.pi / self.length
        #: The bands' centres, in rad a sample.
        self.angles = spacing * (np.array(edges) + (widths - 1) / 2)
        #: How many independent frequencies each band holds.
        self.counts = widths * self.rows / self.length
        #: The share of the sensor noise that differencing leaves in a band beyond its centre's:
        #: from the band's width, and from each rise and fall of the weights.
        self.leakage = spacing**2 * (widths**2 - 1) / 12 + (
            np.sum(np.diff(weights, prepend=0, append=0) ** 2) / self.rows
        )

        #: The variance of a white noise that counts as added to each sensor's own.
        self.floor: Matrix = np.zeros(self.states)
        self.floor = self._needed_floor()

    def band_at(self, hertz: float) -> int:
        return int(np.argmin(np.abs(np.log(self.angles / (2 * np.pi * self.period * hertz)))))

    def transform(self, signals: Matrix) -> Response:
        """Scaled so that white noise gives its variance."""
        weights = self._weights
        centred = signals - (signals @ weights / weights.sum())[:, None]
        return np.fft.rfft(centred * weights, self.length) / np.sqrt(self.rows)

    def integrals(self) -> Flags:
        """Say which states are just the integral of another, as an angle is of its rate."""
        n, angles = self.states, 2 * np.pi * np.arange(self._motion.shape[1]) / self.length
        slow = self._motion / (1 + (angles / (2 * np.pi * self.period * MODE_BAND[0])) ** 2)
        products = (slow @ slow.conj().T).real
        shares = products[:n, n:] ** 2 / np.outer(products.diagonal()[:n], products.diagonal()[n:])
        return np.asarray(shares.max(axis=1) > INTEGRAL)

    def bar(self, latency: float, lag_share: float) -> Matrix:
        return delayed(self.record.applied, latency, lag_share)[:, 1:]

    def residual(self, model: Model) -> Response:
        """Return the transform of z⁺ − z − Θ·[z; bar]."""
        bar = self.transform(self.bar(float(model["latency"]), float(model["lag_share"])))
        change, states = np.split(self._motion, 2)
        return change - model["dynamics"] @ np.concatenate([states, bar])

    def moments(self, latency: float, lag_share: float) -> Response:
        """Return the mean of r·rᴴ in each band, for r = [z⁺ − z, z, bar, and two derivatives].

        They are the bar's, by the latency and by the lag's share of it.
        """
        bar = self.bar(latency, lag_share)
        step = _STEP if lag_share < 0.5 else -_STEP
        by_latency = (self.bar(latency + _STEP, lag_share) - bar) / _STEP
        by_share = (self.bar(latency, lag_share + step) - bar) / step
        driving = self.transform(np.concatenate([bar, by_latency, by_share]))
        rows = np.concatenate([self._motion, driving])
        conjugates = rows.conj().T
        sums = [rows[:, low:high] @ conjugates[low:high] for low, high in pairwise(self._edges)]
        moments = np.array(sums) / self._widths[:, None, None]

        differencing, changes = np.expm1(1j * self.angles)[:, None], np.arange(self.states)
        states = changes + self.states
        moments[:, changes, changes] += (
            abs(differencing) ** 2 + self.leakage[:, None]
        ) * self.floor
        moments[:, changes, states] += differencing * self.floor
        moments[:, states, changes] += differencing.conj() * self.floor
        moments[:, states, states] += self.floor
        return moments

    def _needed_floor(self) -> Matrix:
        """An estimator's output is so smooth that its power falls steeply within a band.

        The likelihood takes a band's noise to be flat, and would bend the aircraft to make it so.
        Only the power that is a state's own counts: neither the bar's doing, nor the other states'.
        """
        n, m, trusted = self.states, self.inputs, self.band_at(TRUSTED_BAND)
        moments, bar = self.moments(0.0, 0.0), slice(2 * n, 2 * n + m)
        pooled = np.tensordot(self.counts, moments.real, 1)
        pooled += (ROUNDING * pooled + np.finfo(float).tiny) * np.eye(len(pooled))
        to_residual = np.hstack([np.eye(n), -np.linalg.solve(pooled[n:, n:], pooled[n:, :n]).T])

        def undriven(band: int, rows: Matrix) -> Matrix:
            power = moments[band]
            driven = power[:, bar] @ np.linalg.pinv(power[bar, bar]) @ power[bar]
            return np.asarray((rows @ (power - driven) @ rows.T).real.diagonal())

        to_states = np.eye(n, len(pooled), n)
        unexplained = undriven(trusted, to_residual) / self.angles[trusted] ** 2
        own = np.minimum(undriven(trusted, to_states), unexplained)
        return np.asarray(np.maximum(own / STEEPEST_FALL - undriven(-1, to_states), 0.0))
