"""The emulated autopilot: bytes in, one period of flight, bytes out."""

import copy
import math
import random
from collections.abc import Mapping
from typing import Any

from flexwing_control.aircraft.nonlinear import NonlinearGlider
from flexwing_control.errors import InputError
from flexwing_control.hardware.mavlink.calibration import Calibration
from flexwing_control.hardware.mavlink.wire import Codec, Message, mavlink, read_key
from flexwing_control.settings.table import Parameter
from flexwing_control.sim.emulator.faults import Channel, Conditions
from flexwing_control.sim.emulator.firmware import FIRMWARES
from flexwing_control.sim.emulator.pilot import ScriptedPilot
from flexwing_control.sim.emulator.telemetry import Telemetry


class EmulatedAutopilot:
    """``plant`` is plant_node's settings. ``wiring`` is mavlink_node's, and builds the aircraft
    that they describe: its id, key, channels and servos.

    With ``hold`` the glider hangs at its initial state until the link first takes the servos.
    """

    def __init__(
        self,
        plant: Mapping[str, Any],
        wiring: Mapping[str, Any],
        kind: str = "arduplane",
        pilot: str = "steady",
        hold: bool = False,
    ) -> None:
        self.glider = NonlinearGlider(plant)
        self.firmware = FIRMWARES[kind](wiring)
        self.conditions = Conditions()
        self.held = hold
        self.ticks = 0
        self.overridden = False  # whether the link, not the pilot, set the servos
        self.demand = [0.0, 0.0]  # on the servos, in rad from trim

        self._vehicle, self._trim = wiring["vehicle_id"], wiring["trim.bar"]
        self._calibration = Calibration(wiring)
        self.pulses = self._calibration.pulses(self._trim)
        dt, heading = self.glider.dt, self.glider.state[-1]
        self._pilot = ScriptedPilot(pilot, dt, heading, plant["seed"])
        draws = random.Random(plant["seed"])
        self._telemetry = Telemetry(self.glider, self.firmware, wiring, self.conditions, draws)
        self._uplink = Channel(self.conditions, draws)
        self._downlink = Channel(self.conditions, draws)
        key = read_key(wiring["signing_key_file"])
        self._codec = Codec(self._vehicle, mavlink.MAV_COMP_ID_AUTOPILOT1, key)
        self._neighbour = Codec(self._vehicle % 254 + 1, mavlink.MAV_COMP_ID_AUTOPILOT1, key)

    @property
    def time(self) -> float:
        return self.ticks * self.glider.dt

    def set_parameter(self, name: str, value: object) -> None:
        parameters = self.firmware.parameters
        if name not in parameters:
            raise InputError(f"{name!r:.40} is not one of {', '.join(parameters)}")
        row = Parameter(name, parameters[name], "", minimum=-1, maximum=1e6)
        parameters[name] = row.coerce(value)

    def receive(self, data: bytes) -> None:
        self._uplink.put(self.time, data)

    def step(self) -> bytes:
        """Obey what has arrived, fly one period, and return what is sent at its end."""
        for message in self._codec.decode(self._uplink.take(self.time)):
            self._obey(message)
        self._drive_servos()
        self.held = self.held and not self.overridden
        if not self.held:
            self.glider.step(self.demand)
        self.ticks += 1
        for message in self._telemetry.messages(self.time, self.pulses):
            if self.conditions["second_vehicle"]:
                self._downlink.put(self.time, self._neighbour.encode(_inverted(message)))
            self._send(message)
        return self._downlink.take(self.time)

    def _drive_servos(self) -> None:
        stick = self._pilot.fly(self.glider.state)
        sticks = self._calibration.pulses([a + b for a, b in zip(stick, self._trim, strict=True)])
        overrides = self.firmware.overrides(self.time, not self.conditions["takeover"])
        self.overridden = any(overrides)
        # Nothing limits an override here, so that a test would see one that went too far.
        self.pulses = [link or pilot for link, pilot in zip(overrides, sticks, strict=True)]
        angles = self._calibration.angles(self.pulses)
        self.demand = [angle - trim for angle, trim in zip(angles, self._trim, strict=True)]

    def _obey(self, message: Message) -> None:
        self.firmware.hear(self.time, message, not self.conditions["takeover"])
        kind = message.get_type()
        if getattr(message, "target_system", 0) not in (0, self._vehicle):
            return
        if kind == "COMMAND_LONG":
            self._send(mavlink.MAVLink_command_ack_message(message.command, self._result(message)))
        elif kind == "PARAM_REQUEST_READ" and message.param_id in self.firmware.parameters:
            self._send(self.firmware.parameter_message(message.param_id))
        elif kind == "TIMESYNC" and message.tc1 == 0:
            self._send(mavlink.MAVLink_timesync_message(round(self.time * 1e9) + 1, message.ts1))

    def _result(self, command: Message) -> int:
        if command.command != mavlink.MAV_CMD_SET_MESSAGE_INTERVAL:
            return int(mavlink.MAV_RESULT_UNSUPPORTED)
        granted = math.isfinite(command.param1 + command.param2) and self._telemetry.request(
            round(command.param1), command.param2
        )
        return int(mavlink.MAV_RESULT_ACCEPTED if granted else mavlink.MAV_RESULT_DENIED)

    def _send(self, message: Message) -> None:
        self._downlink.put(self.time, self._codec.encode(message))


def _inverted(message: Message) -> Message:
    other = copy.copy(message)
    if other.get_type() == "ATTITUDE":
        other.roll = math.pi
    return other
