"""Fits the dynamics and the noise to a spectrum, and says how far the fit can be trusted."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpotrf, dpotrs

from flexwing_control.control.learners.least_squares.identify.estimate import (
    Estimate,
    describe,
    square_root,
    to_residual,
)
from flexwing_control.control.learners.least_squares.identify.likelihood import (
    Likelihood,
    Parameters,
    Point,
    Slope,
)
from flexwing_control.control.learners.least_squares.identify.spectrum import Spectrum
from flexwing_control.control.learners.least_squares.timing import Sliced, Timing
from flexwing_control.signals import Matrix

#: The first guess weights the frequencies below this, where motion outweighs sensor noise.
FIRST_CORNER = 3.0  # rad/s
FIRST_GUST_TIME, SHORTEST_GUST_TIME, LONGEST_GUST_TIME = 1.0, 0.2, 20.0  # s
FIRST_DAMPING, LEAST_DAMPING, MOST_DAMPING = 0.03, 1e-4, 1e3
#: A step that gains less log-likelihood than this ends the fit.
SETTLED = 2.0
#: A rival start is dropped when this many more steps like its last would not catch up.
CATCHING_UP = 2.0
GUSTS_SEEN_AFTER = 15.0  # s
#: Multiplies the errors when the curvature is not that of an optimum.
UNSOUND = 100.0
CALM = 0.1  # of the gusts in the first guess


@dataclass(frozen=True)
class Fit:
    estimate: Estimate
    parameters: Parameters  # for the next fit to start from
    settled: bool


@dataclass(frozen=True)
class _Descent:
    """Where a run of Levenberg-Marquardt steps ended."""

    point: Point
    slope: Slope
    settled: bool


def fit(
    spectrum: Spectrum,
    timing: Timing,
    earlier: Parameters | None,
    steps: int,
    caution: float,
    challenge: bool,
) -> Sliced[Fit]:
    """Descend from several starts, ``steps`` each at most, and keep the most likely end.

    The likelihood has false optima, in which noise is made to explain motion or motion noise.
    A start that assumes calm air avoids the first kind, and one that assumes gusts the second.
    An earlier fit faces them only if ``challenge`` is set.
    ``caution`` multiplies the errors that the curvature predicts.
    """
    likelihood = Likelihood(spectrum)
    yield
    gusty = _first_guess(spectrum, timing)
    yield
    calm = replace(gusty, gusts=CALM * gusty.gusts)
    best = yield from _descend(
        likelihood, _revived(earlier, calm) if earlier else calm, timing, steps
    )
    rivals = [gusty] if not earlier else [calm, gusty] if challenge else []
    for start in rivals:
        if start is gusty and best.settled and best.point.is_calm():
            break
        rival = yield from _descend(likelihood, start, timing, steps + 2, best.point)
        if rival.point.lead_over(best.point) > SETTLED:
            best = rival
    yield
    spread = yield from _spread(best.slope, best.point.parameters)
    yield
    parameters, noise = best.point.parameters, _block_noise(spectrum, timing, best.point)
    if not best.point.is_calm():
        # A short record holds only a gust or two, and the fit takes them for typical.
        unseen = 1 + timing.ticks(GUSTS_SEEN_AFTER) / spectrum.rows
        caution, noise = caution * unseen, noise * unseen**2
    yield
    estimate = describe(spectrum, parameters.dynamics, caution * spread, noise)
    return Fit(estimate, parameters, best.settled)


def _descend(
    likelihood: Likelihood,
    start: Parameters,
    timing: Timing,
    steps: int,
    to_beat: Point | None = None,
) -> Sliced[_Descent]:
    yield
    point, damping = Point(likelihood, start), FIRST_DAMPING
    for _ in range(steps):
        yield
        slope = yield from point.slope()
        gained = 0.0
        while damping < MOST_DAMPING:
            yield
            damped = _damped(slope, point.parameters, damping)
            yield
            if moved := _step(point.parameters, damped, slope.descent, timing):
                yield
                trial = Point(likelihood, moved)
                if (lead := trial.lead_over(point)) > -0.01 * SETTLED:
                    point, gained = trial, lead
                    break
            damping *= 8
        # A heavily damped step gains little wherever it is, so its gain is scaled back up.
        settled = gained * (1 + 4 * damping) < SETTLED
        damping = max(damping / 8, LEAST_DAMPING)
        if settled or (to_beat and to_beat.lead_over(point) > CATCHING_UP * gained):
            break
    return _Descent(point, slope, settled)


def _first_guess(spectrum: Spectrum, timing: Timing) -> Parameters:
    """Plain least squares on the slow frequencies, with its residual put down to gusts."""
    n = spectrum.states
    corner = max(FIRST_CORNER * timing.period, 2 * np.pi * (len(spectrum.mean) - n) / spectrum.rows)
    slow = spectrum.low_pass(corner)
    dynamics = np.linalg.solve(slow[n:, n:], slow[n:, :n]).T
    misfit = to_residual(dynamics)
    rounding = 1e-14 * (np.abs(misfit) @ np.sqrt(slow.diagonal())) ** 2
    fastest = (misfit @ spectrum.moments[-1].real @ misfit.T).diagonal()
    root = np.linalg.cholesky(misfit @ slow @ misfit.T + np.diag(rounding))
    return Parameters(
        dynamics,
        sensor=(np.abs(fastest) + 1e-6 * rounding) / 4,
        white=0.03 * root,
        gusts=corner * root,
        fading=timing.period / FIRST_GUST_TIME,
    )


def _revived(earlier: Parameters, guess: Parameters) -> Parameters:
    """A noise term that has shrunk to nothing has no slope, so it could never come back."""

    def mix(old: Matrix, new: Matrix) -> Matrix:
        return square_root(old @ old.T + 1e-4 * new @ new.T)

    return replace(
        earlier,
        sensor=earlier.sensor + 1e-3 * guess.sensor,
        white=mix(earlier.white, guess.white),
        gusts=mix(earlier.gusts, guess.gusts),
    )


def _dynamics_places(parameters: Parameters) -> NDArray[np.intp]:
    """Where Θ's entries stand among those of [Θ, W, G]."""
    n, regressors = parameters.dynamics.shape
    return np.arange(n * (regressors + 2 * n)).reshape(n, -1)[:, :regressors].ravel()


def _damped(slope: Slope, parameters: Parameters, damping: float) -> Matrix:
    places = _dynamics_places(parameters)
    # Both the dynamics and the noise are ill-conditioned, so each is damped in its own metric.
    damped = slope.curvature * (1 + damping)
    damped[places] = slope.curvature[places]
    damped[:, places] = slope.curvature[:, places]
    damped[places[:, None], places] += damping * slope.plain
    ridge = np.full(len(damped), 1 + 1e-7)
    ridge[places] = 1 + 1e-11
    damped.flat[:: len(damped) + 1] *= ridge
    return np.asarray(damped)


def _step(p: Parameters, damped: Matrix, descent: Matrix, timing: Timing) -> Parameters | None:
    factor, failed = dpotrf(damped, lower=True)
    if failed:
        return None
    step = dpotrs(factor, descent, lower=True)[0]
    n = len(p.sensor)
    moves = step[: -n - 1].reshape(n, -1)
    factors = 1 + np.clip(step[-n - 1 :], -0.7, 2.0)
    fading = p.fading * float(factors[-1])
    return Parameters(
        p.dynamics + moves[:, : -2 * n],
        sensor=p.sensor * factors[:-1],
        white=p.white + moves[:, -2 * n : -n],
        gusts=p.gusts + moves[:, -n:],
        fading=min(
            max(fading, timing.period / LONGEST_GUST_TIME), timing.period / SHORTEST_GUST_TIME
        ),
    )


def _spread(slope: Slope, parameters: Parameters) -> Sliced[Matrix]:
    """A square root of Θ's covariance, allowing for the noise being estimated as well."""
    for damping in (LEAST_DAMPING, FIRST_DAMPING):
        factor, failed = dpotrf(_damped(slope, parameters, damping), lower=True)
        yield
        if not failed:
            break
    else:
        # Rounding does this to exact data, which can spare the margin. Other data cannot.
        return UNSOUND * square_root(np.linalg.inv(slope.plain))
    places = _dynamics_places(parameters)
    columns = np.zeros((len(factor), len(places)))
    columns[places, np.arange(len(places))] = 1.0
    covariance = dpotrs(factor, columns, lower=True)[0][places]
    return square_root(covariance)


def _block_noise(spectrum: Spectrum, timing: Timing, point: Point) -> Matrix:
    # The power gain of averaging over a block, smoothed over its ripples.
    passed = 1 / (1 + 2 * (timing.block * np.sin(spectrum.angles / 2)) ** 2)
    passed = np.maximum(passed, np.sinc(timing.block * spectrum.angles / (2 * np.pi)) ** 2)
    return np.tensordot(2 * spectrum.bins / spectrum.rows * passed, point.noise.real, 1)
