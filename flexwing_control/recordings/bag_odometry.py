"""Turns nav_msgs/Odometry into absolute states and a track, by the frames that it names."""

from typing import Any

import numpy as np

from flexwing_control.hardware.frames import state_vector
from flexwing_control.recordings.attitudes import (
    attitudes_of,
    from_rep103,
    to_body,
    unit_quaternions,
)
from flexwing_control.recordings.bag.columns import FORM, LOGGED, SENT, Columns
from flexwing_control.recordings.bag_tables import HEADER, header_stamps, stamps_like
from flexwing_control.recordings.gathering import offer
from flexwing_control.recordings.log_file import Table
from flexwing_control.recordings.record import FlightLog
from flexwing_control.recordings.series import BAR, STATE, STATES, Series
from flexwing_control.recordings.spool import blank, set_aside
from flexwing_control.signals import NANOSECONDS, Matrix

_PARTS = {
    "pose.pose.position": "xyz",
    "pose.pose.orientation": "wxyz",
    "twist.twist.linear": "xyz",
    "twist.twist.angular": "xyz",
}
FIELDS = (*HEADER, *(f"{part}.{axis}" for part, axes in _PARTS.items() for axis in axes))
TRACK_RATE = 5  # Hz, which is ample for a map
_ROWS_AT_ONCE = 2**15
_UP_TO_DOWN = np.array([1, -1, -1])


class Odometry:
    """REP 103 marks a world with z down by the suffix ``_ned``, and MAVROS a body by ``_frd``."""

    def __init__(self, name: str, columns: Columns) -> None:
        self._name = name
        self._table = columns.table()
        self._frames = [
            (texts.get("header.frame_id", ""), texts.get("child_frame_id", ""))
            for texts in columns.texts
        ]
        #: For each pair of frames: whether each has z down, and whether the twist is the world's.
        self._marks = np.array([_marks(*pair) for pair in self._frames], dtype=bool).reshape(-1, 3)

    def states(self) -> Series:
        """A message without a unit quaternion stands as a row of NaN."""
        table = self._table
        values = blank((len(table[LOGGED]), STATES.width))
        for start in range(0, len(values), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            values[rows, STATE], values[rows, BAR] = self._states(rows), np.nan
        return Series(set_aside(header_stamps(table)), table[LOGGED], table[SENT], values)

    def conversions(self) -> list[str]:
        found = [pair for pair, marks in zip(self._frames, self._marks, strict=True) if marks.any()]
        return [
            f"the odometry on {self._name} is converted from the frames that it names, "
            f"{world:.40} and {body:.40}"
            for world, body in found[:1]
        ]

    def offer_track(self, log: FlightLog, states: Series) -> None:
        """Odometry whose position never changes has none."""
        logged_ns = self._table[LOGGED]
        rows = np.flatnonzero(np.diff(logged_ns // (NANOSECONDS // TRACK_RATE), prepend=-1))
        position = self._part("pose.pose.position", rows)
        if (position == position[:1]).all():
            return
        is_down = self._marks[self._table[FORM][rows], :1]
        north, east, down = np.where(is_down, position, position[:, [1, 0, 2]] * [1, 1, -1]).T
        times: Table = {name: self._table[name][rows] for name in (LOGGED, *HEADER)}
        stamp_ns = stamps_like(states, times)
        offer(log, "position", self._name, stamp_ns, [north, east])
        offer(log, "height", self._name, stamp_ns, [-down])

    def _states(self, rows: slice) -> Matrix:
        world_down, body_down, in_world = self._marks[self._table[FORM][rows]].T[:, :, None]
        turn = unit_quaternions(self._part("pose.pose.orientation", rows))
        twist = [self._part(f"twist.twist.{part}", rows) for part in ("linear", "angular")]
        twist = [np.where(in_world, to_body(turn, vectors), vectors) for vectors in twist]
        velocity, rates = (np.where(body_down, it, it * _UP_TO_DOWN).T for it in twist)
        attitude = attitudes_of(from_rep103(turn, ~world_down, ~body_down))
        states = np.column_stack(state_vector(list(velocity), list(rates), list(attitude.T)))
        states[np.isnan(turn[:, 0])] = np.nan
        return states

    def _part(self, part: str, rows: Any) -> Matrix:
        return np.column_stack([self._table[f"{part}.{axis}"][rows] for axis in _PARTS[part]])


def _marks(world: str, body: str) -> tuple[bool, bool, bool]:
    world_down, body_down = (name.lower().endswith(("_ned", "_frd")) for name in (world, body))
    return world_down, body_down, bool(body) and body == world
