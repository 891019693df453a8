"""The recorded gains, judged on the best model of the aircraft that the log offers."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from flexwing_control import settings
from flexwing_control.aircraft.linear import configured_model
from flexwing_control.analysis.dynamics.assessment import Assessment
from flexwing_control.analysis.timeline import Timeline
from flexwing_control.control.checks import as_matrix
from flexwing_control.control.flight.modes import ENGAGED, MODES
from flexwing_control.control.flight.telemetry import TELEMETRY_NAMES, gain_names
from flexwing_control.errors import InputError
from flexwing_control.signals import Axis, Matrix

SIMULATED = "the simulated aircraft"
NOMINAL = "the nominal model"
PAPERS = "the paper's glider"
MEASURED = "the aircraft as this flight measured it"


@dataclass(frozen=True)
class ModelHistory:
    source: str  # one of the four above
    since: Matrix  # s; when each model took over
    A: Matrix
    B: Matrix


@dataclass(frozen=True)
class PoleHistory:
    """One row for each change of the gain or of the aircraft."""

    time: Matrix
    poles: NDArray[np.complex128]  # of A + B·gain

    @property
    def radius(self) -> Matrix:
        return np.asarray(np.abs(self.poles).max(axis=1))


def learning_columns(timeline: Timeline, names: list[str]) -> Matrix:
    return timeline.log.learning.values[:, [TELEMETRY_NAMES.index(name) for name in names]]


def flown_gains(timeline: Timeline, axis: Axis) -> tuple[Matrix, Matrix]:
    """Return the times of the telemetry and the whole gain at each."""
    gains = learning_columns(timeline, gain_names(axis, "gain"))
    flown = np.isfinite(gains).all(axis=1) & (timeline.learning_time >= 0)
    return timeline.learning_time[flown], gains[flown]


def last_gain_flown(timeline: Timeline, axis: Axis) -> Matrix | None:
    """Return the gain that last moved the bar, if the log says."""
    is_engaged = learning_columns(timeline, ["mode"])[:, 0] == MODES.index(ENGAGED)
    gains = learning_columns(timeline, gain_names(axis, "gain"))
    rows = np.flatnonzero(is_engaged & np.isfinite(gains).all(axis=1))
    return gains[rows[-1:]] if rows.size else None


def measured_history(assessment: Assessment, delay: float) -> ModelHistory:
    """The fitted model, with the loop's delay as one more state: a first-order all-pass filter."""
    assert assessment.identification and assessment.identification.findings.aircraft
    aircraft = assessment.identification.findings.aircraft
    A, B = aircraft.fit.model.A, aircraft.fit.model.B * aircraft.servo.scale
    samples = max(delay / assessment.period, 0.1)
    direct = (1 - samples) / (1 + samples)
    A = np.block([[A, B], [np.zeros((1, len(A))), -direct]])
    return ModelHistory(
        MEASURED, np.zeros(1), A[None], np.vstack([direct * B, 1 - direct**2])[None]
    )


def model_history(timeline: Timeline, axis: Axis, rate: float) -> ModelHistory:
    log, size = timeline.log, len(axis.state_names)
    try:
        flown = [summary["axes"][axis.name] for _, summary in log.summaries]
        A = np.array([as_matrix("A", model["A"], (size, size)) for model in flown])
        B = np.array([as_matrix("B", model["B"], (size, 1)) for model in flown])
        if flown:
            since = timeline.at([logged_ns for logged_ns, _ in log.summaries])
            return ModelHistory(SIMULATED, np.maximum.accumulate(since), A, B)
    except (KeyError, TypeError, InputError):
        pass  # someone else's topic of the same name

    def configured(source: str, values: dict[str, object]) -> ModelHistory:
        defaults = {name: row.default for name, row in settings.table("riccati_node").items()}
        checked = settings.coerce("riccati_node", defaults | values | {"rate": rate})
        A, B = configured_model(checked, axis)
        return ModelHistory(source, np.zeros(1), A[None], B[None])

    nominal = log.configuration("riccati_node")
    return configured(NOMINAL, nominal) if nominal else configured(PAPERS, {})


def pole_history(time: Matrix, gains: Matrix, models: ModelHistory) -> PoleHistory:
    which = np.maximum(np.searchsorted(models.since, time, "right") - 1, 0)
    with np.errstate(all="ignore"):
        changed = np.diff(np.column_stack([gains, which]), axis=0, prepend=np.nan).any(axis=1)
        gains = np.pad(gains[changed], ((0, 0), (0, models.A.shape[-1] - gains.shape[1])))
        loops = models.A[which[changed]] + models.B[which[changed]] * gains[:, None, :]
    finite = np.isfinite(loops).all(axis=(1, 2))
    return PoleHistory(time[changed][finite], np.linalg.eigvals(loops[finite]).astype(complex))
