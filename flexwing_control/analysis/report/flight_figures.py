"""The sections on the flight itself, which any log can fill."""

from typing import Any

import numpy as np

from flexwing_control.analysis.metrics import Analysis
from flexwing_control.analysis.report.figure import (
    BLUE,
    FREQUENCY_AXIS,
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
    state_title,
    thin,
)
from flexwing_control.analysis.report.traces import Trace, label, signal
from flexwing_control.analysis.spectra import amplitude_spectrum
from flexwing_control.analysis.terms import STATE_MEANINGS
from flexwing_control.analysis.timeline import UNCOMMANDED, Span
from flexwing_control.recordings.record import SignalName
from flexwing_control.recordings.series import BAR, FAILSAFE
from flexwing_control.signals import AXES, BAR_JOINTS, STATE_NAMES, STATE_UNITS, Matrix

MODE_COLOURS = {"engaged": GREEN, "shadow": BLUE}
#: A logarithmic axis goes no further below its top than this: a simulation can reach 1e-300.
LOG_RANGE = 1e-7


class FlightFigures:
    def __init__(self, analysis: Analysis, budget: Budget) -> None:
        self._analysis, self._budget = analysis, budget
        self._timeline, self._log = analysis.timeline, analysis.log

    def all(self) -> list[Figure]:
        return [
            self._modes_and_faults(),
            self._airspeed_and_height(),
            self._ground_track(),
            self._references(),
            *map(self._states, range(len(AXES))),
            self._commands(),
            self._cost(),
            self._spectra(),
            self._logged(),
        ]

    def _modes_and_faults(self) -> Figure:
        timeline, most = self._timeline, self._budget.marks
        modes = timeline.modes if any(it.name != UNCOMMANDED for it in timeline.modes) else []
        traces = [
            self._bars(spans, [MODE_COLOURS.get(span.name, other) for span in spans])
            for spans, other in ((thin(modes, most), GREY), (thin(timeline.faults, most), RED))
        ]
        requests = [
            (
                min(max(event.time, 0.0), timeline.duration),
                "request",
                f"{event.what}: {event.reason}",
            )
            for event in thin([it for it in timeline.events if it.kind == "request"], most)
        ]
        if requests:
            traces.append(marks("requests", requests, ORANGE))
        rows = len({span.name for span in modes + timeline.faults}) + bool(requests)
        yaxis = {"type": "category", "autorange": "reversed"}
        panel = Panel("", traces, height=20 + 26 * min(rows, MAX_ROWS), yaxis=yaxis)
        terms = ("Engaged, shadow, standby",)
        return Figure("Flight modes and faults", "Point at a bar for its reason.", [[panel]], terms)

    def _airspeed_and_height(self) -> Figure:
        timeline, values = self._timeline, self._log.states.values
        speeds, title = [self._signal("pitot tube", "airspeed", BLUE)], "airspeed"
        if trim := timeline.trim:
            rows = slice(None, None, len(values) // (8 * self._budget.fast) + 1)
            columns = [STATE_NAMES.index(name) for name in "uvw"]
            speed = np.linalg.norm(values[rows][:, columns] + np.take(trim, columns), axis=1)
            time, points = timeline.time[rows], self._budget.slow
            name, style = "from the states", {"color": ORANGE}
            speeds.append(signal(name, time, speed, points, line=style))
        elif not speeds[0]:
            title = "forward speed<br>from trim"
            speeds = [line(timeline, "u", timeline.time, values[:, 0], self._budget.slow, BLUE)]
        if velocity := self._log.signals.get("velocity"):
            time, speed = timeline.place(velocity)[0], np.hypot(*velocity.values.T[:2])
            style = {"color": GREY}
            speeds.insert(0, signal("over the ground", time, speed, self._budget.slow, line=style))
        height = self._signal("height", "height", BLUE)
        panels = [
            Panel(title, speeds, "m/s", legend=len(speeds) > 1),
            Panel("height", [height], "m"),
        ]
        note = "Height is above the estimator's origin." if height else "No height was logged."
        return Figure("Airspeed and height", note, [panels])

    def _ground_track(self) -> Figure:
        figure = Figure("Ground track", absent="No position was logged.")
        if position := self._log.signals.get("position"):
            time, places = self._timeline.place(position)
            rows = thin(range(len(time)), self._budget.slow)
            (north, east), times = places[rows].T, np.round(self._timeline.start + time[rows], 1)
            hover = {
                "customdata": times.tolist(),
                "hovertemplate": "%{customdata} s<extra></extra>",
            }
            traces = [curve("track", east, north, **hover)] + [
                curve(name, east[[row]], north[[row]], mode="markers", marker=style | {"size": 11})
                for name, row, style in (
                    ("start", 0, dict[str, Any](color=GREEN)),
                    ("end", -1, dict[str, Any](color=RED, symbol="square")),
                )
            ]
            panel = Panel("north", traces, "m", 320, legend=True, yaxis={"scaleanchor": "x"})
            figure.stacks, figure.xaxis = [[panel]], {"title": "east (m)"}
            figure.note = "Point at the track for the time."
        return figure

    def _references(self) -> Figure:
        trim = self._timeline.trim or [0.0] * len(STATE_NAMES)

        def state(name: str) -> Trace | None:
            column, timeline = STATE_NAMES.index(name), self._timeline
            values = self._log.states.values[:, column] + trim[column] * (name in ("phi", "theta"))
            return line(timeline, "response", timeline.time, values, 2 * self._budget.slow, BLUE)

        pairs: list[tuple[str, SignalName, int]] = [
            ("phi", "attitude_reference", 0),
            ("theta", "attitude_reference", 1),
            ("psi", "heading_reference", 0),
            ("u", "airspeed_reference", 0),
        ]
        panels: list[Panel] = []
        for name, source, column in pairs:
            if not (wanted := self._signal("reference", source, ORANGE, column, is_held=True)):
                continue
            # Our own reference is a change from trim. An autopilot's is the airspeed itself.
            is_absolute = name == "u" and not self._log.configurations
            got = self._signal("response", "airspeed", BLUE) if is_absolute else state(name)
            title = "airspeed" if is_absolute else STATE_MEANINGS[name]
            unit = STATE_UNITS[STATE_NAMES.index(name)]
            panels.append(Panel(title, [got, wanted], unit, legend=not panels))
        absent = "No reference was logged: a pilot flew, or the controller held trim."
        return Figure("References and response", "", [panels], ("Reference",), absent)

    def _states(self, index: int) -> Figure:
        axis, timeline, panels = AXES[index], self._timeline, []
        for column in range(axis.states.start, axis.states.stop):
            name, values = STATE_NAMES[column], self._log.states.values[:, column]
            trace = line(timeline, name, timeline.time, values, self._budget.fast, BLUE)
            panels.append(Panel(state_title(name), [trace], STATE_UNITS[column], 100))
        note = (
            "Speeds are along the aircraft's own axes, and through the air where the wind is known."
        )
        title, absent = f"{axis.name.capitalize()} states", "No state is valid."
        return Figure(title, note, [panels], ("Trim",), absent)

    def _commands(self) -> Figure:
        analysis, timeline, points = self._analysis, self._timeline, self._budget.fast
        commands, time = self._log.commands.values, timeline.command_time
        panels = []
        for index, joint in enumerate(BAR_JOINTS):
            command, logged = commands[:, index], self._log.states.values[:, BAR.start + index]
            colour = GREY if len(commands) else BLUE
            traces = [
                line(timeline, "logged bar", timeline.time, logged, points, colour),
                line(timeline, "command", time, command, points, BLUE),
                self._dots("at the limit", time, command, analysis.saturated(index), RED),
                self._dots("ramp to trim", time, command, commands[:, FAILSAFE] == 1, ORANGE),
            ]
            panels.append(Panel(joint, traces, "rad", 150, legend=bool(len(commands))))
        limits = dict.fromkeys(f"±{it:.4g} rad ({np.degrees(it):.0f}°)" for it in analysis.limits)
        note = f"The limit is {' and '.join(limits)}." if len(commands) else ""
        return Figure("The bar", note, [panels], ("Bar",), "The bar is not in the log.")

    def _cost(self) -> Figure:
        panels = []
        for axis, motion in zip(AXES, self._analysis.motions, strict=True):
            time = (np.arange(len(motion.costs)) + 0.5) * motion.cost_window
            costs = {"cost": motion.costs}
            if "psi" in axis.state_names:
                costs = {"heading left out": motion.costs_on_heading}
                if not self._timeline.trim:  # or else a heading of zero is merely north
                    costs["with the heading"] = motion.costs
            traces = [
                signal(name, time, _above_floor(it), self._budget.slow)
                for name, it in costs.items()
            ]
            is_named = "cost" not in costs
            panels.append(Panel(axis.name, traces, legend=is_named, yaxis={"type": "log"}))
        note = f"The mean cost of a sample, over each {motion.cost_window:.3g} s."
        return Figure("Cost over time", note, [panels], ("Cost",), "There was no cost.")

    def _spectra(self) -> Figure:
        timeline, values = self._timeline, self._log.states.values
        # A gyro is often logged faster than the states, and vibration shows only there.
        gyro = self._log.signals.get("rates")
        time = timeline.place(gyro)[0] if gyro else timeline.time
        rates = []
        for index, name in enumerate("pqr"):
            rate = gyro.values[:, index] if gyro else values[:, STATE_NAMES.index(name)]
            rates.append(_spectrum(f"{STATE_MEANINGS[name]} {name}", time, rate))
        bars = [
            _spectrum(joint, timeline.time, timeline.applied_to(index))
            for index, joint in enumerate(BAR_JOINTS)
        ]
        stacks = [
            [Panel(title, traces, unit, 200, legend=True, yaxis={"type": "log"})]
            for title, traces, unit in (("rates", rates, "rad/s/√Hz"), ("bar", bars, "rad/√Hz"))
        ]
        note = "Each ends at half the rate at which it was logged."
        return Figure("Spectra", note, stacks, ("Spectrum",), "Too few samples.", FREQUENCY_AXIS)

    def _logged(self) -> Figure:
        rows = [
            [name.replace("_", " "), it.source, f"{it.rate:.1f}"]
            for name, it in self._log.signals.items()
        ]
        states = ["states", self._log.state_topic, f"{1 / self._timeline.period:.1f}"]
        if "attitude" not in self._log.signals:
            rows.insert(0, states)
        return Figure("What was logged", table=[["signal", "from", "rate (Hz)"], *rows])

    def _signal(
        self, name: str, source: SignalName, colour: str, column: int = 0, is_held: bool = False
    ) -> Trace | None:
        if not (logged := self._log.signals.get(source)):
            return None
        time, values = self._timeline.place(logged)
        values, style = values[:, column], {"color": colour}
        if is_held:  # a reference stands until the next
            time = np.append(time, max(time[-1], self._timeline.duration))
            values, style["shape"] = np.append(values, values[-1]), "hv"
        return signal(name, time, values, 2 * self._budget.slow, line=style)

    def _dots(
        self, name: str, time: Matrix, values: Matrix, chosen: Any, colour: str
    ) -> Trace | None:
        rows, points = np.flatnonzero(chosen), self._budget.slow
        rows, marker = rows[thin(range(len(rows)), points)], {"color": colour, "size": 4}
        return signal(name, time[rows], values[rows], points, mode="markers", marker=marker)

    def _bars(self, spans: list[Span], colours: list[str]) -> Trace | None:
        if not spans:
            return None
        start = self._timeline.start
        texts = [f"{start + s.start:.2f} to {start + s.end:.2f} s: {s.reason}" for s in spans]
        return {
            "type": "bar",
            "orientation": "h",
            "y": [label(span.name, 24) for span in spans],
            "base": [span.start for span in spans],
            "x": [span.end - span.start for span in spans],
            "hovertext": list(map(label, texts)),
            "hoverinfo": "text",
            "width": 0.6,
            "marker": {"color": colours, "line": {"color": colours, "width": 1}},
        }


def _spectrum(name: str, time: Matrix, values: Matrix) -> Trace | None:
    found = amplitude_spectrum(time, values)
    return curve(name, found[0], _above_floor(found[1])) if found else None


def _above_floor(values: Matrix) -> Matrix:
    top = values.max(where=np.isfinite(values), initial=0.0)
    return np.where(values > LOG_RANGE * top, values, np.nan)
