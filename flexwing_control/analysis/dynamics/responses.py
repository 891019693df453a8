"""The frequency response from the bar to each state, measured without any model.

Cross-spectra are summed over bands of neighbouring frequencies. They are taken with the probing
signal where there was one, as feedback cannot bias that; elsewhere with the bar itself.
"""

from dataclasses import dataclass

import numpy as np

from flexwing_control.analysis.dynamics.identification import Identification
from flexwing_control.control.learners.least_squares.identify.model import Response
from flexwing_control.control.learners.least_squares.identify.record import Record, make_record
from flexwing_control.signals import Matrix

#: In Hz: from below any phugoid to above any servo.
LOWEST, HIGHEST = 0.02, 8.0
BAND_RATIO = 1.12
#: Frequencies in a band. With this many, chance gives a coherence of COHERENT once in a hundred.
LEAST_COUNT = 6
#: The usual bar in flight testing for believing a measured response.
COHERENT = 0.6
MODEL_POINTS = 160


@dataclass(frozen=True)
class Responses:
    """Each array is indexed [state, frequency]."""

    hertz: Matrix
    measured: Response
    #: The share of a state's motion that goes with the excitation, from 0 to 1.
    coherence: Matrix
    model_hertz: Matrix
    #: None if no model was fitted.
    fitted: Response | None


def responses_of(identification: Identification, period: float, states: int) -> Responses | None:
    """Return None if the bar never moved, or the record is too short for a single band."""
    records = [make_record([it.rows for it in part], states) for part in identification.records]
    records = [it for it in records if it.is_usable.sum() > 4 * LEAST_COUNT]
    if not records:
        return None
    # What a gap or a blanked block leaves out resolves nothing.
    resolution = 1 / (period * sum(int(it.is_usable.sum()) for it in records))
    edges, highest = [max(LOWEST, resolution)], min(HIGHEST, 0.4 / period)
    while (edge := max(edges[-1] * BAND_RATIO, edges[-1] + LEAST_COUNT * resolution)) < highest:
        edges.append(edge)
    if len(edges) < 2:
        return None
    bands = np.array(edges)
    cross, power = np.sum([_band_sums(it, period, bands) for it in records], axis=0)
    if not (power[-2:].real > 0).all():
        return None

    with np.errstate(all="ignore"):
        measured = cross[:states] / cross[states]
        coherence = np.abs(cross[:states]) ** 2 / (power[:states] * power[-1]).real
    model_hertz, fitted = np.geomspace(edges[0], edges[-1], MODEL_POINTS), None
    if aircraft := identification.findings.aircraft:
        model, angles = aircraft.fit.model, 2 * np.pi * period * model_hertz
        fitted = np.linalg.solve(model.shift(angles), model.drive(angles))[..., 0].T
    return Responses((bands[1:] + bands[:-1]) / 2, measured, coherence, model_hertz, fitted)


def _band_sums(record: Record, period: float, edges: Matrix) -> Response:
    """For the states, bar and excitation: each one's product with the last, and its power."""
    rows = np.vstack([record.states[:, :-1], record.applied[:, 1:], record.excitation[:, 1:]])
    # Differencing all alike cancels from the ratio, and stops slow drift leaking into every band.
    changes = np.diff(rows, prepend=rows[:, :1]) * np.roll(record.is_usable, 1)
    lines = np.fft.rfft(changes * record.weights(period))
    firsts = np.searchsorted(np.fft.rfftfreq(rows.shape[1], period), edges)
    bands = np.split(np.array([lines * lines[-1].conj(), lines * lines.conj()]), firsts, axis=-1)
    return np.stack([band.sum(axis=-1) for band in bands[1:-1]], axis=-1)
