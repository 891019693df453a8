"""The emulator's switches and faults, and the faulty channel that its bytes go through."""

import random
from collections import deque
from typing import Any

from flexwing_control.errors import InputError
from flexwing_control.settings.table import Parameter


def _channel(name: str, description: str) -> Parameter:
    return Parameter(name, 0, f"{description}, if not as configured", minimum=0, maximum=16)


def _choice(name: str, description: str, *choices: str) -> Parameter:
    """The first choice is the default."""
    return Parameter(name, choices[0], description, choices=choices)


CONDITIONS = {
    row.name: row
    for row in (
        # The transmitter and the receiver
        Parameter("takeover", False, "the pilot's switch is low"),
        Parameter("takeover_middle", False, "that switch rests in the middle, and not high"),
        Parameter("transmitter", True, "the receiver hears the transmitter"),
        _choice("receiver", "what it sends when it does not", "low", "silent", "hold", "switch"),
        Parameter("rssi", False, "the signal's strength is reported"),
        _channel("moving_channel", "the transmitter keeps this channel moving"),
        _channel("switch_channel", "a three-position switch is on this channel"),
        _choice("switch", "its position", "low", "middle", "high"),
        _choice("mode_switch", "the autopilot's own mode switch", "manual", "assisted"),
        Parameter("kill_switch", False, "PX4's kill switch is on"),
        _choice("stick", "where it is held", "free", "centred", "back", "forward", "right", "left"),
        # The autopilot
        Parameter("manual", True, "the autopilot is in MANUAL mode"),
        Parameter("armed", True, "it is armed"),
        Parameter("terminated", False, "PX4 has terminated the flight"),
        Parameter("safety", False, "the safety switch holds the outputs off"),
        Parameter("mavftp", False, "a ground station is reading ArduPlane's files"),
        Parameter("pulse_phase", 0.0, "servo pulses are late, in periods", minimum=0, maximum=1),
        Parameter("release", 0, "the minor version, if not the newest", minimum=0, maximum=255),
        # Its estimator
        Parameter("gps", True, "GPS has a fix; without one it dead-reckons"),
        Parameter("pitot", True, "an airspeed sensor is fitted"),
        Parameter("wind_known", True, "the wind is known without a half turn"),
        Parameter("wind_step", 0.0, "m/s added to that wind, northward", minimum=-100, maximum=100),
        Parameter("heading_step", 0.0, "rad added to the heading", minimum=-7, maximum=7),
        Parameter("even_stamps", False, "PX4 stamps evenly, as in its own simulator"),
        # Faults of the link and the sensors
        Parameter("cut", False, "no byte passes"),
        Parameter("loss", 0.0, "share of packets lost, each way", minimum=0, maximum=1),
        Parameter("delay", 0.0, "seconds added to the round trip", minimum=0, maximum=10),
        Parameter("corrupt", 0.0, "share of packets damaged, each way", minimum=0, maximum=1),
        Parameter("second_vehicle", False, "another aircraft, inverted, shares the link"),
        Parameter("stuck", "none", "a frozen sensor", choices=("none", "gyro", "velocity")),
        Parameter("attitude_rate", 0.0, "most ATTITUDEs a second, whatever is asked", minimum=0),
        Parameter("nan", 0.0, "share of attitudes that are NaN", minimum=0, maximum=1),
        Parameter(
            "clock", 0.0, "seconds added to the autopilot's clock", minimum=-1e6, maximum=1e6
        ),
    )
}


class Conditions(dict[str, Any]):
    def __init__(self) -> None:
        super().__init__({name: row.default for name, row in CONDITIONS.items()})

    def set(self, **values: object) -> None:
        for name, value in values.items():
            if name not in CONDITIONS:
                raise InputError(f"{name!r:.40} is not one of {', '.join(CONDITIONS)}")
            self[name] = CONDITIONS[name].coerce(value)


class Channel:
    """One direction of the link."""

    def __init__(self, conditions: Conditions, draws: random.Random) -> None:
        self._conditions = conditions
        self._draws = draws
        self._in_flight: deque[tuple[float, bytes]] = deque()

    def put(self, now: float, packet: bytes) -> None:
        conditions, draws = self._conditions, self._draws
        if not packet or conditions["cut"] or draws.random() < conditions["loss"]:
            return
        if draws.random() < conditions["corrupt"]:
            damaged = bytearray(packet)
            damaged[draws.randrange(len(damaged))] ^= draws.randrange(1, 256)
            packet = bytes(damaged) + draws.randbytes(draws.randrange(16))
        self._in_flight.append((now + conditions["delay"] / 2, packet))

    def take(self, now: float) -> bytes:
        arrived = []
        while self._in_flight and self._in_flight[0][0] <= now + 1e-9:
            arrived.append(self._in_flight.popleft()[1])
        return b"".join(arrived)
