"""What the report plots. A figure is a stack of panels over one time axis."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from flexwing_control.analysis.metrics import Analysis
from flexwing_control.analysis.poles import learning_columns
from flexwing_control.analysis.report.traces import Trace, label, pack, peak_rows, signal
from flexwing_control.analysis.timeline import Span
from flexwing_control.control.flight.telemetry import TELEMETRY_NAMES, gain_names
from flexwing_control.recordings.series import BAR, FAILSAFE
from flexwing_control.signals import AXES, BAR_JOINTS, STATE_NAMES, STATE_UNITS, Matrix

#: The most points of a trace, shared out among the bags. They keep the page under 10 MB.
FAST_POINTS, SLOW_POINTS, POLE_POINTS, MARKS = 6000, 1200, 400, 400
BLUE, ORANGE, GREEN, RED, GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#8a939c"
MODE_COLOURS = {"engaged": GREEN, "shadow": BLUE}
DECISION_STYLES = {
    "accepted": (GREEN, "triangle-up"),
    "rejected": (GREY, "x"),
    "rolled_back": (RED, "triangle-down"),
}
GAP_PERIODS = 10
MAX_ROWS = 16  # of the timeline

_Item = TypeVar("_Item")


@dataclass
class Panel:
    title: str
    traces: Sequence[Trace | None]
    height: int = 130  # px
    legend: bool = False
    yaxis: dict[str, Any] = field(default_factory=dict)


@dataclass
class Figure:
    title: str
    note: str
    panels: list[Panel]
    #: What to say when the bag has nothing for it.
    absent: str = "The bag has no learning topic."
    #: Without this the panels share the time axis.
    xaxis: str | None = None


class Figures:
    def __init__(self, analysis: Analysis, bags: int) -> None:
        self._analysis = analysis
        self._timeline = analysis.timeline
        self._fast, self._slow, self._poles, self._marks = (
            points // bags for points in (FAST_POINTS, SLOW_POINTS, POLE_POINTS, MARKS)
        )

    def all(self) -> list[Figure]:
        return [
            self._modes_and_faults(),
            *map(self._states, range(len(AXES))),
            self._commands(),
            self._command_parts(),
            self._actors(),
            self._critics(),
            self._bellman_errors(),
            self._decisions(),
            self._pole_movement(),
            self._timing(),
            self._losses(),
        ]

    def _modes_and_faults(self) -> Figure:
        timeline = self._timeline
        traces = [
            self._bars(spans, [MODE_COLOURS.get(span.name, other) for span in spans])
            for spans, other in (
                (self._few(timeline.modes), GREY),
                (self._few(timeline.faults), RED),
            )
        ]
        requests = self._few([event for event in timeline.events if event.kind == "request"])
        if requests:
            texts = [f"{event.what}: {event.reason}" for event in requests]
            times = [min(max(event.time, 0.0), timeline.duration) for event in requests]
            traces.append(_marks("requests", times, ["request"] * len(times), texts, ORANGE))
        rows = len({span.name for span in timeline.modes + timeline.faults}) + bool(requests)
        yaxis = {"type": "category", "autorange": "reversed"}
        panel = Panel("", traces, 20 + 26 * min(rows, MAX_ROWS), yaxis=yaxis)
        return Figure("Modes and faults", "Point at a bar for its reason.", [panel])

    def _states(self, index: int) -> Figure:
        axis, values = AXES[index], self._analysis.log.states.values
        panels = [
            Panel(
                f"{STATE_NAMES[column]} ({STATE_UNITS[column]})",
                [self._line(STATE_NAMES[column], self._timeline.time, values[:, column], BLUE)],
                height=100,
            )
            for column in range(axis.states.start, axis.states.stop)
        ]
        return Figure(f"{axis.name.capitalize()} states", "Deviations from trim.", panels)

    def _commands(self) -> Figure:
        analysis, timeline = self._analysis, self._timeline
        commands, time = analysis.log.commands.values, timeline.command_time
        panels = []
        for index, joint in enumerate(BAR_JOINTS):
            command, measured = commands[:, index], analysis.log.states.values[:, BAR.start + index]
            saturated, failsafe = analysis.saturated(index), commands[:, FAILSAFE] == 1
            traces = [
                self._line("measured bar", timeline.time, measured, GREY),
                self._line("command", time, command, BLUE),
                self._dots("at the limit", time[saturated], command[saturated], RED),
                self._dots("ramp to trim", time[failsafe], command[failsafe], ORANGE),
            ]
            panels.append(Panel(f"{joint} (rad)", traces, 150, legend=True))
        limits = " and ".join(dict.fromkeys(f"±{limit:.4g}" for limit in analysis.limits))
        note = f"The limit is {limits} rad."
        return Figure("Commands and saturation", note, panels, "The bag has no commands.")

    def _command_parts(self) -> Figure:
        parts = {"probe": GREY, "riccati": ORANGE, "learned": BLUE}
        panels = [
            Panel(
                f"{joint} (rad)",
                [
                    self._learned(part, f"{axis.name}/command/{part}", line={"color": colour})
                    for part, colour in parts.items()
                ],
                legend=True,
            )
            for axis, joint in zip(AXES, BAR_JOINTS, strict=True)
        ]
        note = "Before the limit, at the rate of the telemetry."
        return Figure("Riccati and learned parts", note, panels)

    def _actors(self) -> Figure:
        panels = []
        for axis in AXES:
            names = [f"{s} ({unit})" for s, unit in zip(STATE_NAMES, STATE_UNITS, strict=True)]
            traces = list(map(self._learned, names[axis.states], gain_names(axis, "actor")))
            panels.append(Panel(f"{axis.name}<br>(rad per unit)", traces, 170, legend=True))
        return Figure("Actor weights", "The learned part of the gain, by state.", panels)

    def _critics(self) -> Figure:
        panels = []
        for axis in AXES:
            columns = [name for name in TELEMETRY_NAMES if name.startswith(f"{axis.name}/critic/")]
            traces = [self._learned(name.rpartition("/")[2], name) for name in columns]
            panels.append(Panel(f"{axis.name}<br>(cost per unit²)", traces, 170))
        note = "The upper triangle of M in ½ [z; u]ᵀ M [z; u]. Point at a line for its name."
        return Figure("Critic weights", note, panels)

    def _bellman_errors(self) -> Figure:
        panels = [
            Panel(
                f"{axis.name}<br>(cost)",
                [self._learned("Bellman error", f"{axis.name}/bellman_error")],
                height=110,
            )
            for axis in AXES
        ]
        return Figure("Bellman error", "The critic's error on the latest transition.", panels)

    def _decisions(self) -> Figure:
        decisions = [event for event in self._timeline.events if event.kind == "decision"]
        actions = list(dict.fromkeys(event.what for event in decisions))[:MAX_ROWS]
        panels = []
        for axis in AXES:
            traces = []
            for action in actions:
                events = [e for e in decisions if (e.axis, e.what) == (axis.name, action)]
                if events := _thin(events, max(self._marks // len(actions), 1)):
                    row = [action.replace("_", " ")] * len(events)
                    style = DECISION_STYLES.get(action, (BLUE, "circle"))
                    times, reasons = [e.time for e in events], [e.reason for e in events]
                    traces.append(_marks(action, times, row, reasons, *style))
            height = max(90, 26 * len(traces))
            panels.append(Panel(axis.name, traces, height, yaxis={"type": "category"}))
        return Figure(
            "Accepted and rejected gains",
            "Point at a mark for its reason.",
            panels,
            "No decision on a gain was recorded.",
        )

    def _pole_movement(self) -> Figure:
        analysis = self._analysis
        panels = []
        for axis, history in zip(AXES, analysis.poles, strict=True):
            if not history.time.size:
                continue
            rows = peak_rows(history.radius, self._poles)
            poles = np.log(history.poles[rows] + 1e-300) * analysis.settings["rate"]
            times = pack(np.repeat(history.time[rows], poles.shape[1]))
            shades = {"color": times, "colorscale": "Viridis", "reversescale": True, "size": 6}
            shades |= {"cmin": 0.0, "cmax": self._timeline.duration}
            hover = "%{x:.3g} %{y:+.3g}j at %{marker.color:.1f} s<extra></extra>"
            path = _poles("on the way", poles, shades) | {"hovertemplate": hover}
            traces = [
                path | {"showlegend": False},
                _poles("first", poles[0], {"color": GREY, "symbol": "circle-open", "size": 12}),
                _poles("last", poles[-1], {"color": RED, "symbol": "x", "size": 9}),
            ]
            panels.append(Panel(f"{axis.name}<br>imaginary (rad/s)", traces, 220, legend=True))
        note = (
            f"Closed-loop poles of each gain on {analysis.models[0].source}, as ln(λ)/dt. "
            "Darker is later; stable is left of zero."
        )
        return Figure("Pole movement", note, panels, xaxis="real (1/s)")

    def _timing(self) -> Figure:
        analysis = self._analysis
        period = self._line("period", self._timeline.time[1:], analysis.period_ms, BLUE)
        latency = self._line("latency", analysis.latency_time, analysis.latency_ms, BLUE)
        note = "From each state to the next, and to its command."
        if latency is None:
            note += " This bag does not time its commands."
        panels = [
            Panel("period (ms)", [period], 110, yaxis={"rangemode": "tozero"}),
            Panel("latency (ms)", [latency], 110, yaxis={"rangemode": "tozero"}),
        ]
        return Figure("Loop period and latency", note, panels, "The bag has a single state.")

    def _losses(self) -> Figure:
        timeline = self._timeline
        traces = [
            signal(name, timeline.time, np.cumsum(flags, dtype=float), self._slow, line=line)
            for name, flags, line in (
                ("missing from the bag", timeline.lost_before, {"color": BLUE, "width": 3}),
                ("unanswered", timeline.unanswered, {"color": ORANGE, "width": 2}),
                ("invalid", ~timeline.valid, {"color": RED, "dash": "dot"}),
            )
        ]
        panel = Panel("states (count)", traces, legend=True, yaxis={"rangemode": "nonnegative"})
        note = "Running totals. The recorder can miss a message that the controller got."
        return Figure("Lost samples", note, [panel])

    def _line(self, name: str, time: Matrix, values: Matrix, colour: str) -> Trace | None:
        gap = GAP_PERIODS * self._timeline.period
        return signal(name, time, values, self._fast, gap, line={"color": colour})

    def _dots(self, name: str, time: Matrix, values: Matrix, colour: str) -> Trace | None:
        rows = _thin(range(len(time)), self._slow)
        marker = {"color": colour, "size": 4}
        return signal(name, time[rows], values[rows], self._slow, mode="markers", marker=marker)

    def _learned(self, name: str, column: str, **style: Any) -> Trace | None:
        values = learning_columns(self._timeline, [column])[:, 0]
        return signal(name, self._timeline.learning_time, values, self._slow, **style)

    def _bars(self, spans: list[Span], colours: list[str]) -> Trace | None:
        if not spans:
            return None
        return {
            "type": "bar",
            "orientation": "h",
            "y": [label(span.name, 24) for span in spans],
            "base": [span.start for span in spans],
            "x": [span.end - span.start for span in spans],
            "hovertext": [label(f"{s.start:.2f} to {s.end:.2f} s: {s.reason}") for s in spans],
            "hoverinfo": "text",
            "width": 0.6,
            "marker": {"color": colours, "line": {"color": colours, "width": 1}},
        }

    def _few(self, items: list[_Item]) -> list[_Item]:
        return _thin(items, self._marks)


def _thin(items: Sequence[_Item], count: int) -> list[_Item]:
    """Return at most ``count`` items, evenly spread."""
    return [items[row] for row in np.linspace(0, len(items) - 1, min(count, len(items)), dtype=int)]


def _marks(
    name: str,
    times: list[float],
    rows: Iterable[str],
    texts: Iterable[str],
    colour: str,
    symbol: str = "diamond",
) -> Trace:
    return {
        "name": label(name, 24),
        "mode": "markers",
        "x": times,
        "y": [label(row, 24) for row in rows],
        "hovertext": [label(f"{t:.2f} s: {text}") for t, text in zip(times, texts, strict=True)],
        "hoverinfo": "text",
        "marker": {"color": colour, "symbol": symbol, "size": 9},
    }


def _poles(name: str, poles: Any, marker: dict[str, Any]) -> Trace:
    x, y = pack(poles.real.ravel()), pack(poles.imag.ravel())
    return {"name": name, "mode": "markers", "x": x, "y": y, "marker": marker}
