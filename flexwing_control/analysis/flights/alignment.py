"""Makes states of signals that were each logged at their own rate."""

from dataclasses import replace

import numpy as np

from flexwing_control.aircraft.servo import EFFECTS, configured_servos
from flexwing_control.analysis.clock import Clock
from flexwing_control.analysis.flights.resampling import (
    between_samples,
    mean_before,
    standing,
)
from flexwing_control.analysis.timeline import Timeline
from flexwing_control.errors import InputError
from flexwing_control.hardware.kinematics import ATTITUDE, RATES, VELOCITY, to_body, wrapped
from flexwing_control.hardware.mavlink.wind import REPORT_SMOOTHING
from flexwing_control.recordings.gathering import STATE_SIGNALS
from flexwing_control.recordings.record import FlightLog
from flexwing_control.recordings.series import BAR, HAS_BAR, Series
from flexwing_control.signals import Matrix

#: Rates within this share of each other are the same, and the attitude's stamps are then used.
SAME_RATE = 0.1


def with_states(log: FlightLog) -> FlightLog:
    """Return the log with an absolute state at each stamp of the slowest of its three signals.

    So no state is made up: the faster signals are only read between two of their own samples.
    """
    signals = [log.signals[name] for name in STATE_SIGNALS]
    slowest = min(signal.rate for signal in signals)
    pace = next(signal for signal in signals if signal.rate <= (1 + SAME_RATE) * slowest)
    clock = Clock(pace.stamp_ns, pace.stamp_ns, pace.values)
    attitude, rates, ground = (
        between_samples(clock.place(signal.stamp_ns), values, clock.time)
        for signal, values in zip(
            signals,
            (np.unwrap(signals[0].values, axis=0), signals[1].values, signals[2].values),
            strict=True,
        )
    )
    values = np.full((len(pace), HAS_BAR + 1), np.nan)
    values[:, VELOCITY] = to_body(attitude, ground - _wind(log, clock))
    values[:, RATES], values[:, ATTITUDE], values[:, HAS_BAR] = rates, wrapped(attitude), 0.0
    is_whole = np.isfinite(values[:, : BAR.start]).all(axis=1)
    if not is_whole.any():
        sources = ", ".join(dict.fromkeys(signal.source for signal in signals))
        raise InputError(f"{log.bag.path} holds no flight: {sources} do not overlap in time")
    stamp_ns = pace.stamp_ns[is_whole]
    return replace(log, states=Series(stamp_ns, stamp_ns, stamp_ns, values[is_whole]))


def add_bar(timeline: Timeline) -> None:
    """Give each state that lacks it the bar which the live link would, from the servos' outputs."""
    log = timeline.log
    if "servos" not in log.signals or timeline.has_bar.all():
        return
    time, told = timeline.place(log.signals["servos"])
    bar = np.column_stack(
        [mean_before(time, it, timeline.time, timeline.period, is_held=False) for it in told.T]
    )
    is_known = np.asarray(np.isfinite(bar).all(axis=1))
    if not log.bar_is_measured and any(log.link.get(f"servo.{name}") for name in EFFECTS):
        _follow_with_servos(timeline, bar, is_known)
    rows = is_known & ~timeline.has_bar
    log.states.values[rows, BAR], log.states.values[rows, HAS_BAR] = bar[rows], 1.0
    timeline.has_bar[rows] = True


def _follow_with_servos(timeline: Timeline, bar: Matrix, is_known: np.ndarray) -> None:
    """Turn what the servos were told into where they were."""
    servos = configured_servos({**timeline.log.link, "rate": 1 / timeline.period})
    edges = np.flatnonzero(np.diff(is_known, prepend=False, append=False))
    for first, stop in edges.reshape(-1, 2):
        for servo, told in zip(servos, bar[first:stop].T, strict=True):
            servo.reset(float(told[0]))
            told[:] = np.fromiter(map(servo.step, map(float, told)), float, len(told))


def _wind(log: FlightLog, clock: Clock) -> Matrix:
    """The autopilot's estimate, smoothed as in flight: the gain will act on such states."""
    from scipy.signal import lfilter

    if not (signal := log.signals.get("wind")):
        return np.zeros(3)
    reports = standing(clock.place(signal.stamp_ns), signal.values, clock.time)
    share = min(clock.period / REPORT_SMOOTHING, 1.0)
    return np.asarray(reports[0] + lfilter([share], [1, share - 1], reports - reports[0], axis=0))
