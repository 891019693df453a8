"""The tables of figures at the end of the report, from the flights' metrics."""

from collections.abc import Mapping, Sequence
from math import isfinite
from typing import Any

from flexwing_control.signals import AXES

Table = list[list[str]]

_FLIGHT_ROWS = {
    "learner": "learner",
    "seed": "seed",
    "duration (s)": "duration_s",
    "states": "states",
    "missing": "lost_states",
    "unanswered": "unanswered_states",
    "period (ms): median, p99, max": "period_ms",
    "latency (ms): median, p99, max": "latency_ms",
}
_AXIS_ROWS = {
    "flight cost, as measured": "flight_cost",
    "settling time (s)": "settling_s",
    "largest command (rad)": "max_command",
    "share at the limit": "saturated_share",
    "first cost ratio": "first_cost_ratio",
    "last cost ratio": "cost_ratio",
    "cost ratios are on": "model",
    "converged": "converged",
    "last gain": "gain",
}


def summary_tables(names: list[str], flights: Sequence[Mapping[str, Any]]) -> list[Table]:
    """A row that no flight fills is left out."""

    def table(title: str, rows: dict[str, str], parts: Sequence[Mapping[str, Any]]) -> Table:
        body = [
            [name, *(_figure(it[key]) for it in parts)]
            for name, key in rows.items()
            if any(it["cost_ratio" if key == "model" else key] is not None for it in parts)
        ]
        return [[title, *(names if len(names) > 1 else [""])], *body]

    return [table("Flight", _FLIGHT_ROWS, flights)] + [
        table(axis.name.capitalize(), _AXIS_ROWS, [it["axes"][axis.name] for it in flights])
        for axis in AXES
    ]


def _figure(value: Any) -> str:
    if isinstance(value, dict | list):
        parts = value.values() if isinstance(value, dict) else value
        return ", ".join(f"{part:.3g}" for part in parts)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.5g}" if isfinite(value) else "∞"
    return "–" if value is None else str(value)
