"""The MAVLink node, less ROS and less I/O. ``now`` is seconds on a steady clock."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from flexwing_control.control.flight.faults import Fault, Response
from flexwing_control.control.flight.link_status import LinkStatus, Movement
from flexwing_control.hardware.bar import BarEstimator
from flexwing_control.hardware.continuity import Continuity
from flexwing_control.hardware.mavlink import health
from flexwing_control.hardware.mavlink.calibration import Calibration
from flexwing_control.hardware.mavlink.clock import AutopilotClock
from flexwing_control.hardware.mavlink.interlock import ServoInterlock
from flexwing_control.hardware.mavlink.mode_switch import ModeSwitch
from flexwing_control.hardware.mavlink.oversight import Oversight
from flexwing_control.hardware.mavlink.vehicle import Reading, Vehicle
from flexwing_control.hardware.mavlink.wire import Codec, Message, mavlink, read_key
from flexwing_control.hardware.trim import Trimmer
from flexwing_control.signals import Sample

HEARTBEAT_PERIOD = 1.0  # s
CHECK_PERIOD = 0.1  # s between looks for faults


class MavlinkLink:
    """Give ``receive`` the port's bytes, or none, every 20 ms.

    Give ``interlock`` the commands, and ``oversight`` the controller's events.
    """

    def __init__(
        self, settings: Mapping[str, Any], write: Callable[[bytes], None], epoch_ns: int = 0
    ) -> None:
        self.settings = settings
        key = read_key(settings["signing_key_file"])
        self.codec = Codec(settings["system_id"], mavlink.MAV_COMP_ID_ONBOARD_COMPUTER, key)
        self.vehicle = Vehicle(settings)
        self.interlock = ServoInterlock(settings, self.vehicle, self.send)
        self.clock = AutopilotClock(1 / settings["rate"], settings["command_timeout"], epoch_ns)
        #: Is shown each message from our own vehicle.
        self.listener: Callable[[float, Message], None] | None = None
        self.trimmer = Trimmer(settings)
        self.continuity = Continuity()
        self.oversight = Oversight(settings, self.vehicle, self.interlock)
        self.published_at = -math.inf
        #: What the node around it has raised of late.
        self.node_error: str | None = None
        self.faults: dict[Fault, str] = {}
        self.obeys_faults = True
        self._write = write
        # A ground station shows only what comes from its vehicle's system id.
        self._voice = Codec(settings["vehicle_id"], mavlink.MAV_COMP_ID_ONBOARD_COMPUTER, key)
        self._mode_switch = ModeSwitch(settings)
        self._movement: Movement | None = None
        self._calibration = Calibration(settings)
        self._estimator = BarEstimator(settings)
        self._heartbeat_at = self._checked_at = -math.inf
        self._check(0.0)

    @property
    def status(self) -> LinkStatus:
        return LinkStatus(
            self.faults,
            self.trimmer.values,
            self.trimmer.is_captured,
            holding=self.interlock.bar is not None,
            switch=self._movement,
            withheld_velocity=self.continuity.withheld_velocity,
        )

    def receive(self, now: float, data: bytes) -> list[Sample]:
        """Return the states to publish, and do whatever has fallen due."""
        readings = []
        for message in self.codec.decode(data):
            readings += self.vehicle.hear(now, message)
            if self.vehicle.owns(message):
                self._hear(now, message)
        samples = [sample for reading in readings if (sample := self._sample(now, reading))]
        if samples:
            self.published_at = now
        if now - self._checked_at >= CHECK_PERIOD:
            self._check(now)
        self.interlock.watch(now)
        self._oversee(now)
        self._ask(now)
        return samples

    def close(self, now: float) -> None:
        """Release the servos. Go on calling ``receive`` while a fallback is pending."""
        self._oversee(now)
        self.interlock.close(now)
        self._oversee(now, is_closing=True)

    def send(self, message: Message) -> None:
        self._write(self.codec.encode(message))

    def transmitter_loss(self, now: float) -> str:
        """Return the sign by which the transmitter is seen to be lost, or "" if there is none."""
        return next(iter(self.vehicle.transmitter.signs_of_loss(now).values()), "")

    def capture_trim(self, now: float) -> str:
        values = self.trimmer.capture(now)
        self.interlock.retrim(now, self.trimmer.bar)
        self._check(now)
        return values

    def _hear(self, now: float, message: Message) -> None:
        kind = message.get_type()
        if kind == "RC_CHANNELS":
            if mode := self._mode_switch.hear(now, message, bool(self.transmitter_loss(now))):
                self._movement = Movement(mode, self.trimmer.stamp_ns)
        elif kind == "COMMAND_ACK":
            self.oversight.fallback.acknowledge(message)
        if self.listener:
            self.listener(now, message)

    def _oversee(self, now: float, is_closing: bool = False) -> None:
        if not self.obeys_faults:
            return  # a test on the bench is no flight
        self.oversight.watch(now, is_closing)
        if command := self.oversight.fallback.next_command(now):
            self.send(command)
        is_heard = now - self.vehicle.heard_at <= self.settings["command_timeout"]
        if is_heard and (line := self.oversight.texts.next_message(now)):
            self._write(self._voice.encode(line))

    def _check(self, now: float) -> None:
        self._checked_at = now
        faults = {it.fault: it.text for it in reversed(health.diagnose(self, now)) if it.fault}
        if self.node_error:
            faults[Fault.LINK_ERROR] = self.node_error
        if self.interlock.is_commanded(now):
            # A fault stands until commands stop, so the controller cannot miss a brief one.
            grave = {
                it: why for it, why in self.faults.items() if it.row.response is Response.HAND_BACK
            }
            faults = grave | faults
        self.faults = faults
        # A fault that only stops learning leaves the servos alone.
        bars = (why for it, why in faults.items() if it.row.response is not Response.STOP_LEARNING)
        self.interlock.barred = next(bars, "") if self.obeys_faults else ""

    def _sample(self, now: float, reading: Reading) -> Sample | None:
        stamp_ns = self.clock.stamp(now, reading.boot_ms)
        if stamp_ns is None:
            return None
        # The outputs are the better witness: they show the pilot, the delay and lost commands.
        pulses = reading.pulses
        self._estimator.drive(self._calibration.angles(pulses) if pulses else self.interlock.bar)
        self.interlock.offer(now - self.clock.delay, stamp_ns)
        cause = f"the wind stepped by {reading.wind_step:.1f} m/s" if reading.wind_step else ""
        state = self.continuity.smooth(now, stamp_ns, reading.state, cause)
        self.trimmer.doubt = (
            self.faults.get(Fault.GPS_LOST) or self.vehicle.wind.doubt or self.continuity.step
        )
        return self.trimmer.sample(now, stamp_ns, state, self._estimator.advance(stamp_ns))

    def _ask(self, now: float) -> None:
        if now - self._heartbeat_at >= HEARTBEAT_PERIOD:
            self._heartbeat_at = now
            self.send(
                mavlink.MAVLink_heartbeat_message(
                    mavlink.MAV_TYPE_ONBOARD_CONTROLLER, mavlink.MAV_AUTOPILOT_INVALID,
                    0, 0, mavlink.MAV_STATE_ACTIVE, 3,
                )
            )  # fmt: skip
        if autopilot := self.vehicle.autopilot:
            for request in (
                self.vehicle.streams.next_request(now),
                self.vehicle.echo.next_ping(now),
                *self.vehicle.parameters.next_requests(now, autopilot),
            ):
                if request:
                    self.send(request)
