"""The hardware config's link, emulator and controller in one process, on simulated time."""

import numpy as np
import pytest

from flexwing_control import InputError, settings
from flexwing_control.control.flight.flight_controller import FlightController
from flexwing_control.hardware.mavlink import health
from flexwing_control.launching.graph import FlightOptions
from flexwing_control.launching.hardware_graph import hardware_config
from flexwing_control.signals import Command
from flexwing_control.sim.emulator.autopilot import EmulatedAutopilot
from flexwing_control.sim.emulator.loopback import Loopback

UNUSED = {"connection": "/dev/unused"}
UNBOUNDED = {"max_distance": 0}  # a test flight goes straight on for kilometres
NOISELESS = {f"sensors.{name}_noise": 0 for name in ("velocity", "rate", "attitude", "heading")}
NEARLY_STILL = dict.fromkeys(NOISELESS, 0.0001) | {"wind.turbulence": 0}


class Bench(Loopback):
    """``link`` overrides both ends' settings, and ``link_only`` those of the link alone."""

    def __init__(self, kind="arduplane", plant=None, link=None, link_only=None, **emulator):
        self.config = hardware_config(FlightOptions())
        wiring = settings.resolve(
            "mavlink_node", self.config["mavlink_node"], UNUSED, UNBOUNDED, link or {}
        )
        self.rate = {"rate": wiring["rate"]}
        glider = settings.resolve("plant_node", self.config["plant_node"], self.rate, plant or {})
        autopilot = self.make_autopilot(glider, wiring, kind, **emulator)
        super().__init__(autopilot, settings.resolve("mavlink_node", wiring, link_only or {}))
        self.interlock, self.inject = self.link.interlock, autopilot.conditions.set

    def make_autopilot(self, glider, wiring, kind, **emulator):
        return EmulatedAutopilot(glider, wiring, kind, **emulator)

    def controller(self, **overrides):
        values = self.config["controller_node"]
        return FlightController(settings.resolve("controller_node", values, self.rate, overrides))

    def run(self, seconds, controller=None, bar=None):
        """Fly on, with a controller or a fixed answer to each state, and return the states."""
        samples = []
        for _ in range(round(seconds * self.rate["rate"])):
            for sample in self.step(controller):
                samples.append(sample)
                if bar:
                    self.interlock.command(self.now, Command(sample.stamp_ns, bar))
        return samples

    def complaints(self):
        findings = health.diagnose(self.link, self.now)
        return "\n".join(finding.text for finding in findings if finding.level)


class Flown(Bench):
    """The rig with its controller, engaged."""

    def __init__(self, kind="arduplane", controller=None, conditions=None, **rig):
        super().__init__(kind, **rig)
        self.inject(**conditions or {})
        self.core = self.controller(**{"learner": "fixed"} | (controller or {}))
        self.fly(1).engage().fly(2)
        assert self.autopilot.overridden

    def fly(self, seconds):
        self.run(seconds, self.core)
        return self

    def engage(self):
        self.core.request("mode", "engaged", self.now)
        return self

    def time_to_hand_back(self):
        """Seconds until the pilot has the servos, and the controller will not take them again."""
        start = self.now
        while self.autopilot.overridden or self.core.mode == "engaged":
            assert self.fly(self.autopilot.glider.dt).now - start < 10, "it never handed back"
        return self.now - start

    def refusal(self):
        with pytest.raises(InputError, match="not engaging") as refused:
            self.engage()
        return str(refused.value)

    def largest_attitude(self, seconds):
        states = [self.fly(0.1).autopilot.glider.state for _ in range(10 * seconds)]
        return np.abs(states)[:, [3, 7]].max()

    def texts(self):
        return [message.text for message in self.autopilot.status_texts]
