"""One topic's numbers as arrays, and the decoders that fill them."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from math import nan
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rosbags.serde import SerdeError

from flexwing_control.control.flight.telemetry import TELEMETRY_NAMES
from flexwing_control.recordings.bag.types import JOINT_STATE, typestore
from flexwing_control.recordings.joint_state_layout import Layout
from flexwing_control.recordings.spool import Spool
from flexwing_control.signals import (
    BAR_JOINTS,
    FAILSAFE_FRAME,
    NANOSECONDS,
    STATE_NAMES,
    Matrix,
    Sample,
    decode_bar,
    decode_state,
)

Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]

#: The columns of a series of states. The last says whether the message carried the bar.
STATE = slice(0, len(STATE_NAMES))
BAR = slice(STATE.stop, STATE.stop + len(BAR_JOINTS))
HAS_BAR = BAR.stop
#: The columns of a series of commands.
COMMAND = slice(0, len(BAR_JOINTS))
FAILSAFE = COMMAND.stop

BATCH_BYTES = 2**19
_NO_BAR = [nan, nan, 0.0]
_LATEST_NS = 2**63 - 1


@dataclass(frozen=True)
class Series:
    """One row a message, in the order in which they were recorded."""

    stamp_ns: Integers
    logged_ns: Integers
    sent_ns: Integers
    values: Matrix

    @staticmethod
    def empty(decoder: "Decoder") -> "Series":
        return SeriesBuilder(decoder).finish()

    def __len__(self) -> int:
        return len(self.stamp_ns)

    def sample(self, row: int) -> Sample:
        values = self.values[row].tolist()
        bar = values[BAR] if values[HAS_BAR] else None
        return Sample(int(self.stamp_ns[row]), values[STATE], bar)


@dataclass(frozen=True)
class Decoder:
    width: int
    #: Returns None for a message that lacks the entries, which then stands as a row of NaN.
    row: Callable[[Any], list[float] | None]


class SeriesBuilder:
    """The counts cover what was added up to the last ``flush``. So does ``finish``, the end."""

    def __init__(self, decoder: Decoder) -> None:
        self.decoder = decoder
        self.understood = self.undecodable = 0
        self._batch: list[tuple[int, int, bytes]] = []
        self._batch_bytes = 0
        self._times, self._values = Spool(3, np.int64), Spool(decoder.width)
        self._series: Series | None = None

    def add(self, logged_ns: int, sent_ns: int, data: bytes) -> None:
        if logged_ns > _LATEST_NS or sent_ns > _LATEST_NS:
            self.undecodable += 1
            return
        self._batch.append((logged_ns, sent_ns, data))
        self._batch_bytes += len(data) + 1
        if self._batch_bytes > BATCH_BYTES:
            self.flush()

    def flush(self) -> None:
        if not self._batch:
            return
        logged, sent, batch = zip(*self._batch, strict=True)
        self._batch, self._batch_bytes = [], 0
        stamps = np.zeros(len(batch), dtype=np.int64)
        rows = np.full((len(batch), self.decoder.width), nan)
        decoded = np.zeros(len(batch), dtype=bool)
        if layout := self._layout(batch[0]):
            alike, their_stamps, their_rows = layout.read(batch)
            stamps[alike], rows[alike], decoded[alike] = their_stamps, their_rows, True
            self.understood += len(alike)
        for index in np.flatnonzero(~decoded):
            try:
                message = self._deserialise(batch[index])
            except SerdeError:
                self.undecodable += 1
                continue
            stamp = message.header.stamp
            stamps[index], decoded[index] = stamp.sec * NANOSECONDS + stamp.nanosec, True
            if row := self.decoder.row(message):
                rows[index] = row
                self.understood += 1
        self._times.add(np.column_stack([stamps, logged, sent])[decoded])
        self._values.add(rows[decoded])

    def finish(self) -> Series:
        if self._series is None:
            stamp_ns, logged_ns, sent_ns = self._times.finish().T
            self._series = Series(stamp_ns, logged_ns, sent_ns, self._values.finish())
        return self._series

    def _deserialise(self, data: bytes) -> Any:
        return typestore().deserialize_cdr(data, JOINT_STATE)

    def _layout(self, data: bytes) -> Layout | None:
        if len(data) < BATCH_BYTES:
            with suppress(SerdeError, ValueError):
                return Layout(data, self._deserialise(data), self.decoder.row)
        return None


def find_rows(states: Series, others: Series) -> Integers:
    """Return the row of the state whose stamp each of ``others`` carries, or -1.

    Stamps repeat when a clock is set back, and are all zero if the publisher does not stamp.
    The nearest in the recorder's time then wins, or for zero the last one before.
    """
    count = len(states)
    if (states.stamp_ns[1:] > states.stamp_ns[:-1]).all():  # as is usual; this takes less memory
        rows = np.searchsorted(states.stamp_ns, others.stamp_ns).clip(max=count - 1)
        rows[states.stamp_ns[rows] != others.stamp_ns] = -1
        return rows
    stamps, state_ranks = np.unique(states.stamp_ns, return_inverse=True)
    ranks = np.searchsorted(stamps, others.stamp_ns)
    keys = np.sort(state_ranks * count + np.arange(count))
    latest = np.searchsorted(np.maximum.accumulate(states.sent_ns), others.sent_ns, "right") - 1
    place = np.searchsorted(keys, ranks * count + latest, "right")
    before, after = (
        keys[np.maximum(place - 1, 0)] % count,
        keys[np.minimum(place, count - 1)] % count,
    )

    def distance(rows: Integers) -> Matrix:
        apart = np.abs(states.sent_ns[rows] - others.sent_ns)
        return np.where(states.stamp_ns[rows] == others.stamp_ns, apart, np.inf)

    rows = np.where((distance(after) < distance(before)) & (others.stamp_ns != 0), after, before)
    return np.where(states.stamp_ns[rows] == others.stamp_ns, rows, -1)


def _state_row(message: Any) -> list[float] | None:
    _, state, bar = decode_state(
        0, message.name, message.position.tolist(), message.velocity.tolist()
    )
    if not state:
        return None
    return [*state, *bar, 1.0] if bar else state + _NO_BAR


def _command_row(message: Any) -> list[float] | None:
    bar = decode_bar(message.name, message.position.tolist())
    return bar and [*bar, float(message.header.frame_id == FAILSAFE_FRAME)]


def _named_row(names: Sequence[str]) -> Callable[[Any], list[float] | None]:
    def row(message: Any) -> list[float] | None:
        values: list[float] = message.position.tolist()
        if message.name == names and len(values) == len(names):
            return values
        found = dict(zip(message.name, values, strict=False))
        return [found.get(name, nan) for name in names] if found.keys() & names else None

    return row


STATES = Decoder(HAS_BAR + 1, _state_row)
COMMANDS = Decoder(FAILSAFE + 1, _command_row)
LEARNING = Decoder(len(TELEMETRY_NAMES), _named_row(TELEMETRY_NAMES))
