"""Which parameters each release had, so that what it stored can be read by a later one."""

import re
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Arrival:
    """How a parameter joined those of the first release."""

    release: str
    #: The value that flies as earlier releases did, if the default does not.
    formerly: Any = None


#: By ``node.parameter``, every parameter that 0.1.0 lacked. A test keeps it complete.
ARRIVALS = {
    "controller_node.guard": Arrival("0.2.0", formerly=False),
    "controller_node.hardware": Arrival("0.2.0"),
    "controller_node.hard_envelope.pitch": Arrival("0.2.0"),
    "controller_node.hard_envelope.bank": Arrival("0.2.0"),
    "controller_node.hard_envelope.airspeed": Arrival("0.2.0"),
    "controller_node.hard_envelope.angle_of_attack": Arrival("0.2.0"),
    "controller_node.hard_envelope.trim_airspeed": Arrival("0.2.0"),
    "controller_node.margins.gain": Arrival("0.2.0"),
    "controller_node.margins.phase": Arrival("0.2.0"),
    "mavlink_node.longest_round_trip": Arrival("0.2.0"),
    "mavlink_node.simulated": Arrival("0.2.0"),
    "mavlink_node.mode_channel": Arrival("0.2.0"),
    "mavlink_node.transmitter.moving_channel": Arrival("0.2.0"),
    "mavlink_node.transmitter.least_rssi": Arrival("0.2.0", formerly=0),
    "mavlink_node.max_distance": Arrival("0.2.0", formerly=0.0),
    "mavlink_node.fallback_mode": Arrival("0.2.0"),
    "mavlink_node.servo.bank": Arrival("0.2.0"),
    "plant_node.discrete_gust.velocity": Arrival("0.2.0"),
    "plant_node.discrete_gust.time": Arrival("0.2.0"),
    "plant_node.discrete_gust.duration": Arrival("0.2.0"),
    "plant_node.sensors.bar": Arrival("0.2.0"),
    "plant_node.sensors.filter": Arrival("0.2.0"),
    "plant_node.sensors.noise_after_filter": Arrival("0.2.0"),
    "plant_node.sensors.velocity_delay": Arrival("0.2.0"),
    "plant_node.sensors.rate_delay": Arrival("0.2.0"),
    "plant_node.sensors.attitude_delay": Arrival("0.2.0"),
    "plant_node.sensors.heading_delay": Arrival("0.2.0"),
    "plant_node.sensors.velocity_rate": Arrival("0.2.0"),
    "plant_node.servo.command_rate": Arrival("0.2.0"),
    "plant_node.swing.share": Arrival("0.2.0"),
    "plant_node.swing.frequency": Arrival("0.2.0"),
    "plant_node.swing.damping": Arrival("0.2.0"),
    "plant_node.stamps.estimate_period": Arrival("0.2.0"),
    "plant_node.stamps.loop_period": Arrival("0.2.0"),
    "plant_node.loss.states": Arrival("0.2.0"),
    "plant_node.loss.commands": Arrival("0.2.0"),
    "plant_node.jsbsim.aircraft": Arrival("0.2.0"),
    "plant_node.jsbsim.airspeed": Arrival("0.2.0"),
    "plant_node.pilot.manner": Arrival("0.2.0"),
    "plant_node.pilot.turns_time": Arrival("0.2.0"),
    "plant_node.pilot.turns_duration": Arrival("0.2.0"),
}


def release_order(release: str) -> tuple[int, ...]:
    """Return a key that sorts releases by age. Raises ValueError if ``release`` names none."""
    if not re.fullmatch(r"\d{1,6}\.\d{1,6}\.\d{1,6}", release, re.ASCII):
        raise ValueError(f"not a release: {release!r:.40}")
    return tuple(map(int, release.split(".")))


def arrived_after(release: str) -> dict[str, Arrival]:
    """Return the parameters that a release lacked."""
    return {
        name: arrival
        for name, arrival in ARRIVALS.items()
        if release_order(arrival.release) > release_order(release)
    }
