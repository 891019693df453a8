"""Finds the most likely model of a spectrum, and how uncertain it is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from flexwing_control.control.learners.least_squares import constants as c
from flexwing_control.control.learners.least_squares.identify.first_guess import (
    with_gust_and_mode_swapped,
    with_lags_swapped,
    with_other_push,
)
from flexwing_control.control.learners.least_squares.identify.likelihood import Likelihood
from flexwing_control.control.learners.least_squares.identify.model import Model, Response
from flexwing_control.control.learners.least_squares.identify.spectrum import Spectrum
from flexwing_control.signals import Matrix


@dataclass(frozen=True)
class Fit:
    model: Model
    #: The covariance of the model's parameters is root·rootᵀ.
    root: Matrix
    #: The negative logarithm of its probability.
    cost: float
    #: The residual's spectrum, and the angles at which it is given.
    noise: Response
    angles: Matrix
    #: The latency of another model whose loop is much the same, and the chance that it is right.
    rival: tuple[float, float] = (0.0, 0.0)

    @property
    def errors(self) -> Model:
        """The standard error of each parameter."""
        return self.model.at(np.linalg.norm(self.root, axis=1))

    @property
    def aircraft_root(self) -> Matrix:
        """The part of ``root`` that the aircraft's own uncertainty accounts for."""
        directions, _ = np.linalg.qr(self.root[self.model.aircraft].T)
        return np.asarray(self.root @ directions)

    def draws(self, count: int, rng: np.random.Generator, width: float = 1.0) -> Model:
        """Return a stack of the model and then others that the data allow, in opposite pairs."""
        offsets = width * rng.standard_normal((count // 2, self.root.shape[1])) @ self.root.T
        models = self.model.at(self.model.vector + np.vstack([0 * offsets[0], offsets, -offsets]))
        models["latency"][:] = np.maximum(models["latency"], 0.0)
        return models

    def responses(self, angles: Matrix) -> Response:
        """Return the response from the bar to the states, for the model and then for draws."""
        models = self.draws(c.DESIGN_DRAWS, np.random.default_rng(0))
        return np.linalg.solve(models.shift(angles), models.drive(angles))

    def noise_at(self, angles: Matrix) -> Response:
        return nearest(self.noise, self.angles, angles)


def nearest(values: Response, given_at: Matrix, wanted_at: Matrix) -> Response:
    """Return the value of the nearest band to each angle."""
    return values[np.searchsorted(np.sqrt(given_at[1:] * given_at[:-1]), wanted_at)]


def triangle(root: Matrix) -> Matrix:
    """Return a triangular L with L·Lᵀ = root·rootᵀ, without squaring the condition number."""
    return np.asarray(np.linalg.qr(root.T, mode="r")).T


class Fitter:
    """Maximises the likelihood times a broad prior, within bounds.

    The prior is centred on ``earlier``, if there is one: an aircraft that may since have changed.
    """

    def __init__(self, spectrum: Spectrum, earlier: Fit | None = None) -> None:
        self._spectrum = spectrum
        n, m, period = spectrum.states, spectrum.inputs, spectrum.period
        sizes, fading = spectrum.sizes[:n], np.log(period / c.GUST_TIME)
        units, logs = sizes[:, None] / spectrum.sizes, np.log(sizes)
        latency = c.LONGEST_LATENCY / period

        def vector(others: float, **parts: Matrix | float) -> Matrix:
            return Model.of(n, m, others, **parts).vector

        self._mean = vector(0, lag_share=0.5, log_wind=logs, log_fading=fading)
        # No state moves by more than its own size in one sample.
        spread = vector(
            np.inf, dynamics=units, latency=latency, lag_share=0.3, log_smoothing=1,
            log_wind=np.log(c.WIND_OVER_MOTION), log_fading=1,
        )  # fmt: skip
        self._full_precision = np.diag(spread**-2.0)
        if earlier:
            self._centre_on(earlier)
        self._is_one_sided = vector(0, log_wind=1) > 0
        self._lowest = vector(
            -np.inf, latency=0, lag_share=0, log_sensor=logs - 20, log_smoothing=-0.3,
            log_white=logs - 25, log_wind=logs - 20, log_fading=fading - 4,
        )  # fmt: skip
        self._highest = vector(
            np.inf, latency=latency, lag_share=1, log_sensor=logs + 3,
            log_smoothing=np.log1p(latency), log_white=logs + 1, log_fading=fading + 2.5,
            log_wind=np.where(spectrum.integrals(), logs - 19, np.inf),
        )  # fmt: skip
        self._is_push = vector(0, push=1) > 0
        # A size that has faded to nothing has no curvature. This keeps its steps to a factor of e.
        self._stiffness = vector(0, log_sensor=1, log_white=1, log_wind=1)

    def best_from(self, starts: Sequence[Model], known: Fit | None) -> Fit:
        """Search from each start, and finish the most promising unless ``known`` beats it.

        With little trust in the noise model there are fewer false optima, so the search uses that.
        """
        rough = [self.refine(start, trust=0.0, settled=10 * c.SETTLED) for start in starts]
        best = min(rough, key=lambda it: it.cost)
        is_known_best = known and self._evaluate(known.model, trust=0.0)[1] < best.cost
        best = known if known and is_known_best else self.refine(best.model)
        other = self.refine(with_other_push(self._spectrum, best.model))
        return min(filter(None, (best, other, known)), key=lambda it: it.cost)

    def with_either_mode(self, fit: Fit) -> Fit:
        """Try a quick mode in slow gusts, in place of a slow one in quick gusts."""
        if not (swapped := with_gust_and_mode_swapped(self._spectrum, fit.model, fit.noise)):
            return fit
        rival = self.refine(swapped)
        other = self.refine(with_other_push(self._spectrum, rival.model))
        return min(fit, rival, other, key=lambda it: it.cost)

    def with_either_lag(self, fit: Fit) -> Fit:
        """Try the lag and the aircraft's quickest pole the other way round, as they look alike."""
        if not (swapped := with_lags_swapped(fit.model)):
            return fit
        rival = self.refine(swapped, is_latency_held=True)
        if rival.cost < fit.cost:
            fit, rival = self.refine(rival.model), fit
        odds = np.exp((fit.cost - rival.cost) / c.CAUTION**2)
        return replace(fit, rival=(float(rival.model["latency"]), float(odds / (1 + odds))))

    def refine(
        self,
        start: Model,
        trust: float = c.TRUST,
        settled: float = c.SETTLED,
        is_latency_held: bool = False,
    ) -> Fit:
        """Fisher's scoring, damped as in Levenberg and Marquardt's method."""
        point, cost = self._evaluate(start, trust)
        damping = 1e-3
        for _ in range(c.MOST_STEPS):
            vector = point.model.vector
            gradient, information = point.derivatives()
            gradient += self._precision(vector) @ (vector - self._mean)
            information += self._precision(vector) + np.diag(self._stiffness)
            is_free = np.where(gradient > 0, vector > self._lowest, vector < self._highest)
            is_free &= ~self._is_push | start["push"].any()
            is_free[start.aircraft.stop - 2] &= not is_latency_held
            sizes, directions = _principal_axes(information[is_free][:, is_free])
            along = gradient[is_free] @ directions
            if along**2 @ (1 / sizes) < 2 * settled:
                break
            for shortening in 0.4 ** np.arange(6):
                step = np.zeros_like(vector)
                step[is_free] = -shortening * directions @ (along / (sizes + damping))
                trial, trial_cost = self._evaluate(start.at(vector + step), trust)
                if trial_cost < cost:
                    break
                damping = 3 * damping + 1e-6
            is_settled = not cost - trial_cost > settled / 10
            if trial_cost < cost:
                point, cost, damping = trial, trial_cost, damping / 6
            if is_settled:
                break
        sizes, directions = _principal_axes(information)
        root = c.CAUTION * directions / np.sqrt(sizes)
        root[self._is_push] *= start["push"].any()
        return Fit(point.model, root, cost, point.noise, self._spectrum.angles)

    def _centre_on(self, earlier: Fit) -> None:
        """Let the dynamics and the latency be as they were, each give or take a share of itself.

        The earlier errors keep their correlation: a sum is often known where its terms are not.
        """
        part = slice(earlier.model.aircraft.stop - 1)
        self._mean[part], root = earlier.model.vector[part], earlier.root[part]
        changes = np.diag(c.CHANGE * np.abs(self._mean[part]))
        whitener = np.linalg.inv(triangle(np.hstack([root, changes])))
        self._full_precision[part, part] = whitener.T @ whitener

    def _precision(self, vector: Matrix) -> Matrix:
        return np.asarray(self._full_precision * ~(self._is_one_sided & (vector < self._mean)))

    def _evaluate(self, model: Model, trust: float) -> tuple[Likelihood, float]:
        vector = np.clip(model.vector, self._lowest, self._highest)
        point = Likelihood(self._spectrum, model.at(vector), trust)
        # The push can stand in for a wind, and hide what that reveals. It must earn its place.
        price = c.PRICE * (model.states + 1) * model["push"].any()
        offset = vector - self._mean
        return point, point.cost + price + float(offset @ self._precision(vector) @ offset) / 2


def _principal_axes(information: Matrix) -> tuple[Matrix, Matrix]:
    """Return the curvatures and their directions, each parameter counting in units of its own."""
    scales = np.sqrt(information.diagonal())
    sizes, directions = np.linalg.eigh(information / np.outer(scales, scales))
    return np.abs(sizes) + c.ROUNDING, directions / scales[:, None]
