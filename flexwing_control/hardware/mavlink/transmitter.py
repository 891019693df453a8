"""The signs that the pilot's transmitter is lost.

Both autopilots take our commands for the pilot's, so neither misses the transmitter while the link
flies. The link has to notice for them, and fall silent so that their own failsafe can begin.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from flexwing_control.control.flight.faults import Fault
from flexwing_control.hardware.mavlink.autopilots import FailsafeThrottle
from flexwing_control.hardware.mavlink.wire import Message, mavlink

SWITCH_HIGH = range(1801, 2200)  # µs, as ArduPilot reads a switch
UNKNOWN_RSSI = 255  # which is also how PX4's -1 arrives
WEAK_TIME = 0.3  # s, so that one faded frame ends no flight
#: In s. ArduPlane's failsafe takes 1.2 s from the release, and the two must stay under 2 s.
STILL_TIME = 0.5
LEAST_STILL_REPORTS = 5  # so that lost reports do not pass for a still channel
LEAST_MOVEMENT = 20  # µs, well above a receiver's jitter
OLDEST_REPORT = 1.0  # s, after which a report says nothing of the transmitter


def channel_pulse(channels: Message, number: int) -> int:
    """Return 0, as for no pulse, if there is no such channel."""
    return int(getattr(channels, f"chan{number}_raw", 0))


class Transmitter:
    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.throttle = FailsafeThrottle()
        self._least_rssi: int = settings["transmitter.least_rssi"]
        self._moving_channel: int = settings["transmitter.moving_channel"]
        self._takeover_channel: int = settings["takeover_channel"]
        self._heard_at = -math.inf
        self._failsafe = ""  # how the channels show the receiver's failsafe
        self._missed_at = -math.inf  # when the autopilot last said that it has no RC input
        self._rssi = UNKNOWN_RSSI
        self._has_rssi = False
        self._weak_since = math.inf
        self._resting_pulse, self._moved_at, self._still_reports = -math.inf, 0.0, 0
        self._resting_sticks: Sequence[int] = (0, 0)
        self._steered_at = -math.inf

    def hear_channels(self, now: float, channels: Message, sticks: Sequence[int]) -> None:
        self._heard_at = now
        if math.dist(sticks, self._resting_sticks) >= LEAST_MOVEMENT:
            self._resting_sticks, self._steered_at = sticks, now
        self._failsafe = self._failsafe_in(channels)
        self._rssi = channels.rssi
        self._has_rssi |= self._rssi != UNKNOWN_RSSI
        strength = 0 if self._rssi == UNKNOWN_RSSI else self._rssi
        is_weak = self._has_rssi and strength < self._least_rssi
        self._weak_since = min(self._weak_since, now) if is_weak else math.inf
        if self._moving_channel:
            pulse = channel_pulse(channels, self._moving_channel)
            self._still_reports += 1
            if abs(pulse - self._resting_pulse) >= LEAST_MOVEMENT:
                self._resting_pulse, self._moved_at, self._still_reports = pulse, now, 0

    def hear_status(self, now: float, status: Message) -> None:
        """Take a SYS_STATUS."""
        failed = status.onboard_control_sensors_enabled & ~status.onboard_control_sensors_health
        self._missed_at = now if failed & mavlink.MAV_SYS_STATUS_SENSOR_RC_RECEIVER else -math.inf

    def signs_of_loss(self, now: float) -> dict[Fault, str]:
        signs = {}
        if now - self._missed_at < OLDEST_REPORT:
            signs[Fault.RECEIVER_FAILSAFE] = "the autopilot reports no RC input"
        if now - self._heard_at > OLDEST_REPORT:
            return signs
        if self._failsafe:
            signs[Fault.RECEIVER_FAILSAFE] = self._failsafe
        if self._heard_at - self._weak_since >= WEAK_TIME:
            signs[Fault.WEAK_SIGNAL] = (
                "RSSI is no longer reported"
                if self._rssi == UNKNOWN_RSSI
                else f"RSSI is {self._rssi}, below transmitter.least_rssi"
            )
        is_still = self._heard_at - self._moved_at > STILL_TIME
        if is_still and self._still_reports >= LEAST_STILL_REPORTS:
            signs[Fault.FROZEN_CHANNEL] = f"channel {self._moving_channel} has stopped moving"
        return signs

    def is_feigning_a_pilot(self, now: float) -> bool:
        """Whether it is lost, yet the receiver sends channels that the autopilot takes as good.

        A low takeover switch is then the receiver's failsafe. Sticks that move would disprove it.
        """
        signs = self.signs_of_loss(now)
        is_unsteered = now - self._steered_at > STILL_TIME
        return is_unsteered and bool(signs) and Fault.RECEIVER_FAILSAFE not in signs

    def _failsafe_in(self, channels: Message) -> str:
        if channels.chancount == 0:
            return "the receiver gives no channels"
        is_low = channel_pulse(channels, self._takeover_channel) not in SWITCH_HIGH
        if is_low and channel_pulse(channels, self.throttle.channel) in self.throttle.pulses:
            return "the receiver sends its failsafe values"
        return ""
