"""The sections on our controller, which only its own bags can fill."""

from typing import Any

import numpy as np

from flexwing_control.analysis.metrics import Analysis
from flexwing_control.analysis.poles import (
    MEASURED,
    SIMULATED,
    flown_gains,
    learning_columns,
    measured_history,
    pole_history,
)
from flexwing_control.analysis.report.figure import (
    BLUE,
    GREEN,
    GREY,
    MAX_ROWS,
    ORANGE,
    RED,
    Budget,
    Figure,
    Panel,
    curve,
    line,
    marks,
    thin,
)
from flexwing_control.analysis.report.traces import Trace, pack, peak_rows, signal
from flexwing_control.control.flight.telemetry import TELEMETRY_NAMES, gain_names
from flexwing_control.signals import AXES, BAR_JOINTS, STATE_NAMES, STATE_UNITS, Matrix

DECISION_STYLES = {
    "accepted": (GREEN, "triangle-up"),
    "rejected": (GREY, "x"),
    "rolled_back": (RED, "triangle-down"),
}


class ControllerFigures:
    def __init__(self, analysis: Analysis, budget: Budget) -> None:
        self._analysis, self._budget, self._timeline = analysis, budget, analysis.timeline
        self._has_learning = bool(len(analysis.log.learning))

    def all(self) -> list[Figure]:
        return [
            self._decisions(),
            self._actors(),
            self._command_parts(),
            self._critics(),
            self._bellman_errors(),
            self._pole_movement(),
            self._timing(),
            self._losses(),
        ]

    def _command_parts(self) -> Figure:
        parts = {"probe": GREY, "riccati": ORANGE, "learned": BLUE}
        panels = []
        for axis, joint in zip(AXES, BAR_JOINTS, strict=True):
            traces = [
                self._learned(part, f"{axis.name}/command/{part}", line={"color": colour})
                for part, colour in parts.items()
                if learning_columns(self._timeline, [f"{axis.name}/command/{part}"]).any()
            ]
            panels.append(Panel(joint, traces, "rad", legend=True))
        note = "Before the limit, at the rate of the telemetry."
        return Figure("Parts of the command", note, [panels], ("Probe", "Riccati part"))

    def _actors(self) -> Figure:
        panels = []
        names = [f"{s} ({unit})" for s, unit in zip(STATE_NAMES, STATE_UNITS, strict=True)]
        for axis in AXES:
            traces = list(map(self._learned, names[axis.states], gain_names(axis, "actor")))
            panels.append(Panel(f"{axis.name}<br>(rad per unit)", traces, "", 170, legend=True))
        return Figure("Actor weights", "One for each state.", [panels], ("Actor",))

    def _critics(self) -> Figure:
        panels = []
        for axis in AXES:
            known = self._has_critic(axis.name)
            traces = [
                self._learned(name.rpartition("/")[2], name, known)
                for name in _critic_names(axis.name)
            ]
            panels.append(Panel(axis.name, traces, "cost per unit²", 170))
        note = "The upper triangle of M. Point at a line for its name. No line means no critic."
        return Figure("Critic weights", note, [panels], ("Critic",), self._without_critic)

    def _bellman_errors(self) -> Figure:
        panels = []
        for axis in AXES:
            known = self._has_critic(axis.name)
            trace = self._learned("Bellman error", f"{axis.name}/bellman_error", known)
            panels.append(Panel(axis.name, [trace], "cost", 110))
        return Figure("Bellman error", "", [panels], ("Bellman error",))

    @property
    def _without_critic(self) -> str:
        return "The learner never had a critic in this flight." * self._has_learning

    def _has_critic(self, axis: str) -> Any:
        """A learner that has none sends zeros."""
        known = np.zeros(len(self._timeline.learning_time), dtype=bool)
        for name in _critic_names(axis):
            known |= np.abs(learning_columns(self._timeline, [name])[:, 0]) > 0
        return known

    def _decisions(self) -> Figure:
        decisions = [event for event in self._timeline.events if event.kind == "decision"]
        actions = list(dict.fromkeys(event.what for event in decisions))[:MAX_ROWS]
        panels = []
        for axis in AXES:
            traces = []
            for action in actions:
                events = [e for e in decisions if (e.axis, e.what) == (axis.name, action)]
                if events := thin(events, max(self._budget.marks // len(actions), 1)):
                    entries = [(e.time, action.replace("_", " "), e.reason) for e in events]
                    style = DECISION_STYLES.get(action, (BLUE, "circle"))
                    traces.append(marks(action, entries, *style))
            height = max(90, 26 * len(traces))
            panels.append(Panel(axis.name, traces, height=height, yaxis={"type": "category"}))
        absent = "No decision on a gain was recorded." * self._has_learning
        note = "Point at a mark for its reason."
        return Figure("Accepted and rejected gains", note, [panels], absent=absent)

    def _pole_movement(self) -> Figure:
        analysis, timeline = self._analysis, self._timeline
        stacks, sources = [], []
        for index, axis in enumerate(AXES):
            history, source = analysis.poles[index], analysis.models[index].source
            period, measured = 1 / analysis.settings["rate"], analysis.measured[index]
            if source != SIMULATED and measured.loop_delay:
                models = measured_history(measured.assessment, measured.loop_delay.value)
                history = pole_history(*flown_gains(timeline, axis), models)
                source, period = MEASURED, measured.assessment.period
            if not history.time.size:
                continue
            sources.append(source if source in (SIMULATED, MEASURED) else f"{source} (assumed)")
            rows = peak_rows(history.radius, self._budget.poles)
            poles = np.log(history.poles[rows] + 1e-300) / period
            poles[np.abs(poles) > np.pi / 2 / period] = np.nan  # gone within a sample
            times = pack(np.repeat(timeline.start + history.time[rows], poles.shape[1]))
            shades = {"color": times, "colorscale": "Viridis", "reversescale": True, "size": 6}
            shades |= {"cmin": timeline.start, "cmax": timeline.start + timeline.duration}
            hover = "%{x:.3g} %{y:+.3g}j at %{marker.color:.1f} s<extra></extra>"
            traces = [
                _poles("on the way", poles, shades) | {"hovertemplate": hover, "showlegend": False},
                _poles("first", poles[0], {"color": GREY, "symbol": "circle-open", "size": 12}),
                _poles("last", poles[-1], {"color": RED, "symbol": "x", "size": 9}),
            ]
            stacks.append([Panel(f"{axis.name}<br>imaginary", traces, "1/s", 220, legend=True)])
        note = f"Of each gain, on {' and on '.join(dict.fromkeys(sources))}. Darker is later."
        xaxis = {"title": "real (1/s)", "rangemode": "tozero"}
        return Figure("Pole movement", note, stacks, ("Pole",), xaxis=xaxis)

    def _timing(self) -> Figure:
        analysis, timeline, points = self._analysis, self._timeline, self._budget.fast
        figure = Figure("Loop period and latency", terms=("Latency",))
        if len(analysis.log.commands):
            period = line(timeline, "period", timeline.time[1:], analysis.period_ms, points, BLUE)
            time = timeline.command_time
            latency = line(timeline, "latency", time, analysis.latency_ms, points, BLUE)
            panels = [
                Panel(title, [trace], "ms", 110, yaxis={"rangemode": "tozero"})
                for title, trace in (("period", period), ("latency", latency))
            ]
            figure.stacks = [panels]
            figure.note = "" if latency else "This bag does not time its commands."
        return figure

    def _losses(self) -> Figure:
        timeline = self._timeline
        kinds: list[tuple[str, Any, dict[str, Any]]] = [
            ("missing", timeline.lost_before, {"color": BLUE, "width": 3}),
            ("unanswered", timeline.unanswered, {"color": ORANGE, "width": 2}),
            ("invalid", ~timeline.valid, {"color": RED, "dash": "dot"}),
        ]
        traces = [
            signal(
                name, timeline.time, np.cumsum(flags, dtype=float), self._budget.slow, line=style
            )
            for name, flags, style in kinds
            if flags.any()
        ]
        panel = Panel("states", traces, "count", legend=True, yaxis={"rangemode": "nonnegative"})
        note = "Running totals. The recorder can miss a message that the controller got."
        absent = "No state was missing, unanswered or invalid." * bool(len(timeline.log.commands))
        return Figure("Lost samples", note, [[panel]], ("Unanswered",), absent)

    def _learned(self, name: str, column: str, known: Any = True, **style: Any) -> Trace | None:
        values: Matrix = np.where(known, learning_columns(self._timeline, [column])[:, 0], np.nan)
        return signal(name, self._timeline.learning_time, values, self._budget.slow, **style)


def _critic_names(axis: str) -> list[str]:
    return [name for name in TELEMETRY_NAMES if name.startswith(f"{axis}/critic/")]


def _poles(name: str, poles: Any, marker: dict[str, Any]) -> Trace:
    return curve(name, poles.real.ravel(), poles.imag.ravel(), mode="markers", marker=marker)
