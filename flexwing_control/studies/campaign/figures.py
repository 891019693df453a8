"""A campaign's plots: the cost ratio of every run, and how it moved in flight."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from flexwing_control.signals import Matrix
from flexwing_control.sim.scenarios import SCENARIOS
from flexwing_control.studies.campaign.flight import Scores, label
from flexwing_control.studies.campaign.runner import Results
from flexwing_control.studies.campaign.summary import group, releases

#: The axis is the decimal logarithm of the cost ratio's excess over 1, within these bounds.
LOWEST, HIGHEST, UNSTABLE = -5, 2, 3
TICKS = {-5: "≤ 1.00001", -4: "1.0001", -3: "1.001", -2: "1.01", -1: "1.1", 0: "2", 1: "11"}
TICKS |= {HIGHEST: "≥ 101", UNSTABLE: "unstable"}
COLUMNS = 5


def draw_campaign(results: Results) -> Iterator[tuple[str, Figure]]:
    groups = group(results)
    learners = list(next(iter(groups.values())))
    flown_by = " and ".join(releases(results))
    columns = min(COLUMNS, len(groups))
    rows = math.ceil(len(groups) / columns)
    for name, title, draw in (
        (
            "cost_ratios",
            "Cost ratio on the bare aircraft; dotted: the targets",
            _dots,
        ),
        ("learning", "Cost ratio on the bare aircraft in flight: median and range", _curves),
    ):
        # A fixed layout and shared ticks: this is the part that more workers do not speed up.
        width, height = max(8.0, 1.2 + 2.4 * columns), 1.3 + 3.0 * rows
        figure = Figure(figsize=(width, height))
        margins = {
            "left": 1 / width,
            "right": 0.98,
            "top": 1 - 1.1 / height,
            "bottom": 0.7 / height,
        }
        grid = figure.add_gridspec(rows, columns, wspace=0.1, hspace=0.35, **margins)
        for place, (scenario, flown) in enumerate(groups.items()):
            panel = figure.add_subplot(grid[place])
            for index, seeds in enumerate(flown.values()):
                draw(panel, index, seeds)
            across = panel.get_yaxis_transform()
            panel.hlines(list(TICKS), 0, 1, "0.9", lw=0.8, zorder=0, transform=across)
            for target in _height(np.array(SCENARIOS[scenario].targets or [])):
                panel.axhline(target, color="k", ls=":", lw=1)
            panel.set_title(scenario, y=1.0)
            panel.set_ylim(LOWEST - 0.4, UNSTABLE + 0.4)
            ticks = TICKS if place % columns == 0 else {}
            panel.set_yticks(list(ticks), list(ticks.values()))
        handles = [Line2D([], [], color=f"C{index}", lw=4) for index in range(len(learners))]
        figure.legend(
            handles, list(map(label, learners)), ncol=len(learners), frameon=False,
            loc="upper center", bbox_to_anchor=(0.5, 1 - 0.35 / height),
        )  # fmt: skip
        figure.suptitle(title, y=1 - 0.1 / height)
        figure.text(0.98, 0.05 / height, f"flown by {flown_by}", ha="right", va="bottom", size=8)
        yield name, figure


def _dots(panel: Any, index: int, seeds: list[Scores]) -> None:
    ratios = np.array([score.cost_ratio for run in seeds for score in run.values()])
    places = index + np.linspace(-0.3, 0.3, len(ratios))
    panel.plot(places, _height(ratios), ".", color=f"C{index}", alpha=0.7)
    panel.set_xticks([])


def _curves(panel: Any, index: int, seeds: list[Scores]) -> None:
    curves = [np.array(score.curve) for run in seeds for score in run.values()]
    times = max(curves, key=lambda curve: curve[-1, 0])[:, 0]
    # A flight that diverged ended early, and stays at its last value.
    heights = [np.interp(times, curve[:, 0], _height(curve[:, 1])) for curve in curves]
    lowest, middle, highest = np.percentile(heights, [0, 50, 100], axis=0)
    panel.fill_between(times, lowest, highest, color=f"C{index}", alpha=0.15, lw=0)
    panel.plot(times, middle, color=f"C{index}")
    panel.locator_params(axis="x", nbins=4)
    panel.set_xlabel("time (s)")


def _height(ratios: Matrix) -> Matrix:
    excess = np.log10(np.clip(ratios - 1, 10.0**LOWEST, 10.0**HIGHEST))
    return np.where(np.isfinite(ratios), excess, UNSTABLE)
