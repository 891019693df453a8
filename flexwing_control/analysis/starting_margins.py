"""The starting gains' margins for the delay that preflight found, on the configured model."""

from collections.abc import Mapping
from operator import add
from typing import Any

from flexwing_control import settings
from flexwing_control.errors import InputError
from flexwing_control.hardware.mavlink.health import ERROR, OK, WARN, Finding
from flexwing_control.hardware.mavlink.preflight.delay import LoopDelay
from flexwing_control.launching.graph import riccati_settings
from flexwing_control.settings.riccati_node import nominal_gain
from flexwing_control.settings.table import Values
from flexwing_control.signals import AXES, Axis
from flexwing_control.sim.flight import make_plant
from flexwing_control.sim.true_loop import true_loop

#: Of plant_node's settings, those that describe the airframe. The rest come from the real loop.
AIRFRAME = ("model", "jsbsim.", "swing.")
MATRICES = tuple(f"{axis.name}.{name}" for axis in AXES for name in "AB")


class StartingMargins:
    """It refuses a bad model when it is made, which is before the autopilot is troubled."""

    def __init__(self, config: Mapping[str, Values], controller: Mapping[str, Any]) -> None:
        self._controller = controller
        given = config["riccati_node"] | config["plant_node"]
        self._airframe = {
            name: value
            for name, value in given.items()
            if name.startswith(AIRFRAME) or name in MATRICES
        } | {"rate": controller["rate"]}
        if any(name in given for name in MATRICES):
            self._airframe["model"] = "linear"
        self._plant = settings.resolve("plant_node", self._airframe)
        self._riccati: list[float] | None = None
        if controller["riccati"]:
            self._riccati = nominal_gain(riccati_settings(config, controller))

    def judge(self, delay: LoopDelay | None) -> list[Finding]:
        if delay is None:
            return [Finding("margins", ERROR, "the margins are unknown, as the delay is")]
        return [
            Finding(f"{axis.name} margins", *self._judge_axis(index, delay))
            for index, axis in enumerate(AXES)
        ]

    def _judge_axis(self, index: int, delay: LoopDelay) -> tuple[int, str]:
        axis, controller = AXES[index], self._controller
        name, model = f"{axis.name}.gain", self._model_name(axis)
        if not model:
            return WARN, (
                f"{name} has not been checked: there is no model of {controller['aircraft']}. "
                f"Give plant_node its {axis.name}.A and {axis.name}.B"
            )
        gain = controller[name]
        if self._riccati:
            name += " with riccati_node's"
            gain = list(map(add, gain, self._riccati[axis.states]))
        loop_parts = {
            "servo.delay": sum(delay.transport.values()),
            "servo.lag": delay.servo_lag,
            "sensors.rate_delay": delay.gyro_filter,
        }
        where = f"with {delay.total * 1e3:.0f} ms, at trim on {model}"
        mend = "choose another gain, usually a gentler one, or shorten the delay"
        try:
            plant = make_plant(settings.resolve("plant_node", self._airframe, loop_parts))
            loop = true_loop(plant, index)
        except InputError as refusal:
            return ERROR, f"{name} cannot be judged {where}: {refusal}"
        if not loop.is_stable(gain):
            return ERROR, f"{name} is unstable {where}: {mend}"
        margins = loop.margins(gain)
        text = f"{name} keeps {margins.gain:.1f} dB and {margins.phase:.0f}° {where}"
        least_gain, least_phase = controller["margins.gain"], controller["margins.phase"]
        if margins.gain < least_gain or margins.phase < least_phase:
            return ERROR, f"{text}, and needs {least_gain:g} dB and {least_phase:g}°: {mend}"
        return OK, text

    def _model_name(self, axis: Axis) -> str:
        """Empty if the only model is the built-in one, and the aircraft is said to be another."""
        if self._plant["model"] == "jsbsim":
            return f"JSBSim's {self._plant['jsbsim.aircraft']}"
        if any(f"{axis.name}.{name}" in self._airframe for name in "AB"):
            return f"the configured {axis.name}.A and {axis.name}.B"
        if self._controller["aircraft"] == settings.table("controller_node")["aircraft"].default:
            return "the built-in Hiway Demon (another aircraft needs its own model)"
        return ""
