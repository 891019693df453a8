"""Takes a recorded flight's trim from the parts of it that were straight and steady."""

from typing import Any

import numpy as np

from flexwing_control.analysis.timeline import Timeline
from flexwing_control.hardware.frames import state_vector
from flexwing_control.hardware.kinematics import ATTITUDE, RATES
from flexwing_control.hardware.trim import WINDOW, unsteadiness
from flexwing_control.recordings.series import BAR, STATE
from flexwing_control.settings import link
from flexwing_control.signals import STATE_NAMES, Matrix

LINKS = ("mavlink_node", "odometry_node")
MOST_WINDOWS = 600  # an hour's worth, which are spread over any longer flight
CALMEST_SHARE = 0.25  # of the windows, which stand in where none is steady
_UNTRIMMED = [*RATES, ATTITUDE[2]]


def subtract_trim(flight: Timeline) -> None:
    """Turn absolute states, and a bar from the servos' outputs, into deviations."""
    values, length = flight.log.states.values, max(round(WINDOW / flight.period), 1)
    firsts = np.linspace(0, max(len(values) - length, 0), _count(len(values), length), dtype=int)
    windows = [values[it : it + length][flight.valid[it : it + length]] for it in firsts]
    if not (windows := [window for window in windows if len(window)]):
        return
    steady = [window for window in windows if not unsteadiness(window[:, STATE])]
    source = f"its {min(len(steady) * WINDOW, flight.duration):.0f} s of steady flight"
    if not steady:
        windows.sort(key=lambda it: float(np.mean(it[:, [*RATES, ATTITUDE[0]]] ** 2)))
        steady = windows[: int(np.ceil(CALMEST_SHARE * len(windows)))]
        source = f"its calmest part, as it was never straight and steady for {WINDOW:g} s"

    trim = np.median([window[:, STATE].mean(axis=0) for window in steady], axis=0)
    trim[_UNTRIMMED] = 0.0
    values[:, STATE] -= trim
    flight.trim = trim.tolist()
    u, theta = (trim[STATE_NAMES.index(name)] for name in ("u", "theta"))
    flight.notes.append(f"the trim, {u:.1f} m/s at a pitch of {theta:.3f} rad, is from {source}")
    bars = [it[:, BAR].mean(axis=0) for it in steady if np.isfinite(it[:, BAR]).all()]
    if bars:
        values[:, BAR] -= (bar := np.median(bars, axis=0))
        flight.bar_trim = bar.tolist()


def link_trim(timeline: Timeline) -> tuple[Matrix, bool]:
    """Return the trim that a link took off its states, and whether the bag says so."""
    recorded = next(filter(None, map(timeline.log.configuration, LINKS)), {})
    defaults: dict[str, Any] = {row.name: row.default for row in link.PARAMETERS}
    for values in (recorded, defaults):
        try:
            attitude = (*values["trim.attitude"], 0.0)
            trim: Matrix = np.array(state_vector(values["trim.velocity"], (0, 0, 0), attitude), "d")
        except (KeyError, TypeError, ValueError):
            continue
        if np.isfinite(trim).all():
            break
    return trim, values is recorded


def _count(rows: int, length: int) -> int:
    return min(max(rows // length, 1), MOST_WINDOWS)
