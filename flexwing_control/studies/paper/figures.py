"""The paper's figures, drawn from our own flights, with its printed results marked on them."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from flexwing_control.aircraft import glider
from flexwing_control.aircraft.plant import Model
from flexwing_control.signals import STATE_UNITS
from flexwing_control.studies.paper import printed
from flexwing_control.studies.paper.cases import DURATION, Study, closed_loops, riccati_gain

SHOWN_SECONDS = 25.0  # or for as long as the flight is unsettled
POLE_STRIDE = 4  # ticks between the poles that are drawn
CLOSE_UP = (0.988, 1.004), (-0.02, 0.02)  # the slow poles' part of the plane
LINEAR_UP_TO = 1e4  # the critic can grow to the end of the floats
LOOP_COLOURS = {"model-free": "C2", "nominal Riccati": "C3", "combined": "C0"}


def draw_studies(studies: Sequence[Study]) -> Iterator[tuple[str, Figure]]:
    """Yield each figure with its name. The studies come in pairs, one for each axis."""
    for pair in zip(studies[::2], studies[1::2], strict=True):
        case, riccati = pair[0].case, pair[0].riccati
        name = f"case{case}_riccati" if riccati else f"case{case}"
        title = f"Case {case}, {'with' if riccati else 'without'} the Riccati part"
        for subject, draw in (("poles", _poles), ("weights", _weights), ("flight", _flight)):
            figure = Figure(figsize=(11, 7.5))
            legends_outside = 0.11 * (draw is _weights)
            figure.subplots_adjust(
                0.08, 0.07, 0.98 - legends_outside, 0.9, 0.22 + 3.5 * legends_outside, 0.3
            )
            columns = figure.subplots(3 if draw is _flight else 2, 2).T
            for study, panels in zip(pair, columns, strict=True):
                panels[0].set_title(study.axis.name)
                draw(study, panels)
            for panel in figure.axes:
                panel.grid(alpha=0.3)
            figure.suptitle(f"{title}: {subject}")
            yield f"{name}_{subject}", figure


def _shown_seconds(study: Study) -> float:
    return min(DURATION, max(SHOWN_SECONDS, 1.1 * (study.settling_s or DURATION)))


def _poles(study: Study, panels: Sequence[Axes]) -> None:
    axis, (A, B) = study.axis.name, study.models
    ticks = slice(0, round(_shown_seconds(study) / glider.PERIOD), POLE_STRIDE)
    actors = study.actors[:, None]
    during = closed_loops(axis, Model(A[ticks], B[ticks]), actors[ticks])
    last = closed_loops(axis, Model(A[-1], B[-1]), actors[-1])
    if study.case == 1 and study.riccati:  # flown with a real bar, not by case 2's equation
        during["combined"] = during["nominal Riccati"] + B[ticks] @ actors[ticks]
        last["combined"] = last["nominal Riccati"] + B[-1] @ actors[-1]
    loops = list(LOOP_COLOURS) if study.riccati else ["model-free"]
    theirs = printed.POLES[study.case, axis] if study.in_paper else {}

    def mark(poles: Any, label: str, marker: str, colour: str, **style: Any) -> None:
        for panel in panels:
            panel.plot(poles.real, poles.imag, marker, color=colour, label=label, **style)

    for loop in loops:
        poles = np.linalg.eigvals(during[loop]).ravel()
        mark(poles, f"{loop}, in flight", ".", LOOP_COLOURS[loop], ms=4, alpha=0.4, mew=0)
    mark(np.linalg.eigvals(last["open loop"]), "open loop", "o", "k", mfc="none")
    for loop in loops:
        style = {"ms": 9, "mec": "k", "mew": 0.7}
        mark(np.linalg.eigvals(last[loop]), f"{loop}, last", "X", LOOP_COLOURS[loop], **style)
        if loop in theirs:
            style |= {"ms": 6}
            mark(printed.unfold(theirs[loop]), f"{loop}, printed", "D", LOOP_COLOURS[loop], **style)

    whole, close_up = panels
    whole.set(xlim=whole.get_xlim(), ylim=whole.get_ylim())
    close_up.set(xlim=CLOSE_UP[0], ylim=CLOSE_UP[1], title="near the unit circle")
    circle = np.exp(1j * np.linspace(-0.5, 0.5, 400))
    for panel in panels:
        panel.plot(circle.real, circle.imag, color="grey", lw=1)
        panel.set(xlabel="real", ylabel="imaginary")
    if study.axis.name == "lateral":  # the panel with room for it
        whole.legend(loc="upper center", fontsize="x-small")


def _weights(study: Study, panels: Sequence[Axes]) -> None:
    actor, critic = panels
    names = [*study.axis.state_names, "bar"]
    handles = actor.plot(study.times, study.actors, label=names[:-1])
    if study.in_paper:
        for line, weight in zip(
            handles, printed.FINAL_ACTORS[study.case][study.axis.name], strict=True
        ):
            actor.axhline(weight, color=line.get_color(), ls=":")
        handles.append(Line2D([], [], color="k", ls=":", label="printed last"))
    actor.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    rows, columns = np.triu_indices(len(names), 1)
    critics, scale = study.critics, "critic weights"
    if np.abs(critics).max() > LINEAR_UP_TO:
        critics, scale = np.sign(critics) * np.log10(1 + np.abs(critics)), f"±log₁₀ of {scale}"
    critic.plot(study.times, critics.diagonal(axis1=1, axis2=2), label=names)
    others = critic.plot(study.times, critics[:, rows, columns], "grey", lw=0.7, zorder=1)
    others[0].set_label("off-diagonal")
    critic.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    for panel, label in ((actor, "actor weights"), (critic, scale)):
        panel.set(xlim=(0, _shown_seconds(study)), xlabel="time (s)", ylabel=label)


def _flight(study: Study, panels: Sequence[Axes]) -> None:
    velocities, angles, bar = panels
    axis = study.axis
    for name, unit, values in zip(
        axis.state_names, STATE_UNITS[axis.states], study.states.T, strict=True
    ):
        (velocities if unit == "m/s" else angles).plot(study.times, values, label=name)
    if ours := study.settling_s:
        velocities.axvline(ours, color="k", label=f"settled: {ours:.1f} s")
    if theirs := printed.SETTLING.get((study.case, study.riccati), {}).get(axis.name):
        velocities.axvline(theirs, color="k", ls=":", label=f"printed: {theirs:g} s")
    parts = {"learned": study.actors, "Riccati": riccati_gain(axis.name)}
    for name in parts if study.riccati else ["learned"]:
        command = np.sum(parts[name] * study.states, axis=1)
        bar.plot(study.times, command.clip(-glider.BAR_LIMIT, glider.BAR_LIMIT), label=name)
    for limit in (-glider.BAR_LIMIT, glider.BAR_LIMIT):
        bar.axhline(limit, color="grey", ls="--", lw=0.8)
    labels = ("velocity (m/s)", "rate (rad/s), angle (rad)", "command (rad)")
    for panel, label in zip(panels, labels, strict=True):
        panel.set(xlim=(0, _shown_seconds(study)), ylabel=label)
        panel.legend(loc="upper right", fontsize="small")
    bar.set_xlabel("time (s)")
