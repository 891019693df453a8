"""Reads cells as numbers, in whichever way a spreadsheet's language writes them."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import datetime, timezone
from math import nan
from typing import Any

import numpy as np

from flexwing_control.signals import Matrix

_NOTHING = frozenset(("", "-", "--", "na", "n/a", "#n/a", "null", "none"))
#: Signs as typesetters write them, and the spaces and apostrophes that group digits.
_TIDY = str.maketrans("\u2212\u2013", "--", " \t\u00a0\u202f\u2009\u200b'\u2019\"=")
_ACCOUNTANTS = re.compile(r"\((.+)\)|(.+)-")
_CLOCK = re.compile(r"(?:(\d+):)?(\d+):(\d+(?:\.\d*)?)")
_DATE = re.compile(r"(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d)(\.\d+)?(Z|[+-]\d\d:\d\d)?")


class Numbers:
    """``sample`` shows the table's decimal mark: 1,234 is what the other cells make it."""

    def __init__(self, sample: Iterable[str]) -> None:
        cells = [cell.translate(_TIDY) for cell in sample]
        points, commas = (sum(_is_decimal(cell, mark) for cell in cells) for mark in ".,")
        self._mark, self._other = ",." if commas > points else ".,"
        self._is_mixed = bool(points and commas)
        self._grouped = re.compile(
            rf"[+-]?[1-9]\d{{0,2}}(\{self._other}\d{{3}})+(?P<decimals>\{self._mark}\d*)?"
        )

    def read(self, cells: Sequence[str]) -> tuple[Matrix, list[int]]:
        """Return the numbers, with NaN for none, and the places of the cells that are not one."""
        with suppress(ValueError):
            return np.array([float(cell or "nan") for cell in self._plain(cells)]), []
        values, unreadable = np.full(len(cells), nan), []
        for place, cell in enumerate(cells):
            try:
                values[place] = self._read_cell(cell)
            except (ValueError, OverflowError):
                unreadable.append(place)
        return values, unreadable

    def read_plain(
        self, lines: list[str], delimiter: str, width: int, columns: list[int]
    ) -> Matrix | None:
        """Return those columns, if each line is a whole row and they hold numbers or nothing."""
        text = "".join(lines)
        if width - 1 in columns:  # then numpy refuses a short row, so none can hide a long one
            is_whole = text.count(delimiter) == (width - 1) * len(lines)
        else:
            is_whole = all(line.count(delimiter) == width - 1 for line in lines)
        if not is_whole or delimiter in (" ", self._mark) or '"' in text:
            return None
        if self._mark == ",":
            text = text.replace(".", "?").replace(",", ".")
        for after in (delimiter, delimiter, "\r", "\n"):  # twice, as empty cells may adjoin
            if after in text:
                text = text.replace(delimiter + after, f"{delimiter}nan{after}")
        options: dict[str, Any] = {"delimiter": delimiter, "comments": None, "ndmin": 2}
        with suppress(ValueError):
            block: Matrix = np.loadtxt(text.splitlines(), usecols=columns, **options)
            return block if len(block) == len(lines) else None
        return None

    def _plain(self, cells: Sequence[str]) -> Sequence[str]:
        if self._mark == ".":
            return cells
        return [cell.replace(".", "?").replace(",", ".") for cell in cells]

    def _read_cell(self, cell: str) -> float:
        if ":" in cell:
            return _seconds(cell.strip().replace(",", "."))
        text = unicodedata.normalize("NFKC", cell).translate(_TIDY)
        if text.lower() in _NOTHING:
            return nan
        if negative := _ACCOUNTANTS.fullmatch(text):
            text = f"-{negative[1] or negative[2]}"
        if grouped := self._grouped.fullmatch(text):
            if self._is_mixed and not grouped["decimals"]:
                raise ValueError("either mark may be the decimal one")
            text = text.replace(self._other, "")
        return float(text.replace(",", "."))


def _is_decimal(cell: str, mark: str) -> bool:
    """Whether the mark in it cannot be one that groups thousands."""
    found = re.fullmatch(rf"[+-]?([\d.,]*)\{mark}(\d+)([eE][+-]?\d+)?", cell)
    if not found or mark in found[1]:
        return False
    return len(found[2]) != 3 or bool(found[3]) or not re.fullmatch(r"[1-9]\d{0,2}", found[1])


def _seconds(text: str) -> float:
    """Read a time of day, or a date and time as ISO 8601 has them."""
    if clock := _CLOCK.fullmatch(text):
        return 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3])
    if not (date := _DATE.fullmatch(text)):
        raise ValueError("not a time")
    moment = datetime.fromisoformat(f"{date[1]}T{date[2]}{(date[4] or '').strip('Z')}")
    moment = moment if moment.tzinfo else moment.replace(tzinfo=timezone.utc)
    return moment.timestamp() + float(date[3] or 0)
