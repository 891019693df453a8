"""The Riccati node's parameters, and the gain that they imply."""

from collections.abc import Mapping
from typing import Any

from flexwing_control.aircraft.linear import configured_model
from flexwing_control.control.checks import axis_weights
from flexwing_control.control.lqr.riccati import solve_riccati
from flexwing_control.errors import InputError
from flexwing_control.settings import common
from flexwing_control.settings.table import Parameter, Values
from flexwing_control.signals import AXES

PARAMETERS = [
    Parameter("enabled", True, "Supply the gain from the start."),
    common.RATE,
    *common.model_rows(),
    *(row for axis in AXES for row in common.weight_rows(axis)),
]


def nominal_gain(values: Mapping[str, Any]) -> list[float]:
    """Return the optimal gain of the nominal model, one entry a state."""
    gain: list[float] = []
    for axis in AXES:
        model, weights = configured_model(values, axis), axis_weights(values, axis)
        try:
            gain += solve_riccati(*model, *weights).gain[0].tolist()
        except InputError as error:
            raise InputError(f"{axis.name}.A and {axis.name}.B: {error}") from None
    return gain


def check(values: Values) -> None:
    nominal_gain(values)
