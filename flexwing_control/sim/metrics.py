"""Flight cost, settling time and cost ratio, kept in constant memory."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from flexwing_control.aircraft.plant import Plant
from flexwing_control.control.checks import axis_weights
from flexwing_control.control.lqr.riccati import cost_ratio
from flexwing_control.signals import AXES, STATE_NAMES

SETTLED_SHARE = 0.02  # of ‖z₀‖
BLOCK = 256  # ticks folded in at once


class Tally:
    """Sums what the metrics need. It holds no weights: those are the controller's."""

    def __init__(self, initial_state: Sequence[float], dt: float) -> None:
        size = len(STATE_NAMES) + len(AXES)
        self._dt = dt
        self._thresholds = [SETTLED_SHARE * math.hypot(*initial_state[a.states]) for a in AXES]
        self._moments = np.zeros((size, size))
        self._last_unsettled = [-1] * len(AXES)
        self._ticks = 0
        self._rows: list[list[float]] = []

    def add(self, state: list[float], bar: list[float]) -> None:
        """Count one tick: the true state, and the bar that then acted."""
        self._rows.append(state + bar)
        if len(self._rows) == BLOCK:
            self._fold()

    def summary(self, plant: Plant, answered: int, max_command: Sequence[float]) -> dict[str, Any]:
        """Return the flight so far as JSON values, for ``score_flight``."""
        self._fold()
        axes = {
            axis.name: {
                "A": A.tolist(),
                "B": B.tolist(),
                "max_command": max_command[index],
                "state_moments": self._moments[axis.states, axis.states].tolist(),
                "bar_moment": float(self._moments.diagonal()[len(STATE_NAMES) + index]),
                "settling_s": round(max(self._last_unsettled[index], 0) * self._dt, 9),
                "settled": self._last_unsettled[index] < self._ticks - 1,
            }
            for index, (axis, (A, B)) in enumerate(zip(AXES, plant.models(), strict=True))
        }
        return {
            "time_s": round(self._ticks * self._dt, 9),
            "ticks": self._ticks,
            "missed": max(0, self._ticks - answered),
            "axes": axes,
        }

    def _fold(self) -> None:
        if not self._rows:
            return
        rows = np.array(self._rows)
        self._moments += rows.T @ rows
        for index, axis in enumerate(AXES):
            norms = np.linalg.norm(rows[:, axis.states], axis=1)
            unsettled = np.flatnonzero(norms > self._thresholds[index])
            if unsettled.size:
                self._last_unsettled[index] = self._ticks + int(unsettled[-1])
        self._ticks += len(rows)
        self._rows.clear()


def score_flight(
    summary: Mapping[str, Any], gains: Sequence[Sequence[float]], controller: Mapping[str, Any]
) -> dict[str, Any]:
    """Join the plant's summary with the controller's last gains and its weights."""
    axes = {}
    for axis, gain in zip(AXES, gains, strict=True):
        flown = summary["axes"][axis.name]
        Q, R = axis_weights(controller, axis)
        cost = np.sum(Q * flown["state_moments"]) + R[0, 0] * flown["bar_moment"]
        A, B = np.array(flown["A"]), np.array(flown["B"])
        axes[axis.name] = {
            "gain": list(gain),
            "cost_ratio": cost_ratio(A, B, Q, R, np.array([gain])),
            "flight_cost": float(cost / 2),
            **{key: flown[key] for key in ("settling_s", "settled", "max_command")},
        }
    return {**{key: value for key, value in summary.items() if key != "axes"}, "axes": axes}
