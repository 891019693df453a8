"""The report's chapters, and how many points each flight may draw in them."""

import numpy as np

from flexwing_control.analysis.metrics import Analysis
from flexwing_control.analysis.report.controller_figures import ControllerFigures
from flexwing_control.analysis.report.figure import Budget, Figure
from flexwing_control.analysis.report.flight_figures import FlightFigures
from flexwing_control.analysis.report.measured_figures import measured_figures
from flexwing_control.analysis.terms import AXIS_MEANINGS

#: The most points of a trace, shared out among the flights. They keep the page under 10 MB.
FAST_POINTS, SLOW_POINTS, POLE_POINTS, MARKS = 6000, 1200, 400, 400


def chapters(analysis: Analysis, flights: int) -> dict[str, list[Figure]]:
    """Every flight gets the same titles in the same order, so that they can stand side by side."""
    budget = Budget(*(it // flights for it in (FAST_POINTS, SLOW_POINTS, POLE_POINTS, MARKS)))
    with np.errstate(all="ignore"):  # a diverged flight overflows, and is drawn as it is
        axes = {
            f"{it.axis.name.capitalize()}: {AXIS_MEANINGS[it.axis.name]}": measured_figures(
                it, budget
            )
            for it in analysis.measured
        }
        return axes | {
            "The flight": FlightFigures(analysis, budget).all(),
            "The controller": ControllerFigures(analysis, budget).all(),
        }
