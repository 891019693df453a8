"""Puts logged columns into the record as signals, leaving out the rows that cannot be true.

Neither ArduPilot's logs nor PX4's have checksums, so a damaged message may look whole.
"""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from flexwing_control.errors import InputError
from flexwing_control.hardware.wind_limits import GREATEST_AIRSPEED, STRONGEST_WIND
from flexwing_control.recordings.record import FlightLog, Signal, SignalName
from flexwing_control.recordings.series import Integers, Mask
from flexwing_control.signals import NANOSECONDS

#: No aircraft gives more than these, so a larger number is damage.
LARGEST: dict[SignalName, float] = {
    "attitude": 2 * np.pi,
    "attitude_reference": 2 * np.pi,
    "rates": 70.0,  # rad/s, the range of the widest gyros
    "velocity": 340.0,  # m/s, the speed of sound
    "wind": STRONGEST_WIND,
    "airspeed": GREATEST_AIRSPEED,
    "height": 1e5,
}
LARGEST_OTHER = 1e7  # a position in m, a quarter of the way round the Earth
#: Messages that come by two radios may overtake each other by this much. More is a restart.
RESTART_NS = 5 * NANOSECONDS
LONGEST_PAUSE = 600.0  # s between a signal's first or last message and the rest
#: A second source of a signal is the poorer one, and must make up for that with more rows.
WORTH_CHANGING = 1.5
STATE_SIGNALS: tuple[SignalName, ...] = ("attitude", "rates", "velocity")


def offer(
    log: FlightLog,
    name: SignalName,
    source: str,
    stamp_ns: Integers,
    columns: Any,
    rate_mend: str = "",
    valid: Any = True,
) -> None:
    """Offer the sources of a signal best first. ``valid`` marks the rows that are meant."""
    if len(stamp_ns) <= WORTH_CHANGING * len(log.signals.get(name, ())):
        return
    values = np.column_stack(columns).astype(float, copy=False)
    meant = np.isfinite(values).all(axis=1) & valid
    sound = (abs(values) <= LARGEST.get(name, LARGEST_OTHER)).all(axis=1) & in_line(stamp_ns)
    rows = np.flatnonzero(meant & sound)
    rows = rows[_in_order(stamp_ns[rows])]
    if len(rows) > WORTH_CHANGING * len(log.signals.get(name, ())):
        log.signals[name] = Signal(source, stamp_ns[rows], values[rows], rate_mend)
        if damaged := np.count_nonzero(meant & ~sound):
            log.warnings.append(f"{source} messages with an impossible time or {name}: {damaged}")


def note_restarts(log: FlightLog, count: int) -> None:
    if count:
        log.assumptions.append(f"restarts of the autopilot, over which time runs on: {count}")


def require_states(log: FlightLog, mends: dict[SignalName, str]) -> None:
    """``mends`` says what to set to have each of STATE_SIGNALS logged."""
    if missing := [name for name in STATE_SIGNALS if name not in log.signals]:
        damage = "".join(f" ({warning})" for warning in log.bag.warnings[:1])
        raise InputError(
            f"{log.bag.path} holds no flight{damage}: it lacks {' and '.join(missing)}; "
            + "; ".join(dict.fromkeys(mends[name] for name in missing))
        )
    log.state_topic = log.signals["attitude"].source


def in_line(stamp_ns: Integers) -> Mask:
    """Which stamps agree with their neighbours. After a pause or a restart, they go on agreeing."""
    steps = np.diff(stamp_ns)
    if len(stamp_ns) < 5 or 0 <= steps.min() <= steps.max() < LONGEST_PAUSE / 2 * NANOSECONDS:
        return np.ones(len(stamp_ns), dtype=bool)
    seconds = stamp_ns / NANOSECONDS
    usual = np.median(sliding_window_view(np.pad(seconds, 2, "reflect"), 5), axis=1)
    apart = abs(seconds - usual)
    # Beside a restart the median is two steps off, and at an end it is beyond any pause there.
    agrees: Mask = apart <= max(1.0, 5 * np.median(np.diff(seconds)))
    agrees[[0, 1, -2, -1]] |= apart[[0, 1, -2, -1]] < LONGEST_PAUSE
    return agrees


def _in_order(stamp_ns: Integers) -> Integers:
    """Sort between restarts, and take once a message that came twice."""
    restarts = np.cumsum(np.diff(stamp_ns, prepend=stamp_ns[:1]) < -RESTART_NS)
    order = np.lexsort((stamp_ns, restarts))
    return np.asarray(order[np.diff(stamp_ns[order], prepend=-1) != 0])
