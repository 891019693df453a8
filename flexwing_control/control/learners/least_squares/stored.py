"""What is known of an aircraft as JSON values, and back, at any rate."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from flexwing_control.control.learner import Problem, judged_period
from flexwing_control.control.learners.least_squares.identify.aircraft import Aircraft
from flexwing_control.control.learners.least_squares.identify.fit import Fit, nearest, triangle
from flexwing_control.control.learners.least_squares.identify.model import Model
from flexwing_control.control.learners.least_squares.identify.response import (
    Measurement,
    probing_angles,
)
from flexwing_control.control.learners.least_squares.identify.servo import Servo
from flexwing_control.errors import InputError
from flexwing_control.signals import Matrix


def to_stored(aircraft: Aircraft, dt: float) -> dict[str, Any]:
    """docs/saved_learning.md describes the keys. The air is left out."""
    fit, measured, part = aircraft.fit, aircraft.measured, aircraft.fit.model.aircraft
    known = np.isfinite(measured.errors).all(axis=(1, 2))
    parts = {
        "parameters": fit.model.vector[part],
        "root": triangle(fit.root[part])[np.tril_indices(part.stop)],
        "servo": np.array(aircraft.servo[:4]),
        "angles": probing_angles(judged_period(dt))[known],
        "real": measured.response.real[known],
        "imaginary": measured.response.imag[known],
        "errors": measured.errors[known],
    }
    return {"period": dt} | {
        key: [float(f"{x:.10g}") for x in it.flat] for key, it in parts.items()
    }


def from_stored(stored: Mapping[str, Any], problem: Problem) -> Aircraft:
    try:
        with np.errstate(all="raise", under="ignore"):
            arrays = {key: np.array(value, dtype=float) for key, value in stored.items()}
            if not all(np.isfinite(it).all() for it in arrays.values()) or arrays["period"] <= 0:
                raise ValueError("a number is out of range")
            ratio = problem.dt / float(arrays["period"])
            latency, lag_share, scale, error = arrays["servo"].tolist()
            servo = Servo(latency / ratio, lag_share, scale, error / ratio)
            return Aircraft(
                _fit(arrays, problem, ratio), servo, _measurement(arrays, problem, ratio)
            )
    except (ValueError, TypeError, LookupError, ArithmeticError) as error:
        raise InputError(f"what was saved of the aircraft is unusable ({error!r:.80})") from None


def _fit(arrays: Mapping[str, Matrix], problem: Problem, ratio: float) -> Fit:
    inputs, states = problem.gain.shape
    blank = Model.of(states, inputs)
    size = blank.aircraft.stop
    parameters, root = arrays["parameters"].reshape(size), np.zeros((size, size))
    root[np.tril_indices(size)] = arrays["root"].reshape(size * (size + 1) // 2)
    if not root.diagonal().all():
        raise ValueError("its uncertainty is singular")
    if ratio != 1:
        moved = [_resampled(blank.with_aircraft(parameters + it), ratio) for it in root.T / 100]
        parameters = _resampled(blank.with_aircraft(parameters), ratio)
        root = 100 * (np.array(moved) - parameters).T
    root = np.vstack([root, np.zeros((len(blank.vector) - size, size))])
    no_noise = np.zeros((1, states, states))
    return Fit(blank.with_aircraft(parameters), root, np.inf, no_noise, np.ones(1))


def _resampled(model: Model, ratio: float) -> Matrix:
    """Return the aircraft's parameters for a period that is ``ratio`` times as long."""
    from scipy.linalg import fractional_matrix_power

    held = np.eye(model.states + model.inputs)
    held[: model.states] += model["dynamics"]
    change = fractional_matrix_power(held, ratio).real - np.eye(len(held))
    return np.append(change[: model.states], [model["latency"] / ratio, model["lag_share"]])


def _measurement(arrays: Mapping[str, Matrix], problem: Problem, ratio: float) -> Measurement:
    wanted, given = probing_angles(judged_period(problem.dt)), ratio * arrays["angles"]
    shape = (len(given), *problem.gain.T.shape)
    response = (arrays["real"] + 1j * arrays["imaginary"]).reshape(shape)
    errors = nearest(arrays["errors"].reshape(shape), given, wanted)
    if not (errors > 0).all():
        raise ValueError("an error is not positive")
    is_there = np.isclose(nearest(given, given, wanted), wanted, rtol=1e-3, atol=0)[:, None, None]
    return Measurement(nearest(response, given, wanted), np.where(is_there, errors, np.inf))
