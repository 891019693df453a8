"""Reads many JointStates at once, when they differ only in their stamps and numbers.

Deserialising a topic's unchanging names is most of the cost of reading it. So rosbags writes
one message again with a marker in place of each number, and the markers show where those lie.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flexwing_control.recordings import messages
from flexwing_control.signals import NANOSECONDS, Matrix

MAX_NUMBERS = 256
_STAMP = np.dtype([("sec", "<i4"), ("nanosec", "<u4")])
_STAMP_MARKER = (-0x01020304, 0xFAFBFCFD)
_FIRST_MARKER = -1e15  # these have bytes that no UTF-8 text has, so they cannot be mistaken


class Layout:
    """``message`` is the deserialised ``data``, and ``row`` picks the numbers wanted from it."""

    def __init__(self, data: bytes, message: Any, row: Callable[[Any], list[float] | None]) -> None:
        sizes = [len(message.position), len(message.velocity), len(message.effort)]
        if sum(sizes) > MAX_NUMBERS:
            raise ValueError("too many numbers to search for")
        markers = _FIRST_MARKER - np.arange(sum(sizes))
        message.position, message.velocity, message.effort = np.split(markers, np.cumsum(sizes)[:2])
        message.header.stamp.sec, message.header.stamp.nanosec = _STAMP_MARKER
        marked = messages.serialise(message)
        if not (picked := row(message)) or marked[:2] != data[:2] or data[:2] != b"\0\1":
            raise ValueError("not a little-endian message with the wanted entries")

        def place(marker: Any, dtype: Any) -> NDArray[np.int64]:
            return np.asarray(marked.index(np.array(marker, dtype).tobytes()) + np.arange(8))

        places = {float(marker): place(marker, "<f8") for marker in markers}
        self._row = np.array(picked)
        self._columns = [column for column, value in enumerate(picked) if value in places]
        self._numbers = np.concatenate([places[picked[column]] for column in self._columns])
        self._stamp = place(_STAMP_MARKER, _STAMP)
        self._example = np.frombuffer(data, np.uint8)
        varying = np.concatenate([self._stamp, *places.values()])
        self._fixed = np.setdiff1d(np.arange(len(data)), varying)

    def read(self, batch: Sequence[bytes]) -> tuple[NDArray[np.int64], NDArray[np.int64], Matrix]:
        """Return which messages have this layout, and the stamps and rows of those."""
        size = len(self._example)
        alike = np.array([i for i, data in enumerate(batch) if len(data) == size], dtype=np.int64)
        block = np.frombuffer(b"".join([batch[i] for i in alike]), np.uint8).reshape(-1, size)
        same = (block.take(self._fixed, axis=1) == self._example[self._fixed]).all(axis=1)
        block = block[same]
        stamps = block.take(self._stamp, axis=1).view(_STAMP)[:, 0]
        rows = np.tile(self._row, (len(block), 1))
        rows[:, self._columns] = block.take(self._numbers, axis=1).view("<f8")
        return alike[same], stamps["sec"].astype(np.int64) * NANOSECONDS + stamps["nanosec"], rows
