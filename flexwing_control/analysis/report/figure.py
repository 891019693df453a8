"""The parts that a section of the report is made of."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

from flexwing_control.analysis.report.traces import Trace, label, pack, signal
from flexwing_control.analysis.terms import STATE_MEANINGS
from flexwing_control.analysis.timeline import Timeline
from flexwing_control.signals import Matrix

BLUE, ORANGE, GREEN, RED, GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#8a939c"
GAP_PERIODS = 10
MAX_ROWS = 16  # of a panel whose rows are names
_HERTZ_TICKS = [0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300]
FREQUENCY_AXIS = {"title": "frequency (Hz)", "type": "log", "tickvals": _HERTZ_TICKS}

_Item = TypeVar("_Item")


@dataclass
class Panel:
    title: str
    traces: Sequence[Trace | None]
    #: The page offers degrees for any unit that starts with rad.
    unit: str = ""
    height: int = 130  # px
    legend: bool = False
    yaxis: dict[str, Any] = field(default_factory=dict)


@dataclass
class Figure:
    """One flight's part of a section: some words, a table, and stacks of panels side by side."""

    title: str
    note: str = ""
    stacks: list[list[Panel]] = field(default_factory=list)
    terms: Sequence[str] = ()
    #: What to say when there is nothing to show. Without it the section is left out.
    absent: str = ""
    #: Plotly's settings for the axis that each stack shares. None is the flight's time.
    xaxis: dict[str, Any] | None = None
    #: The first row is the head.
    table: list[list[str]] = field(default_factory=list)
    #: A level, and the sentence to head the section with.
    verdict: tuple[str, str] | None = None


class Budget(NamedTuple):
    """The most points of each kind of trace."""

    fast: int
    slow: int
    poles: int
    marks: int


def state_title(name: str) -> str:
    return f"{STATE_MEANINGS[name]}<br>{name}"


def line(
    timeline: Timeline, name: str, time: Matrix, values: Matrix, points: int, colour: str
) -> Trace | None:
    """Of a signal that comes as often as the states."""
    return signal(name, time, values, points, GAP_PERIODS * timeline.period, line={"color": colour})


def curve(name: str, x: Any, y: Any, **style: Any) -> Trace:
    """Of a few points, which need no thinning."""
    return {"name": name, "mode": "lines", "x": pack(x), "y": pack(y), **style}


def thin(items: Sequence[_Item], count: int) -> list[_Item]:
    """Return at most ``count`` items, evenly spread."""
    return [items[row] for row in np.linspace(0, len(items) - 1, min(count, len(items)), dtype=int)]


def marks(
    name: str, entries: Sequence[tuple[float, str, str]], colour: str, symbol: str = "diamond"
) -> Trace:
    """Each entry is a time, the name of a row, and what pointing at the mark shows."""
    return {
        "name": label(name, 24),
        "mode": "markers",
        "x": [time for time, _, _ in entries],
        "y": [label(row, 24) for _, row, _ in entries],
        "hovertext": [label(text) for _, _, text in entries],
        "hovertemplate": "%{x:.2f} s: %{hovertext}<extra></extra>",
        "marker": {"color": colour, "symbol": symbol, "size": 9},
    }
