"""What our own vehicle says: its mode, its switch, its servos and its state."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from flexwing_control.hardware.frames import ned_to_body, state_vector
from flexwing_control.hardware.mavlink.autopilots import Autopilot, identify
from flexwing_control.hardware.mavlink.echo import Echo
from flexwing_control.hardware.mavlink.parameter_poll import ParameterPoll
from flexwing_control.hardware.mavlink.streams import Streams
from flexwing_control.hardware.mavlink.transmitter import SWITCH_HIGH, Transmitter, channel_pulse
from flexwing_control.hardware.mavlink.wind import WindEstimate
from flexwing_control.hardware.mavlink.wire import Message, mavlink
from flexwing_control.signals import wrap_angle

OLDEST_VELOCITY = 0.15  # s before an attitude, for the two to make a state
REBOOT_TIME = 1.0  # s of silence in which the autopilot may have restarted with new parameters


class Reading(NamedTuple):
    boot_ms: int
    state: list[float]  # absolute, and relative to the air
    pulses: list[int] | None  # on the two servo outputs by then
    wind_step: float = 0.0  # m/s by which the wind in use has just jumped


class Vehicle:
    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.heartbeat: Message | None = None
        self.autopilot: Autopilot | None = None
        self.streams = Streams(settings["vehicle_id"], settings["rate"])
        self.wind = WindEstimate()
        self.echo = Echo()
        self.transmitter = Transmitter(settings)
        self.parameters = ParameterPoll(settings["vehicle_id"])
        self.others: set[int] = set()  # the other systems on the link
        self.other_components: set[int] = set()  # of our own system
        self.attitude: Message | None = None
        self.switch_high = False
        self.switch_raised_at = -math.inf  # unless it was high from the first
        self.sticks: list[int] = []  # the two RC inputs that commands override
        self.place: tuple[float, float] | None = None  # m north and east
        self.heard_at = self.switch_heard_at = self.heartbeat_at = -math.inf
        self.outputs_heard_at = self.fixless_at = -math.inf
        self.met_at = math.inf  # the first heartbeat
        self.defect = ("", -math.inf)  # why an attitude last made no state, and when
        self._settings = settings
        self._outputs = [f"servo{output:.0f}_raw" for output in settings["servo.output"]]
        self._same_instant_ms: float = 500 / settings["rate"]
        self._pulses: list[int] | None = None
        self._position: Message | None = None
        self._velocity = (0.0, 0.0, 0.0)
        self._velocity_changed_at = 0.0
        self._velocity_follows = False  # whether it comes just after the attitude of its instant
        self._waiting: Message | None = None

    def owns(self, message: Message) -> bool:
        """A gimbal or a camera shares the vehicle's id, and may send an attitude of its own."""
        return bool(
            message.get_srcSystem() == self._settings["vehicle_id"]
            and message.get_srcComponent() == mavlink.MAV_COMP_ID_AUTOPILOT1
        )

    def pulses(self, now: float) -> list[int] | None:
        fresh = now - self.outputs_heard_at <= self._settings["command_timeout"]
        return self._pulses if fresh else None

    def hear(self, now: float, message: Message) -> list[Reading]:
        """Take any message on the link, and return the states that it completes."""
        if not self.owns(message):
            if message.get_srcSystem() != self._settings["vehicle_id"]:
                self.others.add(message.get_srcSystem())
            else:
                self.other_components.add(message.get_srcComponent())
            return []
        kind = message.get_type()
        if now - self.heard_at > REBOOT_TIME:
            self.streams.forget_refusals()
        self.heard_at = now
        if kind == "SERVO_OUTPUT_RAW" and message.port != self._settings["servo.bank"]:
            return []
        self.streams.count(now, kind)
        if kind == "ATTITUDE":
            return self._hear_attitude(now, message)
        if kind == "LOCAL_POSITION_NED":
            return self._hear_position(now, message)
        if kind == "SERVO_OUTPUT_RAW":
            pulses = [getattr(message, output) for output in self._outputs]
            self._pulses = pulses if all(pulses) else None
            if self._pulses:
                self.outputs_heard_at = now
        elif kind == "RC_CHANNELS":
            self._hear_channels(now, message)
        elif kind == "SYS_STATUS":
            self.transmitter.hear_status(now, message)
            self.wind.hear(now, message)
        elif kind == "GPS_RAW_INT" and message.fix_type < mavlink.GPS_FIX_TYPE_3D_FIX:
            self.fixless_at = now
        elif kind == "PARAM_VALUE" and self.autopilot:
            self.parameters.hear(message, self.autopilot)
            self.transmitter.throttle = self.autopilot.failsafe_throttle(self.parameters.values)
        elif kind in ("WIND", "WIND_COV", "VFR_HUD"):
            self.wind.hear(now, message)
        elif kind == "TIMESYNC":
            self.echo.hear(now, message)
        elif kind == "COMMAND_ACK":
            self.streams.acknowledge(message)
        elif kind == "HEARTBEAT":
            self.heartbeat, self.autopilot = message, identify(message, self._settings)
            self.met_at, self.heartbeat_at = min(self.met_at, now), now
            if self.autopilot:
                self.streams.want_wind(self.autopilot.wind_stream)
        return []

    def _hear_channels(self, now: float, channels: Message) -> None:
        is_high = channel_pulse(channels, self._settings["takeover_channel"]) in SWITCH_HIGH
        if is_high and not self.switch_high and self.switch_heard_at > -math.inf:
            self.switch_raised_at = now
        self.switch_high, self.switch_heard_at = is_high, now
        self.sticks = [channel_pulse(channels, int(it)) for it in self._settings["servo.channel"]]
        self.transmitter.hear_channels(now, channels, self.sticks)

    def _hear_attitude(self, now: float, attitude: Message) -> list[Reading]:
        readings = self._complete(now)  # its velocity was lost: the one before will do
        self.attitude = self._waiting = attitude
        if not self._velocity_follows or self._same_instant():
            readings += self._complete(now)
        return readings

    def _hear_position(self, now: float, position: Message) -> list[Reading]:
        self._position = position
        self.place = (position.x, position.y) if math.isfinite(position.x + position.y) else None
        velocity = (position.vx, position.vy, position.vz)
        if velocity != self._velocity:
            self._velocity, self._velocity_changed_at = velocity, now
        self._velocity_follows = self._same_instant()
        return self._complete(now)

    def _same_instant(self) -> bool:
        return self._velocity_age_ms(self.attitude) < self._same_instant_ms

    def _velocity_age_ms(self, attitude: Message | None) -> float:
        if attitude is None or self._position is None:
            return math.inf
        return float(abs(attitude.time_boot_ms - self._position.time_boot_ms))

    def _complete(self, now: float) -> list[Reading]:
        message, self._waiting = self._waiting, None
        if message is None:
            return []
        rates = (message.rollspeed, message.pitchspeed, message.yawspeed)
        if not math.isfinite(message.roll + message.pitch + message.yaw + sum(rates)):
            return self._drop(now, "ATTITUDE is not finite")
        if self._velocity_age_ms(message) > 1000 * OLDEST_VELOCITY:
            return self._drop(now, "LOCAL_POSITION_NED is missing or slow; is there a GPS fix?")
        if self.place is None or not math.isfinite(sum(self._velocity)):
            return self._drop(now, "LOCAL_POSITION_NED is not finite")
        # The controller cannot see this: turned into body axes, a stuck velocity still varies.
        if 0 < self._settings["stuck_time"] < now - self._velocity_changed_at:
            return self._drop(now, "the velocity in LOCAL_POSITION_NED is stuck")
        pitch_trim = self.autopilot.pitch_trim(self.parameters.values) if self.autopilot else 0.0
        attitude = (message.roll, message.pitch + pitch_trim, wrap_angle(message.yaw))
        velocity = ned_to_body(attitude, self.wind.through_air(now, self._velocity, message.yaw))
        state = state_vector(velocity, rates, attitude)
        return [Reading(message.time_boot_ms, state, self.pulses(now), self.wind.step)]

    def _drop(self, now: float, reason: str) -> list[Reading]:
        self.defect = (reason, now)
        return []
