"""Where the search for the most likely model begins."""

import numpy as np

from flexwing_control.control.learners.least_squares import constants as c
from flexwing_control.control.learners.least_squares.identify.likelihood import Likelihood
from flexwing_control.control.learners.least_squares.identify.model import Model, Response
from flexwing_control.control.learners.least_squares.identify.spectrum import Spectrum
from flexwing_control.signals import Matrix


def first_guesses(spectrum: Spectrum) -> list[Model]:
    """Return a model for calm air and one for rough air, each by plain least squares.

    Sensor noise biases that at high frequencies, and wind at low ones.
    """
    n, m, angles = spectrum.states, spectrum.inputs, spectrum.angles
    low, high = 2 * np.pi * spectrum.period * np.array(c.MOTION_BAND)
    latencies = c.LONGEST_LATENCY / spectrum.period * np.linspace(0, 0.85, 7) ** 2
    moments = np.array([spectrum.moments(it, 0.5).real for it in latencies])
    moments = moments[..., : 2 * n + m, : 2 * n + m]

    def solve(shape: Matrix) -> tuple[Matrix, Matrix]:
        """Return Θ at each latency, and the size of its residual."""
        pooled = np.tensordot(spectrum.counts * shape, moments, (0, 1))
        pooled += c.ROUNDING * pooled * np.eye(2 * n + m)
        dynamics = np.linalg.solve(pooled[:, n:, n:], pooled[:, n:, :n]).swapaxes(1, 2)
        return dynamics, np.linalg.slogdet(pooled[:, :n, :n] - dynamics @ pooled[:, n:, :n])[1]

    rough, misfits = solve(angles**2 / (angles**2 + 4 * low**2) / (1 + (angles / high) ** 2) ** 2)
    calm, _ = solve(1 / (1 + (angles / (high / 6)) ** 2) ** 3)
    best = int(np.argmin(misfits))
    return [
        with_guessed_noise(
            spectrum,
            Model.of(n, m, dynamics=it[best], latency=latencies[best], lag_share=0.5),
            wind,
        )
        for it, wind in ((calm, 0.003), (rough, 0.7))
    ]


def with_guessed_noise(spectrum: Spectrum, model: Model, wind: float) -> Model:
    """Take the residual just above the motion for noise, and a share of the motion for wind."""
    n, m, angles = model.states, model.inputs, spectrum.angles
    high = 2 * np.pi * spectrum.period * c.MOTION_BAND[1]
    bins = np.arange(spectrum.length // 2 + 1) * 2 * np.pi / spectrum.length
    above = (bins > min(high, angles[-1] / 2)) & (bins < max(4 * high, 2 * angles[0]))
    own = np.abs(model.shift(bins[above]).diagonal(axis1=1, axis2=2).T)
    sensor = np.sqrt(np.mean(np.abs(spectrum.residual(model)[:, above] / own) ** 2, axis=1))
    sensor += c.ROUNDING * spectrum.sizes[:n]
    noise = Model.of(
        n,
        m,
        log_sensor=np.log(sensor),
        log_white=np.log(sensor * high / 100),
        log_wind=np.log(wind * spectrum.sizes[:n]),
        log_fading=np.log(spectrum.period / c.GUST_TIME),
    )
    return noise.with_aircraft(model.vector[model.aircraft])


def with_other_push(spectrum: Spectrum, model: Model) -> Model:
    """Return the model without its push, or if it has none, with one where most is unexplained."""
    n, push = model.states, np.zeros(model.states)
    if not model["push"].any():
        point = Likelihood(spectrum, model)
        weights = spectrum.counts * model.slow_noise(spectrum.angles)[:, -1] ** 2
        precision = np.linalg.inv(point.modelled)
        excess = np.tensordot(weights, (precision @ point.noise @ precision).real, 1)
        root = np.linalg.inv(np.linalg.cholesky(np.tensordot(weights, precision.real, 1)))
        push = (
            root.T
            @ np.linalg.eigh(root @ excess @ root.T)[1][:, -1]
            * np.sqrt(spectrum.counts.sum() / 20)
        )
    return model.at(np.append(model.vector[:-n], push))


def with_lags_swapped(model: Model) -> Model | None:
    """Exchange the lag with the quickest pole's, if that is real, and the two are at all alike."""
    n, latency = model.states, float(model["latency"])
    rates, modes = np.linalg.eig(model["dynamics"][:, :n])
    quickest = int(rates.real.argmin())
    rate, lag = rates[quickest], latency * float(model["lag_share"])
    if rate.imag or not -1 < rate.real < -1 / (1 + 2 * latency):
        return None
    own_lag, ratio = -1 / rate.real - 1, -1 / (1 + lag) / rate.real
    if not 1 / 4 < ratio < 4:
        return None
    part = np.outer(modes[:, quickest], np.linalg.inv(modes)[quickest]).real
    dynamics = model["dynamics"] + (ratio - 1) * part @ model["dynamics"]
    latency += own_lag - lag
    return model.with_aircraft(np.append(dynamics, [latency, own_lag / latency]))


def with_gust_and_mode_swapped(spectrum: Spectrum, model: Model, noise: Response) -> Model | None:
    """Where a slow mode seems to be shaken by quick gusts, return a quick mode in slow gusts.

    The two move alike, and differ only in how they answer the bar. Least squares always finds the
    first, and no search leads from there to the second. ``noise`` is the residual's spectrum.
    """
    band = spectrum.band_at(c.MOTION_BAND[1] / 2)
    residual = noise[band].real
    sensors = model.sensor_noise(spectrum.angles)[band] ** 2 + spectrum.floor
    from_sensors = np.abs(model.shift(spectrum.angles)[band]) ** 2 @ sensors
    is_shaken = residual.diagonal() > c.PREDICTS * from_sensors
    state = int(np.argmax(is_shaken * residual.diagonal() / spectrum.sizes[: model.states] ** 2))
    rate = -model["dynamics"][state, state]
    quick = -np.expm1(-2 * np.pi * spectrum.period * c.QUICK_MODE)
    if not is_shaken[state] or rate > quick / 2:
        return None
    direction = residual[state] / residual[state, state]
    guess = model.at(model.vector.copy())
    guess["dynamics"][:, state] -= (quick - rate) * direction
    # A search shrinks a noise that is too large, but seldom finds one that is missing.
    guess["log_white"][:] = np.log(residual.diagonal() / 10) / 2
    guess["log_fading"][-1] = np.log(spectrum.period / c.GUST_TIME)
    guess["push"][:] = quick * direction * spectrum.sizes[state]
    return guess


def with_wind_tamed(spectrum: Spectrum, model: Model) -> list[Model]:
    """Where a huge wind blows on a tiny column of A, return both ways of making the two ordinary.

    The data fix their product only up to its sign, and no search crosses from one to the other.
    """
    excess = np.exp(model["log_wind"]) / spectrum.sizes[: model.states]
    state, guesses = int(excess.argmax()), []
    for sign in (1, -1) if excess[state] > c.WIND_OVER_MOTION else ():
        guesses.append(guess := model.at(model.vector.copy()))
        guess["dynamics"][:, state] *= sign * excess[state]
        guess["log_wind"][state] -= np.log(excess[state])
    return guesses
