"""Reads chosen numbers of a topic's messages as columns, many messages at a time.

rosbags parses the type's definition. Walking one message by it shows where its numbers lie, and
they lie there in every message whose strings and sequence lengths are the same.
"""

import struct
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rosbags.interfaces import Nodetype

from flexwing_control.recordings.spool import Spool

#: A type's fields, by the name of the type, as rosbags gives them.
Definitions = Mapping[str, tuple[Any, Sequence[tuple[str, Any]]]]

#: Columns beside those asked for: when it was recorded and sent, and its place in ``texts``.
LOGGED, SENT, FORM = "logged_ns", "sent_ns", "form"
BATCH_MESSAGES, BATCH_BYTES = 1024, 2**20
#: Each costs a walk. A topic with more in one batch is not what its type says.
MAX_FORMS = 64
_ENCAPSULATION = 4  # bytes before the first field, which do not count toward its alignment
_PADDING = 3  # bytes that may follow the last
_CODES = {
    "bool": "u1", "byte": "u1", "octet": "u1", "char": "u1", "int8": "i1", "uint8": "u1",
    "int16": "i2", "uint16": "u2", "int32": "i4", "uint32": "u4", "int64": "i8", "uint64": "u8",
    "float32": "f4", "float64": "f8",
}  # fmt: skip
_LONGEST_INDEXED = 32  # entries of an array that can be asked for


class Form:
    """Where one message has its numbers, named as ``twist.linear.x`` or ``q[0]``."""

    def __init__(self, data: bytes, type_name: str, definitions: Definitions) -> None:
        if data[:2] not in (b"\0\0", b"\0\1"):
            raise ValueError("not plain CDR")
        self.numbers: dict[str, tuple[int, np.dtype[Any]]] = {}
        self.texts: dict[str, str] = {}
        self._data, self._definitions = data, definitions
        self._order = "<" if data[1] else ">"
        self._place = _ENCAPSULATION
        self._fixed = [0, 1]
        self._walk("", (Nodetype.NAME, type_name))
        if not 0 <= len(data) - self._place <= _PADDING:
            raise ValueError("its size is not that of its type")

    def fits(self, block: NDArray[np.uint8]) -> Any:
        """Which rows, each a message of the same size, have this form."""
        return (block[:, self._fixed] == np.frombuffer(self._data, np.uint8)[self._fixed]).all(1)

    def _walk(self, name: str, field: Any) -> None:
        kind, detail = field
        if kind == Nodetype.NAME:
            for part, inner in self._definitions[detail][1]:
                self._walk(f"{name}.{part}" if name else part, inner)
        elif kind == Nodetype.BASE and detail[0] == "string":
            size = self._length()
            text = self._data[self._place : self._place + size]
            self.texts[name] = text.rstrip(b"\0").decode(errors="replace")
            self._fixed += range(self._place, self._place + size)
            self._place += size
        elif kind == Nodetype.BASE:
            dtype = np.dtype(self._order + _CODES[detail[0]])
            self._align(dtype.itemsize)
            self.numbers[name] = self._place, dtype
            self._place += dtype.itemsize
        else:
            self._walk_entries(name, detail[0], detail[1] if kind == Nodetype.ARRAY else None)

    def _walk_entries(self, name: str, entry: Any, count: int | None) -> None:
        count = self._length() if count is None else count
        if count > len(self._data) - self._place:
            raise ValueError("it ends too soon")
        is_number = entry[0] == Nodetype.BASE and entry[1][0] in _CODES
        walked = min(count, _LONGEST_INDEXED) if is_number else count
        for index in range(walked):
            self._walk(f"{name}[{index}]", entry)
        if is_number:
            self._place += (count - walked) * np.dtype(_CODES[entry[1][0]]).itemsize

    def _length(self) -> int:
        self._align(4)
        (length,) = struct.unpack_from(f"{self._order}I", self._data, self._place)
        if length > len(self._data):
            raise ValueError("it ends too soon")
        self._fixed += range(self._place, self._place + 4)
        self._place += 4
        return int(length)

    def _align(self, size: int) -> None:
        self._place += -(self._place - _ENCAPSULATION) % size


class Columns:
    """A number that a message lacks is NaN, and one that all lack has no column."""

    def __init__(self, type_name: str, definitions: Definitions, wanted: Sequence[str]) -> None:
        self.type = type_name
        self.undecodable = 0
        self._definitions, self._wanted = definitions, wanted
        self._batch: list[tuple[int, int, bytes]] = []
        self._batch_bytes = 0
        self._times, self._values = Spool(3, np.int64), Spool(len(wanted))
        self._found: set[str] = set()
        self._texts: dict[tuple[tuple[str, str], ...], int] = {}
        self._table: dict[str, NDArray[Any]] | None = None

    @property
    def texts(self) -> list[dict[str, str]]:
        """Each set of strings that the messages have had, by the strings' names."""
        return list(map(dict, self._texts))

    def add(self, logged_ns: int, sent_ns: int, data: bytes) -> None:
        if logged_ns >= 2**63 or sent_ns >= 2**63:
            self.undecodable += 1
            return
        self._batch.append((logged_ns, sent_ns, data))
        self._batch_bytes += len(data)
        if len(self._batch) >= BATCH_MESSAGES or self._batch_bytes > BATCH_BYTES:
            self._flush()

    def table(self) -> dict[str, NDArray[Any]]:
        """Call once every message has been added."""
        if self._table is None:
            self._flush()
            columns = zip(self._wanted, self._values.finish().T, strict=True)
            self._table = {name: column for name, column in columns if name in self._found}
            self._table |= zip((LOGGED, SENT, FORM), self._times.finish().T, strict=True)
        return self._table

    def _flush(self) -> None:
        if not self._batch:
            return
        logged, sent, batch = zip(*self._batch, strict=True)
        self._batch, self._batch_bytes = [], 0
        sizes = np.fromiter(map(len, batch), np.int64, len(batch))
        values, forms = np.full((len(batch), len(self._wanted)), np.nan), np.full(len(batch), -1)
        waiting, walks = np.ones(len(batch), dtype=bool), 0
        while waiting.any() and walks < MAX_FORMS:
            first = int(waiting.argmax())
            waiting[first] = False
            try:
                form = Form(batch[first], self.type, self._definitions)
            except (ValueError, KeyError, struct.error, RecursionError):
                continue
            rows = np.append(first, np.flatnonzero(waiting & (sizes == sizes[first])))
            joined = b"".join([batch[row] for row in rows.tolist()])
            block = np.frombuffer(joined, np.uint8).reshape(len(rows), -1)
            fits = form.fits(block)
            rows, walks = rows[fits], walks + 1
            values[rows], waiting[rows] = self._numbers(form, block)[fits], False
            forms[rows] = self._texts.setdefault(tuple(form.texts.items()), len(self._texts))
        decoded = forms >= 0
        self.undecodable += int(np.count_nonzero(~decoded))
        self._times.add(np.column_stack([logged, sent, forms])[decoded])
        self._values.add(values[decoded])

    def _numbers(self, form: Form, block: NDArray[np.uint8]) -> NDArray[np.float64]:
        values = np.full((len(block), len(self._wanted)), np.nan)
        for column, name in enumerate(self._wanted):
            if name in form.numbers:
                place, dtype = form.numbers[name]
                values[:, column] = np.ndarray(len(block), dtype, block, place, block.strides[:1])
                self._found.add(name)
        return values
