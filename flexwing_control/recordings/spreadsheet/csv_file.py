"""Reads a CSV file in any encoding and dialect, from its row of headings on."""

import codecs
import csv
import io
import re
from collections import deque
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import islice
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from flexwing_control.errors import InputError
from flexwing_control.recordings.log_file import LogFile, Table
from flexwing_control.recordings.record import FlightLog
from flexwing_control.recordings.spool import Spool
from flexwing_control.recordings.spreadsheet.csv_signals import read_signals, time_stamps
from flexwing_control.recordings.spreadsheet.headings import UNITS, Heading, read_heading, read_unit
from flexwing_control.recordings.spreadsheet.numbers import Numbers
from flexwing_control.signals import Matrix

#: In characters. The headings must lie within so many of the start, and no line is longer.
LONGEST_PREAMBLE = 2**16
MAX_ROWS_ABOVE = 100
ROWS_AT_ONCE = 512
SAMPLED_CELLS = 1000  # to find the decimal mark
_DELIMITERS = ",;\t| "
_DEGREE_SIGNS = re.compile(b"\xa1\xe3|\x81\x8b|\xa1\xc6")  # in Chinese, Japanese and Korean
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


class _Top(NamedTuple):
    delimiter: str
    rows: int  # down to the first of numbers
    names: list[str]
    headings: dict[int, Heading]  # by column, of those that are used


class CsvFile(LogFile):
    def __init__(self, path: str | Path) -> None:
        super().__init__(path, "table")
        self._chosen: str | None = None
        with self.path.open("rb") as file:
            self._encoding = _encoding(file.read(LONGEST_PREAMBLE))
        self._top = self._find_headings()
        self._headings = {heading.quantity: heading for heading in self._top.headings.values()}
        self._table: Table = {}
        self._lost_lines = self._first_lost = self._bad_cells = 0
        self._first_bad = ""

    def choose(self, mapping: Mapping[str, str]) -> None:
        """The state may be a number in the column ``bag``, by which samples.csv parts flights."""
        self._chosen = mapping.get("state")
        super().choose({role: name for role, name in mapping.items() if role != "state"})

    def list_topics(self) -> None:
        self._read()
        stamp_ns = time_stamps(self._table["time"], self._headings["time"])
        for column, name in enumerate(self._top.names):
            if heading := self._top.headings.get(column):
                rows = np.isfinite(self._table[heading.quantity])
                meaning = f"{heading.quantity} {heading.unit}".strip()
                self._list(name, meaning, int(rows.sum()), stamp_ns[rows])
            elif name:
                self._list(name, "not used", len(stamp_ns), None)

    def flight(self, given: Mapping[str, Any]) -> FlightLog:
        self.list_topics()
        if not len(self._table["time"]):
            raise InputError(
                f"{self.path} holds no flight: no row has a plain number under "
                f"{self._headings['time'].text}"
            )
        return read_signals(FlightLog(self, ""), self._table, self._headings, given, self._chosen)

    def _open(self) -> IO[str]:
        errors = "surrogateescape" if self._encoding.startswith("utf-8") else "replace"
        return self.path.open(encoding=self._encoding, errors=errors, newline="")

    def _find_headings(self) -> _Top:
        """They are the first row that names the most quantities, with any title above them."""
        with self._open() as file:
            start = file.read(LONGEST_PREAMBLE).replace("\0", "")
        best = _Top(",", 0, [], {})
        below: list[str] = []
        for delimiter in _DELIMITERS:
            rows = list(islice(_rows(io.StringIO(start, newline=""), delimiter), MAX_ROWS_ABOVE))
            for number, (_, row) in enumerate(rows, 1):
                named = {i: it for i, cell in enumerate(row) if (it := _heading(cell))}
                if len(named) > len(best.headings) and any(
                    it.quantity == "time" for it in named.values()
                ):
                    best = _Top(delimiter, number, list(map(_legible, row)), named)
                    below = rows[number][1] if number < len(rows) else []
        if not best.headings:
            raise InputError(
                f"{self.path} holds no flight: no row near its top has the heading time_s; "
                "docs/logs.md lists the headings"
            )
        return self._without_doubles(_with_units(best, below))

    def _without_doubles(self, top: _Top) -> _Top:
        kept: dict[str, int] = {}
        for column, heading in sorted(top.headings.items(), key=lambda it: it[1].rank):
            first = top.headings[kept.setdefault(heading.quantity, column)]
            if kept[heading.quantity] != column and first[1:] == heading[1:]:
                raise InputError(
                    f"{self.path}: two columns are named {heading.text!r:.40}; rename one"
                )
        return top._replace(headings={column: top.headings[column] for column in kept.values()})

    def _read(self) -> None:
        top, values = self._top, Spool(len(self._top.headings))
        time = [it.quantity for it in top.headings.values()].index("time")
        with self._open() as file:
            lines, numbers = _Lines(file), None
            rows = self._data_rows(lines)
            while batch := list(islice(rows, ROWS_AT_ONCE)):
                sample = (row[column] for _, row in batch[::4] for column in top.headings)
                numbers = numbers or Numbers(islice(sample, SAMPLED_CELLS))
                values.add(self._read_cells(batch, numbers, time))
                # Most of a long table is plain, and numpy reads that several times as fast.
                while ahead := lines.peek(ROWS_AT_ONCE):
                    block = numbers.read_plain(
                        ahead, top.delimiter, len(top.names), [*top.headings]
                    )
                    if block is None or not np.isfinite(block[:, time]).all():
                        break
                    values.add(block)
                    lines.skip_peeked()
        names = [heading.quantity for heading in top.headings.values()]
        self._table = dict(zip(names, values.finish().T, strict=True))
        if self._lost_lines:
            self.warnings.append(
                f"{self.path.name}: {self._lost_lines} of its {lines.count} lines could not be "
                f"read, from line {self._first_lost}"
            )
        if self._bad_cells:
            self.warnings.append(
                f"cells that are not numbers: {self._bad_cells}, such as {self._first_bad}"
            )

    def _read_cells(
        self, batch: list[tuple[int, list[str]]], numbers: Numbers, time: int
    ) -> Matrix:
        """Return the rows that have a time, which is in the used column of that number."""
        lines, cells = zip(*batch, strict=True)
        columns = list(zip(*cells, strict=True))
        read = [numbers.read(columns[column]) for column in self._top.headings]
        block = np.column_stack([found for found, _ in read])
        timed = np.isfinite(block[:, time])
        for row in np.flatnonzero(~timed):
            self._lose(lines[row], 1)
        for column, (_, places) in zip(self._top.headings, read, strict=True):
            if bad := [row for row in places if timed[row]]:
                self._bad_cells += len(bad)
                cell, line = columns[column][bad[0]], lines[bad[0]]
                self._first_bad = self._first_bad or f"{cell!r:.30} in line {line}"
        return np.asarray(block[timed])

    def _data_rows(self, lines: "_Lines") -> Iterator[tuple[int, list[str]]]:
        """Yield each row as wide as the headings, with its line. Empty ones are no loss."""
        width, taken = len(self._top.names), 0
        headings: list[str] = []
        for number, (line, row) in enumerate(_rows(lines, self._top.delimiter)):
            spanned, taken = line - taken, line
            first = lines.count - spanned + 1
            # By a stray quotation mark, or a cut. A row is also short if its end is empty.
            is_broken = spanned > 1 or lines.last[-1] not in "\r\n"
            if number < self._top.rows:
                headings += row
            elif len(row) == width and row[0] and row[0] not in headings:
                yield first, row
            elif row and (set(row) <= {*headings, ""} or not "".join(row).strip("\x1a \t")):
                continue
            elif "".join(row[width:]).strip() or (len(row) < width and is_broken):
                self._lose(first, spanned)
            elif row and not row[0].startswith("#"):
                yield first, (row + [""] * width)[:width]

    def _lose(self, line: int, count: int) -> None:
        self._lost_lines += count
        self._first_lost = min(self._first_lost or line, line)


class _Lines:
    """A file's lines, counted, with a look ahead."""

    def __init__(self, file: IO[str]) -> None:
        self.count, self.last = 0, ""
        self._source = iter(partial(file.readline, LONGEST_PREAMBLE), "")
        self._ahead: deque[str] = deque()

    def __iter__(self) -> "_Lines":
        return self

    def __next__(self) -> str:
        self.last = self._ahead.popleft() if self._ahead else next(self._source)
        self.count += 1
        return self.last.replace("\0", "?")

    def peek(self, count: int) -> list[str]:
        self._ahead += islice(self._source, count - len(self._ahead))
        return list(self._ahead)

    def skip_peeked(self) -> None:
        self.count += len(self._ahead)
        self._ahead.clear()


def _rows(lines: Any, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each row after the number of its last line. One that makes no sense has no cells."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    while True:
        try:
            for row in reader:
                yield reader.line_num, row
            return
        except csv.Error:
            yield reader.line_num, []


def _legible(cell: str) -> str:
    """Bytes that are not UTF-8 are of some code page. Of those, only a unit's signs matter."""
    raw = cell.encode(errors="surrogateescape")
    if raw.decode(errors="replace") != cell:
        cell = _DEGREE_SIGNS.sub(b"\xb0", raw).decode("cp1252", errors="replace")
    return " ".join(cell.split())


def _heading(cell: str) -> Heading | None:
    is_word = len(cell) < 40 and not cell.lstrip("+- ")[:1].isdigit()
    return read_heading(_legible(cell)) if cell and is_word else None


def _with_units(top: _Top, below: list[str]) -> _Top:
    """Loggers often give the units in a row of their own."""
    units = {
        column: read_unit(_legible(below[column])) for column in top.headings if column < len(below)
    }
    if not any(unit and unit in UNITS[top.headings[column].kind] for column, unit in units.items()):
        return top
    headings = {
        column: heading._replace(unit=heading.unit or units.get(column, "").strip("-"))
        for column, heading in top.headings.items()
    }
    return top._replace(rows=top.rows + 1, headings=headings)


def _encoding(start: bytes) -> str:
    """Digits are the same in every code page, so any of those is read as UTF-8."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", start[1:64:2]), ("utf-16-be", start[:64:2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    return "utf-8"
