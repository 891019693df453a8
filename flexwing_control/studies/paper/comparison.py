"""The paper's printed poles, gains and settling times, each beside ours, as JSON values."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from flexwing_control.aircraft import glider
from flexwing_control.control.lqr.riccati import cost_ratio, solve_riccati
from flexwing_control.signals import Matrix
from flexwing_control.studies.paper import printed
from flexwing_control.studies.paper.cases import Study, closed_loops, weights
from flexwing_control.studies.paper.printed import Pole


def compare(studies: Sequence[Study]) -> dict[str, Any]:
    return {
        "poles": [row for study in studies if study.in_paper for row in _pole_rows(study)],
        "flights": [_flight_row(study) for study in studies],
    }


def poles(loop: Matrix) -> list[Pole]:
    """The poles in order of modulus, one for each conjugate pair."""
    upper = [complex(pole) for pole in np.linalg.eigvals(loop) if pole.imag >= 0]
    return sorted((abs(pole), abs(float(np.angle(pole)))) for pole in upper)


def pole_difference(first: Sequence[Pole], second: Sequence[Pole]) -> float:
    """The largest distance between matching poles, which bounds that of modulus and angle."""
    from scipy.optimize import linear_sum_assignment

    distances = np.abs(printed.unfold(first)[:, None] - printed.unfold(second))
    return float(distances[linear_sum_assignment(distances)].max())


def _pole_rows(study: Study) -> list[dict[str, Any]]:
    """``ours`` closes the printed aircraft with the printed actor, ``learned`` with our own."""
    case, axis = study.case, study.axis.name
    model = (glider.MODELS if case == 1 else printed.DISTURBED_MODELS)[axis]
    loops = closed_loops(axis, model, np.array([printed.FINAL_ACTORS[case][axis]]))
    loops["disturbed Riccati"] = model.A + model.B @ solve_riccati(*model, *weights(axis)).gain
    learned = closed_loops(axis, model, study.actors[-1:])
    return [
        {
            "case": case,
            "axis": axis,
            "loop": loop,
            "printed": theirs,
            "ours": poles(loops[loop]),
            "difference": pole_difference(theirs, poles(loops[loop])),
            "learned": poles(learned[loop]) if loop in ("combined", "model-free") else None,
        }
        for loop, theirs in printed.POLES[case, axis].items()
    ]


def _flight_row(study: Study) -> dict[str, Any]:
    """Cost ratios are of an actor alone, on the undisturbed glider."""
    axis = study.axis.name
    theirs = printed.FINAL_ACTORS[study.case][axis] if study.in_paper else None
    problem = (*glider.MODELS[axis], *weights(axis))
    return {
        "case": study.case,
        "riccati": study.riccati,
        "axis": axis,
        "actor": study.actors[-1].tolist(),
        "printed_actor": theirs,
        "cost_ratio": cost_ratio(*problem, study.actors[-1]),
        "printed_cost_ratio": theirs and cost_ratio(*problem, theirs),
        "settling_s": study.settling_s,
        "printed_settling_s": printed.SETTLING.get((study.case, study.riccati), {}).get(axis),
        "flight_cost": study.flight_cost,
        "largest_critic_weight": float(np.abs(study.critics).max()),
        "status": study.status,
    }
