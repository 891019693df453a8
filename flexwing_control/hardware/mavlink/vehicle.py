"""What our own vehicle says: its mode, its switch, its servos and its state."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from flexwing_control.hardware.frames import ned_to_body, state_vector
from flexwing_control.hardware.mavlink.autopilots import Autopilot, identify
from flexwing_control.hardware.mavlink.echo import Echo
from flexwing_control.hardware.mavlink.streams import Streams
from flexwing_control.hardware.mavlink.transmitter import SWITCH_HIGH, Transmitter
from flexwing_control.hardware.mavlink.wind import WindEstimate
from flexwing_control.hardware.mavlink.wire import Message, mavlink
from flexwing_control.signals import wrap_angle

OLDEST_VELOCITY = 0.15  # s before an attitude, for the two to make a state


class Reading(NamedTuple):
    boot_ms: int
    state: list[float]  # absolute, and relative to the air
    pulses: list[int] | None  # on the two servo outputs by then


class Vehicle:
    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.heartbeat: Message | None = None
        self.autopilot: Autopilot | None = None
        self.streams = Streams(settings["vehicle_id"], settings["rate"])
        self.wind = WindEstimate()
        self.echo = Echo()
        self.transmitter = Transmitter(settings)
        self.others: set[int] = set()  # the other systems on the link
        self.other_components: set[int] = set()  # of our own system
        self.attitude: Message | None = None
        self.switch_high = False
        self.heard_at = self.switch_heard_at = -math.inf
        self.met_at = math.inf  # the first heartbeat
        self.defect = ("", -math.inf)  # why an attitude last made no state, and when
        self._settings = settings
        self._outputs = [f"servo{output:.0f}_raw" for output in settings["servo.output"]]
        self._switch = f"chan{settings['takeover_channel']}_raw"
        self._same_instant_ms: float = 500 / settings["rate"]
        self._pulses: list[int] | None = None
        self._pulses_at = -math.inf
        self._position: Message | None = None
        self._velocity = (0.0, 0.0, 0.0)
        self._velocity_changed_at = 0.0
        self._velocity_follows = False  # whether it comes just after the attitude of its instant
        self._waiting: Message | None = None
        self._has_flown = False

    def owns(self, message: Message) -> bool:
        """A gimbal or a camera shares the vehicle's id, and may send an attitude of its own."""
        return bool(
            message.get_srcSystem() == self._settings["vehicle_id"]
            and message.get_srcComponent() == mavlink.MAV_COMP_ID_AUTOPILOT1
        )

    def pulses(self, now: float) -> list[int] | None:
        fresh = now - self._pulses_at <= self._settings["command_timeout"]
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
        self.heard_at = now
        self.streams.count(now, kind)
        if kind == "ATTITUDE":
            return self._hear_attitude(now, message)
        if kind == "LOCAL_POSITION_NED":
            return self._hear_position(now, message)
        if kind == "SERVO_OUTPUT_RAW" and message.port == 0:
            pulses = [getattr(message, output) for output in self._outputs]
            self._pulses, self._pulses_at = (pulses if all(pulses) else None), now
        elif kind == "RC_CHANNELS":
            self.switch_high = getattr(message, self._switch) in SWITCH_HIGH
            self.switch_heard_at = now
            self.transmitter.hear_channels(now, message)
        elif kind == "SYS_STATUS":
            self.transmitter.hear_status(now, message)
        elif kind in ("WIND", "WIND_COV", "VFR_HUD"):
            self.wind.hear(now, message)
        elif kind == "TIMESYNC":
            self.echo.hear(now, message)
        elif kind == "COMMAND_ACK":
            self.streams.acknowledge(message)
        elif kind == "HEARTBEAT":
            self.heartbeat, self.autopilot = message, identify(message, self._settings)
            self.met_at = min(self.met_at, now)
            if self.autopilot:
                self.streams.want_wind(self.autopilot.wind_stream)
        return []

    def _hear_attitude(self, now: float, attitude: Message) -> list[Reading]:
        readings = self._complete(now)  # its velocity was lost: the one before will do
        self.attitude = self._waiting = attitude
        if not self._velocity_follows or self._same_instant():
            readings += self._complete(now)
        return readings

    def _hear_position(self, now: float, position: Message) -> list[Reading]:
        self._position = position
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
        if not math.isfinite(sum(self._velocity)):
            return self._drop(now, "LOCAL_POSITION_NED is not finite")
        # The controller cannot see this: turned into body axes, a stuck velocity still varies.
        if 0 < self._settings["stuck_time"] < now - self._velocity_changed_at:
            return self._drop(now, "the velocity in LOCAL_POSITION_NED is stuck")
        attitude = (message.roll, message.pitch, wrap_angle(message.yaw))
        flew_without_wind = self._has_flown and self.wind.source == "none"
        velocity = ned_to_body(attitude, self.wind.through_air(now, self._velocity, message.yaw))
        if flew_without_wind and self.wind.source != "none":
            return []  # the first wind is a step in the state; a gap keeps it from the learner
        self._has_flown = True
        state = state_vector(velocity, rates, attitude)
        return [Reading(message.time_boot_ms, state, self.pulses(now))]

    def _drop(self, now: float, reason: str) -> list[Reading]:
        self.defect = (reason, now)
        return []
