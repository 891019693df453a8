"""The hardware config's link, emulator and controller in one process, on simulated time."""

from flexwing_control import settings
from flexwing_control.control.flight.flight_controller import FlightController
from flexwing_control.hardware.mavlink import health
from flexwing_control.launching.graph import FlightOptions
from flexwing_control.launching.hardware_graph import hardware_config
from flexwing_control.signals import Command
from flexwing_control.sim.emulator.autopilot import EmulatedAutopilot
from flexwing_control.sim.emulator.loopback import Loopback

UNUSED = {"connection": "/dev/unused"}
NOISELESS = {f"sensors.{name}_noise": 0 for name in ("velocity", "rate", "attitude", "heading")}


class Bench(Loopback):
    """``link`` overrides both ends' settings, and ``link_only`` those of the link alone."""

    def __init__(self, kind="arduplane", plant=None, link=None, link_only=None, **emulator):
        self.config = hardware_config(FlightOptions())
        wiring = settings.resolve("mavlink_node", self.config["mavlink_node"], UNUSED, link or {})
        self.rate = {"rate": wiring["rate"]}
        glider = settings.resolve("plant_node", self.config["plant_node"], self.rate, plant or {})
        autopilot = EmulatedAutopilot(glider, wiring, kind, **emulator)
        super().__init__(autopilot, settings.resolve("mavlink_node", wiring, link_only or {}))
        self.interlock, self.inject = self.link.interlock, autopilot.conditions.set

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
