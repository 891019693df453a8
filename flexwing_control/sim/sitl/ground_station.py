"""A ground station on a port of its own, which arms the firmware and hears what it says."""

from collections import deque

from flexwing_control.hardware.mavlink.parameter_poll import parameter_request
from flexwing_control.hardware.mavlink.wire import SIGNING_EPOCH, Codec, Message, mavlink
from flexwing_control.sim.sitl.simulator import START_TIME, SerialPort

SYSTEM_ID = 254  # not the link's, whose silence the firmware must be able to notice
MOST_TEXTS = 1000


class GroundStation:
    def __init__(self, port: SerialPort, vehicle: int) -> None:
        self.heartbeat: Message | None = None
        self.status_texts: deque[str] = deque(maxlen=MOST_TEXTS)
        self.parameters: dict[str, float] = {}  # those that it has been told
        self.version = ""  # such as "ArduPlane V4.6.0 (0123abcd)"
        self.failsafe = False  # the firmware's own, for want of RC
        self._port, self._vehicle = port, vehicle
        self._codec = Codec(SYSTEM_ID, mavlink.MAV_COMP_ID_MISSIONPLANNER)

    @property
    def is_armed(self) -> bool:
        return bool(
            self.heartbeat and self.heartbeat.base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED
        )

    def listen(self) -> None:
        if data := self._port.read():
            for message in self._codec.decode(data):
                self._hear(message)

    def command(self, command: int, *values: float) -> None:
        padded = [*values, *[0.0] * (7 - len(values))]
        self._send(mavlink.MAVLink_command_long_message(self._vehicle, 1, command, 0, *padded))

    def set_mode(self, is_manual: bool) -> None:
        mode = mavlink.PLANE_MODE_MANUAL if is_manual else mavlink.PLANE_MODE_FLY_BY_WIRE_A
        self.command(mavlink.MAV_CMD_DO_SET_MODE, mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED, mode)

    def set_parameter(self, name: str, value: float) -> None:
        kind = mavlink.MAV_PARAM_TYPE_REAL32
        self._send(mavlink.MAVLink_param_set_message(self._vehicle, 1, name.encode(), value, kind))

    def ask_for_parameter(self, name: str) -> None:
        self._send(parameter_request(self._vehicle, name))

    def give_key(self, key: bytes) -> None:
        stamp = (START_TIME - SIGNING_EPOCH) * 100_000
        self._send(mavlink.MAVLink_setup_signing_message(self._vehicle, 1, key, stamp))

    def _send(self, message: Message) -> None:
        self._port.write(self._codec.encode(message))

    def _hear(self, message: Message) -> None:
        kind = message.get_type()
        if kind == "HEARTBEAT" and message.autopilot == mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA:
            self.heartbeat = message
        elif kind == "PARAM_VALUE":
            self.parameters[message.param_id] = message.param_value
        elif kind == "STATUSTEXT":
            text: str = message.text
            self.status_texts.append(text)
            if text.startswith("ArduPlane V"):
                self.version = text
            elif text.startswith("Throttle failsafe"):
                self.failsafe = text.endswith("on")
