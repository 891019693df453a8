"""The sections on what a flight measured of one axis, from the verdict down to its evidence."""

from math import floor, log, log10, tau

import numpy as np

from flexwing_control.analysis.dynamics.margins import AMPLE_DELAY, Rating
from flexwing_control.analysis.dynamics.modes import Mode
from flexwing_control.analysis.dynamics.responses import COHERENT
from flexwing_control.analysis.measured import Measured
from flexwing_control.analysis.report.figure import (
    BLUE,
    FREQUENCY_AXIS,
    GREEN,
    GREY,
    ORANGE,
    Budget,
    Figure,
    Panel,
    curve,
    state_title,
    thin,
)
from flexwing_control.analysis.report.traces import Trace
from flexwing_control.analysis.terms import STATE_MEANINGS, TERMS
from flexwing_control.analysis.verdict import OK, WARNING
from flexwing_control.control.learner import Estimate
from flexwing_control.control.learners.least_squares.design.margins import AMPLE_GAIN, AMPLE_PHASE
from flexwing_control.control.learners.least_squares.identify.model import Response
from flexwing_control.signals import STATE_UNITS, Matrix

GAINS = {
    "flown": ("last flown", ORANGE),
    "start": ("starting", GREY),
    "proposed": ("proposed", GREEN),
}
LOWEST_DRAWN = 0.01  # Hz
RUN_POINTS = 25  # of each run through unseen data
PHASE_AXIS = {"range": [-200, 200], "tickvals": [-180, -90, 0, 90, 180]}
IN_DOUBT = "The model is in doubt, and is shown only so that you can see why."


def measured_figures(measured: Measured, budget: Budget) -> list[Figure]:
    figures = [
        _clearance(measured),
        _modes(measured),
        _responses(measured),
        _prediction(measured, budget),
    ]
    for figure in figures:
        figure.title = f"{measured.axis.name.capitalize()} {figure.title}"
    return figures


def plus_minus(estimate: Estimate, scale: float = 1.0) -> str:
    """Round both to the error's first two digits."""
    value, error = scale * estimate.value, scale * estimate.error
    if not 0 < error < 1e6:
        return f"{value:.3g} ± {error:.2g}"
    decimals = min(max(1 - floor(log10(error)), 0), 4)
    return f"{round(value, decimals) + 0.0:.{decimals}f} ± {error:.{decimals}f}"


def _clearance(measured: Measured) -> Figure:
    found, summary = measured.assessment, measured.summary()
    verdict = (OK, "Cleared") if summary["cleared"] else (WARNING, "Not cleared")
    figure = Figure("gain", verdict=(verdict[0], f"{verdict[1]}: {found.reason}."))
    notes = [f"{note[0].upper()}{note[1:]}." for note in found.notes]
    if manoeuvre := summary["manoeuvre"]:
        notes.append(f"For better data: {manoeuvre}.")
    if ratings := {name: it for name, it in measured.ratings.items() if it}:
        wanted = [f"{summary[f'required_{it}']:g}" for it in ("gain_margin_db", "phase_margin_deg")]
        states = ", ".join(measured.axis.state_names)
        head = ["gain", f"on {states}", "gain margin (dB)", "phase margin (°)", "delay margin (ms)"]
        figure.table = [[*head, "saving (%)"]]
        for name, rating in ratings.items():
            saving = found.saving if name == "proposed" else None
            cells = [GAINS[name][0], ", ".join(f"{it + 0.0:.3g}" for it in rating.gain[0])]
            figure.table.append(
                [*cells, *_margins(rating), plus_minus(saving, 100) if saving else ""]
            )
        figure.table.append(["required", "", *wanted, "", ""])
        if "flown" not in ratings:
            notes.append("The log names no gain that flew, so none is rated as flown.")
        if found.added_delay:
            notes.append(
                f"The starting and proposed gains are rated with {1000 * found.added_delay:.0f} ms "
                "more delay than was logged, for the link to the companion computer."
            )
        figure.stacks, figure.xaxis = _loop_panels(ratings), FREQUENCY_AXIS
        figure.terms = ("Cleared", "Gain", "Starting gain", "Gain margin", "Phase margin")
        figure.terms += ("Delay margin", "Saving", "Cost", "±", "Loop response")
    figure.note = " ".join(notes)
    return figure


def _margins(rating: Rating) -> list[str]:
    margins = (rating.gain_margin, rating.phase_margin, rating.delay_margin)
    return [
        "unstable" if not it else "no limit" if it.value >= ample else plus_minus(it, scale)
        for it, ample, scale in zip(
            margins, (AMPLE_GAIN, AMPLE_PHASE, AMPLE_DELAY), (1, 1, 1000), strict=True
        )
    ]


def _loop_panels(ratings: dict[str, Rating]) -> list[list[Panel]]:
    sizes, phases = [], []
    for name, rating in ratings.items():
        if rating.gain.any():
            drawn = (rating.hertz > LOWEST_DRAWN) & (rating.hertz < rating.hertz[-1] / 2)
            size, phase = _bode(*GAINS[name], rating.hertz[drawn], rating.loop[drawn])
            sizes.append(size)
            phases.append(phase)
    return [
        [Panel("loop size", sizes, "dB", 170, legend=True)],
        [Panel("loop phase", phases, "°", 170, legend=True, yaxis=PHASE_AXIS)],
    ]


def _bode(name: str, colour: str, hertz: Matrix, response: Response) -> tuple[Trace, Trace]:
    phase, style = np.angle(response, deg=True), {"color": colour, "width": 2}
    wraps = np.flatnonzero(np.abs(np.diff(phase)) > 180) + 1
    broken = np.insert(hertz, wraps, hertz[wraps]), np.insert(phase, wraps, np.nan)
    return curve(name, hertz, _decibels(response), line=style), curve(name, *broken, line=style)


def _decibels(response: Response) -> Matrix:
    return np.asarray(20 * np.log10(np.abs(response) + 1e-30))


def _modes(measured: Measured) -> Figure:
    figure = Figure("modes and delay")
    if measured.delay:
        head = ["mode", "frequency (rad/s)", "period (s)", "damping", "growth (1/s)", "left alone"]
        figure.table = [head, *map(_mode_row, measured.modes)]
        figure.note = f"The loop delay is {plus_minus(measured.delay, 1000)} ms."
        names = dict.fromkeys(it.name.partition(",")[0].capitalize() for it in measured.modes)
        figure.terms = ("Mode", *filter(TERMS.__contains__, names), "Damping", "Growth")
        figure.terms += ("Loop delay",)
    return figure


def _mode_row(mode: Mode) -> list[str]:
    swing = ["–"] * 3
    if mode.frequency and mode.damping:
        period = f"{tau / mode.pole.imag:.2g}" if mode.pole.imag > 0.07 else "long"
        swing = [plus_minus(mode.frequency), period, plus_minus(mode.damping)]
    growth, error = mode.growth
    fate = "may grow or fade"
    if abs(growth) > error:
        fate = (
            f"{'doubles' if growth > 0 else 'halves'} in {float(f'{log(2) / abs(growth):.2g}'):g} s"
        )
    name = mode.name or ("swinging" if mode.frequency else "not swinging")
    return [name, *swing, plus_minus(mode.growth), fate]


def _responses(measured: Measured) -> Figure:
    figure = Figure("frequency responses", xaxis=FREQUENCY_AXIS)
    if not (responses := measured.responses):
        return figure
    figure.note = "From the bar to each state. The points use no model."
    figure.terms = ("Frequency response", "Coherence")
    if responses.fitted is not None and not measured.has_model:
        figure.note += f" {IN_DOUBT}"
    figure.stacks = [[], [], []]
    sizes, phases, coherences = figure.stacks
    for row, name in enumerate(measured.axis.state_names):
        response, coherence = responses.measured[row], responses.coherence[row]
        symbols = ["circle" if it >= COHERENT else "circle-open" for it in coherence]
        dots = {"mode": "markers", "marker": {"color": BLUE, "size": 6, "symbol": symbols}}
        size, phase, share = (
            [curve("measured", responses.hertz, it, **dots)]
            for it in (_decibels(response), np.angle(response, deg=True), coherence)
        )
        if responses.fitted is not None:
            fitted = _bode("fitted model", ORANGE, responses.model_hertz, responses.fitted[row])
            size.append(fitted[0])
            phase.append(fitted[1])
        unit_range = {"range": [0, 1.08], "tickvals": [0, COHERENT, 1]}
        sizes.append(Panel(state_title(name), size, "dB", 110, legend=not row))
        phases.append(Panel(f"{name} phase", phase, "°", 110, yaxis=PHASE_AXIS))
        coherences.append(Panel(f"{name} coherence", share, "", 110, yaxis=unit_range))
    return figure


def _prediction(measured: Measured, budget: Budget) -> Figure:
    figure = Figure("prediction of unseen data")
    if not (validation := measured.validation):
        return figure
    names, shares = measured.axis.state_names, validation.shares
    runs = thin(range(len(validation.time)), max(2 * budget.slow // RUN_POINTS, 1))
    samples = thin(range(validation.time.shape[1]), RUN_POINTS)

    def joined(values: Matrix) -> Matrix:
        return np.pad(values[runs][:, samples], ((0, 0), (0, 1)), "edge").ravel()

    time, panels = joined(validation.time), []
    is_break = np.arange(len(time)) % (len(samples) + 1) == len(samples)
    for column, (name, unit) in enumerate(
        zip(names, STATE_UNITS[measured.axis.states], strict=True)
    ):
        traces = [
            curve(kind, time, np.where(is_break, np.nan, joined(it[..., column])), line=style)
            for kind, it, style in (
                ("measured", validation.measured, {"color": BLUE}),
                ("predicted", validation.predicted, {"color": ORANGE}),
            )
        ]
        panels.append(Panel(state_title(name), traces, unit, 100, legend=not column))
    figure.stacks, figure.terms = [panels], ("Unseen data", "Predicted")
    figure.table = [
        ["", *(f"{STATE_MEANINGS[name]} {name}" for name in names)],
        ["predicted (%)", *(f"{100 * it:.0f}" if it > 0 else "0" for it in shares)],
    ]
    figure.note = "" if measured.has_model else IN_DOUBT
    if len(runs) < len(validation.time):
        figure.note += f" {len(runs)} of the {len(validation.time)} runs are drawn."
    return figure
