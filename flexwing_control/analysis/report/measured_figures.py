"""The sections on what a flight measured of one axis, from the verdict down to its evidence."""

from math import floor, log, log10, tau

import numpy as np

from flexwing_control.analysis.dynamics.margins import AMPLE_DELAY, Rating
from flexwing_control.analysis.dynamics.modes import Mode
from flexwing_control.analysis.dynamics.responses import COHERENT, HIGHEST
from flexwing_control.analysis.measured import Measured
from flexwing_control.analysis.report.figure import (
    BLUE,
    FREQUENCY_AXIS,
    GREEN,
    GREY,
    ORANGE,
    RED,
    Budget,
    Figure,
    Panel,
    curve,
    state_title,
    thin,
)
from flexwing_control.analysis.terms import STATE_MEANINGS, TERMS
from flexwing_control.analysis.verdict import CLEARANCES, OK, WARNING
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
#: In Hz: above the slow modes, and below where delay tells. Phases are within a turn of 0 there.
MIDDLE = 0.5
RUN_POINTS = 9  # of each run through unseen data
LOOP_PHASE_AXIS = {"range": [-380, 110], "dtick": 90}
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
    if not found.identification:  # the page's head says why, and there is no more to say
        return Figure("gain")
    level = OK if summary["cleared"] and not found.is_reversed else WARNING
    sentence = f"{CLEARANCES[summary['cleared']].capitalize()}: {found.reason}."
    figure = Figure("gain", verdict=(level, sentence))
    notes = [f"{note[0].upper()}{note[1:]}." for note in found.notes]
    if manoeuvre := summary["manoeuvre"]:
        notes.append(f"For better data: {manoeuvre}.")
    if ratings := {name: it for name, it in measured.ratings.items() if it}:
        wanted = [summary[f"required_{it}"] for it in ("gain_margin_db", "phase_margin_deg")]
        states = ", ".join(measured.axis.state_names)
        head = ["gain", f"on {states}", "gain margin (dB)", "phase margin (°)", "delay margin (ms)"]
        figure.table = [[*head, "saving (%)"]]
        for name, rating in ratings.items():
            is_new = name == "proposed" and not np.array_equal(rating.gain, ratings["start"].gain)
            saving = found.saving if is_new else None
            cells = [GAINS[name][0], ", ".join(f"{it + 0.0:.3g}" for it in rating.gain[0])]
            figure.table.append(
                [*cells, *_margins(rating, *wanted), plus_minus(saving, 100) if saving else ""]
            )
        figure.table.append(["required", "", *(f"{it:g}" for it in wanted), "", ""])
        if summary["cleared"]:
            notes.append("The command “flexwing learn” writes the proposed gain to a file.")
        if "flown" not in ratings:
            notes.append("The log names no gain that flew, so none is rated as flown.")
        notes.append("Each gain is rated with the whole loop delay, which is given below.")
        figure.stacks, figure.xaxis = _loop_panels(ratings), FREQUENCY_AXIS
        figure.terms = ("Cleared", "Gain", "Starting gain", "Gain margin", "Phase margin")
        figure.terms += ("Delay margin", "Saving", "Cost", "±", "Loop response")
    figure.note = " ".join(notes)
    return figure


def _margins(rating: Rating, least_gain: float, least_phase: float) -> list[str]:
    def cell(margin: Estimate | None, least: float, ample: float, scale: float = 1.0) -> str:
        if not margin:
            return "unstable"
        if margin.value >= ample:
            return "no limit"
        return plus_minus(margin, scale) + ", too low" * (margin.value < least)

    return [
        cell(rating.gain_margin, least_gain, AMPLE_GAIN),
        cell(rating.phase_margin, least_phase, AMPLE_PHASE),
        cell(rating.delay_margin, 0.0, AMPLE_DELAY, 1000),
    ]


def _loop_panels(ratings: dict[str, Rating]) -> list[list[Panel]]:
    sizes, phases = [], []
    for name, rating in ratings.items():
        if rating.gain.any():
            drawn = (rating.hertz > LOWEST_DRAWN) & (rating.hertz < min(HIGHEST, rating.hertz[-1]))
            hertz, loop, (title, colour) = rating.hertz[drawn], rating.loop[drawn], GAINS[name]
            # Dashes let a gain that is all but the same show through.
            style = {"color": colour, "width": 2, "dash": "dash" if name == "proposed" else "solid"}
            sizes.append(curve(title, hertz, _decibels(loop), line=style))
            phases.append(curve(title, hertz, _unwrapped(hertz, loop), line=style))
    if not sizes:
        return []
    critical = {"line": {"color": RED, "dash": "dot"}, "showlegend": False, "hoverinfo": "skip"}
    sizes.append(curve("", hertz[[0, -1]], [0, 0], **critical))
    phases.append(curve("", hertz[[0, -1]], [-180, -180], **critical))
    return [
        [Panel("loop size", sizes, "dB", 190, legend=True)],
        [Panel("loop phase", phases, "°", 190, legend=True, yaxis=LOOP_PHASE_AXIS)],
    ]


def _unwrapped(hertz: Matrix, response: Response) -> Matrix:
    phase = np.degrees(np.unwrap(np.angle(response)))
    return _nearest_turn(phase, -90 + phase - np.interp(MIDDLE, hertz, phase))


def _nearest_turn(phase: Matrix, to: Matrix) -> Matrix:
    return np.asarray(phase - 360 * np.round((phase - to) / 360))


def _decibels(response: Response) -> Matrix:
    return np.asarray(20 * np.log10(np.abs(response) + 1e-30))


def _modes(measured: Measured) -> Figure:
    figure = Figure("modes and delay")
    if measured.delay and measured.loop_delay:
        head = [
            "mode",
            "frequency (rad/s)",
            "in Hz",
            "period (s)",
            "damping",
            "growth (1/s)",
            "left alone",
        ]
        figure.table = [head, *map(_mode_row, measured.modes)]
        figure.note = f"The loop delay is {plus_minus(measured.loop_delay, 1000)} ms."
        if added := measured.assessment.added_delay:
            figure.note += (
                f" Of that, {1000 * measured.delay.value:.0f} ms are fitted from the bar to the "
                f"states. The {1000 * added:.0f} ms from a command to the bar are measured if the "
                "log has our commands, and else are --link-delay and the configured servos."
            )
        names = dict.fromkeys(it.name.partition(",")[0].capitalize() for it in measured.modes)
        figure.terms = ("Mode", *filter(TERMS.__contains__, names), "Frequency", "Damping")
        figure.terms += ("Growth", "Loop delay", "±")
    return figure


def _mode_row(mode: Mode) -> list[str]:
    swing = ["–"] * 4
    if mode.frequency and mode.damping:
        period = f"{tau / mode.pole.imag:.2g}" if mode.pole.imag > 0.07 else "long"
        hertz = f"{mode.frequency.value / tau:.2g}"
        swing = [plus_minus(mode.frequency), hertz, period, plus_minus(mode.damping)]
    (growth, error), fate = mode.growth, "may grow or fade"
    name = mode.name or ("swinging" if mode.frequency else "not swinging")
    if name == "heading":
        fate = "stays"
    elif mode.most_growth < 0 and error > -growth / 2 and not mode.frequency:
        bound = f"about {_two_digits(growth)}; surely under {_two_digits(mode.most_growth)}"
        return [name, *swing, bound, f"{_fate(mode.most_growth)} or less"]
    elif abs(growth) > error:
        fate = _fate(growth)
    return [name, *swing, plus_minus(mode.growth), fate]


def _fate(growth: float) -> str:
    return f"{'doubles' if growth > 0 else 'halves'} in {_two_digits(log(2) / abs(growth))} s"


def _two_digits(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"


def _responses(measured: Measured) -> Figure:
    figure = Figure("frequency responses")
    if not (responses := measured.responses):
        return figure
    figure.xaxis = FREQUENCY_AXIS | {"range": np.log10(responses.model_hertz[[0, -1]]).tolist()}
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
        angles, model_size, model_phase = np.angle(response, deg=True), None, None
        if responses.fitted is not None:
            hertz, fitted = responses.model_hertz, responses.fitted[row]
            style, model_angles = {"color": ORANGE, "width": 2}, _unwrapped(hertz, fitted)
            model_size = curve("model", hertz, _decibels(fitted), line=style)
            model_phase = curve("model", hertz, model_angles, line=style)
            angles = _nearest_turn(angles, np.interp(responses.hertz, hertz, model_angles))
        size, phase, share = (
            curve("measured", responses.hertz, it, **dots)
            for it in (_decibels(response), angles, coherence)
        )
        unit_range = {"range": [0, 1.08], "tickvals": [0, COHERENT, 1]}
        sizes.append(Panel(state_title(name), [size, model_size], "dB", 110, legend=not row))
        phases.append(Panel(f"{name} phase", [phase, model_phase], "°", 110, yaxis={"dtick": 180}))
        coherences.append(Panel(f"{name} coherence", [share], "", 110, yaxis=unit_range))
    return figure


def _prediction(measured: Measured, budget: Budget) -> Figure:
    figure = Figure("prediction of unseen data")
    if not (validation := measured.validation):
        return figure
    names, shares = measured.axis.state_names, validation.shares
    runs = thin(range(len(validation.time)), max(budget.fast // 2 // RUN_POINTS, 1))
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
        ["predicted (%)", *(f"{100 * it:.0f}" if it > 0 else "0 or worse" for it in shares)],
    ]
    figure.note = "" if measured.has_model else IN_DOUBT
    if len(runs) < len(validation.time):
        figure.note += f" {len(runs)} of the {len(validation.time)} runs are drawn."
    return figure
