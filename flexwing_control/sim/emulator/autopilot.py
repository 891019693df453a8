"""The emulated autopilot: bytes in, one period of flight, bytes out."""

import copy
import math
import random
import re
from collections import deque
from collections.abc import Mapping
from typing import Any

from flexwing_control.aircraft.nonlinear import NonlinearGlider
from flexwing_control.errors import InputError
from flexwing_control.hardware.mavlink.calibration import Calibration
from flexwing_control.hardware.mavlink.wire import Codec, Message, mavlink, read_key
from flexwing_control.settings.table import Parameter
from flexwing_control.sim.emulator.estimator import Estimator
from flexwing_control.sim.emulator.faults import Channel, Conditions
from flexwing_control.sim.emulator.firmware import FIRMWARES
from flexwing_control.sim.emulator.firmware.base import MANUAL
from flexwing_control.sim.emulator.pilot import ScriptedPilot
from flexwing_control.sim.emulator.radio import Radio
from flexwing_control.sim.emulator.schedule import Schedule
from flexwing_control.sim.emulator.stabiliser import steering
from flexwing_control.sim.emulator.streams import Streams
from flexwing_control.sim.emulator.telemetry import Telemetry

TEXT_LENGTH = 50  # of a STATUSTEXT; a longer text goes in pieces
PULSE_PARAMETER = re.compile(r"(RC|SERVO)\d+_(MIN|TRIM|MAX)|PWM_\w+_(MIN|MAX)\d+")
PULSE_LIMITS = (800, 2200)  # µs
#: The bar that a stick held by the ``stick`` condition asks for, in rad.
HELD_STICKS = {
    "centred": (0, 0),
    "back": (0.3, 0),
    "forward": (-0.3, 0),
    "right": (0, 0.3),
    "left": (0, -0.3),
}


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
        self.conditions = conditions = Conditions()
        conditions.set(
            moving_channel=wiring["transmitter.moving_channel"],
            switch_channel=wiring["mode_channel"],
        )
        self.firmware = FIRMWARES[kind](wiring, conditions)
        self.held = hold
        self.ticks = 0
        self.overridden = False  # whether the link, not the pilot, set the servos
        self.demand = [0.0, 0.0]  # on the servos, in rad from trim
        self.status_texts: list[Message] = []  # that it has heard, and would pass on
        self.refused_requests = 0  # for a rate

        self._vehicle, self._trim = wiring["vehicle_id"], wiring["trim.bar"]
        self._calibration = Calibration(wiring)
        self.pulses = self._calibration.pulses(self._trim)
        dt, heading = self.glider.dt, self.glider.state[-1]
        self._pilot = ScriptedPilot(pilot, dt, heading, plant["seed"])
        draws = random.Random(plant["seed"])
        self._radio = Radio(wiring, conditions)
        periods = int(round(self.firmware.output_delay / dt, 9))
        self._coming_pulses = deque([self.pulses] * periods)
        self._pulse_train = Schedule()
        self._estimator = Estimator(self.glider, self.firmware, conditions)
        self._telemetry = Telemetry(self._estimator, self.firmware, wiring, conditions, draws)
        self._streams = Streams(self._telemetry.makers, self.firmware, conditions, dt)
        self._uplink, self._downlink = Channel(conditions, draws), Channel(conditions, draws)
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
        least, most = PULSE_LIMITS if PULSE_PARAMETER.fullmatch(name) else (-1e6, 1e6)
        row = Parameter(name, parameters[name], "", minimum=least, maximum=most)
        parameters[name] = row.coerce(value)

    def receive(self, data: bytes) -> None:
        self._uplink.put(self.time, data)

    def step(self) -> bytes:
        """Obey what has arrived, fly one period, and return what is sent at its end."""
        firmware, mode = self.firmware, self.firmware.mode
        if self.conditions["manual"] != (mode == MANUAL):
            firmware.set_mode(MANUAL if self.conditions["manual"] else firmware.assisted_mode)
        for message in self._codec.decode(self._uplink.take(self.time)):
            self._obey(message)
        self._drive_servos()
        self.held = self.held and not self.overridden
        if not self.held:
            self.glider.step(self.demand)
        self.ticks += 1
        self._report(mode_has_changed=firmware.mode != mode)
        return self._downlink.take(self.time)

    def _drive_servos(self) -> None:
        firmware, glider, now = self.firmware, self.glider, self.time
        stick = HELD_STICKS.get(self.conditions["stick"], self._pilot.fly(glider.state))
        sticks = self._calibration.pulses([a + b for a, b in zip(stick, self._trim, strict=True)])
        firmware.read_radio(now, self._radio.frame(now, sticks))
        self.overridden = firmware.overridden
        demands = steering(firmware.mode, glider.state, glider.position)
        self._coming_pulses.append(firmware.pulses(now, demands))
        self.pulses = self._coming_pulses.popleft()
        if self._pulse_train.is_due(now, firmware.pulse_rate, self.conditions["pulse_phase"]):
            angles = self._calibration.angles(self.pulses)
            self.demand = [  # a servo that gets no pulse stays where it is
                angles[servo] - self._trim[servo] if pulse else self.demand[servo]
                for servo, pulse in enumerate(self.pulses)
            ]

    def _report(self, mode_has_changed: bool) -> None:
        self._estimator.update(self.ticks)
        self._telemetry.pulses = self.pulses
        names = self._streams.due(self.time)
        if mode_has_changed and "HEARTBEAT" not in names:
            names.insert(0, "HEARTBEAT")
        for name in names:
            for message in self._telemetry.makers[name]():
                if self.conditions["second_vehicle"]:
                    self._downlink.put(self.time, self._neighbour.encode(_inverted(message)))
                self._send(message)

    def _obey(self, message: Message) -> None:
        self.firmware.hear(self.time, message)
        kind = message.get_type()
        if getattr(message, "target_system", 0) not in (0, self._vehicle):
            return
        if kind == "COMMAND_LONG":
            self._send(mavlink.MAVLink_command_ack_message(message.command, self._result(message)))
        elif kind == "PARAM_REQUEST_READ" and message.param_id in self.firmware.parameters:
            self._send(self.firmware.parameter_message(message.param_id))
        elif kind == "TIMESYNC" and message.tc1 == 0:
            self._send(mavlink.MAVLink_timesync_message(round(self.time * 1e9) + 1, message.ts1))
        elif kind == "STATUSTEXT":
            self.status_texts.append(message)

    def _result(self, command: Message) -> int:
        obey = {
            mavlink.MAV_CMD_SET_MESSAGE_INTERVAL: self._set_interval,
            mavlink.MAV_CMD_REQUEST_MESSAGE: self._send_once,
            mavlink.MAV_CMD_DO_SET_MODE: self._set_mode,
        }.get(command.command)
        if obey is None:
            return int(mavlink.MAV_RESULT_UNSUPPORTED)
        is_done = math.isfinite(command.param1 + command.param2 + command.param3) and obey(command)
        return int(mavlink.MAV_RESULT_ACCEPTED if is_done else mavlink.MAV_RESULT_DENIED)

    def _set_interval(self, command: Message) -> bool:
        name = self._streams.names.get(round(command.param1))
        if name and self._streams.request(name, command.param2):
            return True
        self.refused_requests += 1
        if name and self.firmware.kind == mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA:
            self._say(f"{name} cannot be streamed as fast as was asked, at this loop rate")
        return False

    def _send_once(self, command: Message) -> bool:
        number = round(command.param1)
        if number == mavlink.MAVLINK_MSG_ID_AUTOPILOT_VERSION:
            self._send(self._telemetry.version())
        elif number in self._streams.names:
            for message in self._telemetry.makers[self._streams.names[number]]():
                self._send(message)
        else:
            return False
        return True

    def _set_mode(self, command: Message) -> bool:
        names = {number: name for name, number in self.firmware.modes.items()}
        mode = names.get(self.firmware.mode_asked_by(command))
        if mode is None or not round(command.param1) & mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED:
            return False
        self.firmware.set_mode(mode)
        return True

    def _say(self, text: str) -> None:
        identity = self.refused_requests % 65535 + 1
        for piece, start in enumerate(range(0, len(text), TEXT_LENGTH)):
            words = text[start : start + TEXT_LENGTH].encode()
            self._send(
                mavlink.MAVLink_statustext_message(
                    mavlink.MAV_SEVERITY_INFO, words, identity, piece
                )
            )

    def _send(self, message: Message) -> None:
        self._downlink.put(self.time, self._codec.encode(message))


def _inverted(message: Message) -> Message:
    other = copy.copy(message)
    if other.get_type() == "ATTITUDE":
        other.roll = math.pi
    return other
