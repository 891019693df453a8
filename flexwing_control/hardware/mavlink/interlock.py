"""Which commands reach the servos, and when the servos are given back."""

import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from flexwing_control.control.flight.rate_meter import WINDOW, RateMeter
from flexwing_control.hardware.mavlink.calibration import Calibration
from flexwing_control.hardware.mavlink.vehicle import Vehicle
from flexwing_control.hardware.mavlink.wire import Message
from flexwing_control.signals import Command

FADE_IN = 0.3  # s from where the bar stood to the command, on taking the servos
LONGEST_RAMP = 1.5  # s, beyond command_timeout, for which a ramp to trim is followed
RELEASE_REPEATS = 5  # since one may be lost
SWITCH_TIMEOUT = 1.0  # s without RC_CHANNELS, after which a takeover might go unseen
SWITCH_DEBOUNCE = 0.3  # s after the switch goes high, for which ArduPlane still drops commands
FOLLOW_TIME = 1.0  # s within which the outputs must show what was sent
FOLLOW_TOLERANCE = 30  # µs
SLOWEST_RATE = 20.0  # Hz, of states and of commands
IGNORED = "the servo outputs do not follow the commands"
SWITCH_UNSEEN = "no RC_CHANNELS, so the takeover switch cannot be seen"


class ServoInterlock:
    """Sends each good command once and never repeats one, so the autopilot's timeout is live."""

    def __init__(
        self, settings: Mapping[str, Any], vehicle: Vehicle, send: Callable[[Message], None]
    ) -> None:
        self.bar: list[float] | None = None  # what was last sent, while the servos are held
        self.trim: Sequence[float] = settings["trim.bar"]
        self.pilot_override = False
        #: The fault of the link that forbids holding the servos, if there is one.
        self.barred = ""
        self.released_because, self.released_at = "no command yet", -math.inf
        self.sent = self.clipped = self.refused = 0
        self.refusal = ("", -math.inf)  # why a command was last refused, and when
        self._timeout: float = settings["command_timeout"]
        self._calibration = Calibration(settings)
        self._vehicle = vehicle
        self._send = send
        self._offered: dict[int, float] = {}  # when each unanswered state was measured, by stamp
        self._published: deque[int] = deque(
            maxlen=math.ceil(2 * (self._timeout + LONGEST_RAMP) * settings["rate"])
        )
        self._command_meter = RateMeter()
        self._states_in_window = 0
        self._slow_rate = 0.0
        self._heard_at = self._answered_at = self._sent_at = -math.inf
        self._taken_at = self._followed_at = -math.inf
        self._start: Sequence[float] = self.trim
        self._recent: deque[list[int]] = deque(maxlen=round(FOLLOW_TIME * settings["rate"] / 2) + 1)
        self._releases_due = 0

    def offer(self, measured_at: float, stamp_ns: int) -> None:
        """Note a published state. Only an answer to one of these moves the servos."""
        self._offered[stamp_ns] = measured_at
        self._published.append(stamp_ns)
        self._states_in_window += 1
        while measured_at - self._offered[oldest := next(iter(self._offered))] > self._timeout:
            del self._offered[oldest]

    def command(self, now: float, command: Command) -> None:
        self._heard_at = now
        if command.failsafe and self.bar is None:
            return  # the pilot already has the servos
        autopilot = self._vehicle.autopilot
        reason = self.obstacle(now) or self._flaw(now, command)
        if reason or autopilot is None:
            self.refused += 1
            self.refusal = (reason, now)
            return
        if self.bar is None:
            self._take(now)
        if not command.failsafe:
            self._measure_rate(now)
            self._answered_at = now
        for stamp_ns in [stamp for stamp in self._offered if stamp <= command.stamp_ns]:
            del self._offered[stamp_ns]

        wanted = [angle + trim for angle, trim in zip(command.bar, self.trim, strict=True)]
        bar = self._calibration.clip(wanted)
        self.clipped += bar != wanted
        if (share := (now - self._taken_at) / FADE_IN) < 1:
            bar = [old + share * (new - old) for old, new in zip(self._start, bar, strict=True)]
        pulses = self._calibration.pulses(bar)
        self._send(autopilot.command(pulses))
        self._recent.append(pulses)
        self.bar, self._sent_at = bar, now
        self.sent += 1
        if command.failsafe and not any(command.bar):
            self._release(now, "the controller let go")  # a bar held at trim flies nothing

    def retrim(self, now: float, trim: Sequence[float]) -> None:
        """Fade to a new trim, since commands on their way were meant for the old one."""
        self.trim = trim
        if self.bar is not None:
            self._start, self._taken_at = self.bar, now

    def watch(self, now: float) -> None:
        """Apply the release rules. Call this at least every 20 ms."""
        commanded = self.is_commanded(now)
        # A takeover stands until commands stop, so the controller cannot miss a brief one.
        self.pilot_override = bool(self.pilot_reason(now)) or (self.pilot_override and commanded)
        if self.bar is None:
            self._send_release()
        elif reason := self.obstacle(now):
            self._release(now, reason)
        elif now - self._sent_at > self._timeout:
            self._release(now, f"no good command for {self._timeout:g} s")
        elif self._outputs_match(now) and self._sticks_match():
            self._followed_at = now
        elif now - self._followed_at > FOLLOW_TIME:
            self._release(now, IGNORED)

    def close(self, now: float) -> None:
        if self.bar is not None:
            self._release(now, "the link was closed")
        for _ in range(self._releases_due):
            self._send_release()

    def obstacle(self, now: float) -> str:
        """Say why the servos may not be held now, if there is a reason."""
        vehicle = self._vehicle
        if now - vehicle.heard_at > self._timeout:
            return "the link is silent"
        if vehicle.autopilot is None:
            return "no heartbeat from a fixed-wing ArduPlane or PX4"
        if now - vehicle.switch_heard_at > SWITCH_TIMEOUT:
            return SWITCH_UNSEEN
        return self.pilot_reason(now) or (
            "the pilot took over" if self.pilot_override else self.barred
        )

    def is_commanded(self, now: float) -> bool:
        return now - self._heard_at <= self._timeout

    def slow_command_rate(self, now: float) -> float:
        """Return the commands' rate if they came too slowly until just now, and otherwise 0."""
        return self._slow_rate if now - self._answered_at <= self._timeout else 0.0

    @property
    def is_ignored(self) -> bool:
        """ArduPlane drops overrides in silence, so look for them on the outputs."""
        return self.bar is None and self.released_because == IGNORED

    def pilot_reason(self, now: float) -> str:
        """Say how the pilot has claimed the servos, if they have."""
        vehicle = self._vehicle
        if vehicle.autopilot and not vehicle.autopilot.in_manual(vehicle.heartbeat):
            return "the autopilot is not in MANUAL mode"
        is_low = vehicle.switch_heard_at > -math.inf and not vehicle.switch_high
        if is_low or now - vehicle.switch_raised_at < SWITCH_DEBOUNCE:
            return "the takeover switch gives the pilot control"
        return ""

    def _flaw(self, now: float, command: Command) -> str:
        if len(command.bar) != 2 or not all(map(math.isfinite, command.bar)):
            return "a command lacked a finite bar_pitch or bar_roll"
        if command.failsafe:  # it repeats the stamp of the last good state
            if command.stamp_ns not in self._published:
                return "a ramp to trim was meant for another link"
            endless = now - self._answered_at > self._timeout + LONGEST_RAMP
            return "the ramp to trim did not end" if endless else ""
        if now - self._offered.get(command.stamp_ns, -math.inf) > self._timeout:
            return "a command's stamp was not that of a recent, unanswered state"
        return ""

    def _measure_rate(self, now: float) -> None:
        if now - self._answered_at > WINDOW:  # engaged afresh
            self._command_meter, self._states_in_window, self._slow_rate = RateMeter(), 0, 0.0
        meter = self._command_meter
        if meter.completes_window(now):
            # If the states are slow too, that is the cause, and has a fault of its own.
            are_missed = meter.count < self._states_in_window / 2
            is_slow = are_missed and meter.usual_rate < SLOWEST_RATE
            self._slow_rate, self._states_in_window = meter.usual_rate if is_slow else 0.0, 0

    def _take(self, now: float) -> None:
        pulses = self._vehicle.pulses(now)
        self._start = self._calibration.angles(pulses) if pulses else self.trim
        self._taken_at = self._followed_at = now
        self._releases_due = 0
        self._recent.clear()

    def _outputs_match(self, now: float) -> bool:
        outputs = self._vehicle.pulses(now)
        return outputs is None or all(
            min(sent) - FOLLOW_TOLERANCE <= output <= max(sent) + FOLLOW_TOLERANCE
            for output, *sent in zip(outputs, *self._recent, strict=True)
        )

    def _sticks_match(self) -> bool:
        """Outputs pass if the pilot's sticks are merely near the commands. An echo is exact."""
        autopilot = self._vehicle.autopilot
        return not (autopilot and autopilot.echoes_commands) or self._vehicle.sticks in self._recent

    def _release(self, now: float, reason: str) -> None:
        self.bar, self.released_because, self.released_at = None, reason, now
        # States still flow, so the controller would believe that it flies, and later take over.
        self.pilot_override |= reason in (IGNORED, SWITCH_UNSEEN)
        self._releases_due = RELEASE_REPEATS
        if self._vehicle.autopilot and self._vehicle.autopilot.release_is_command:
            # Once the pilot has the servos, or is about to, it would snatch them back.
            self._releases_due = int(now - self._sent_at < self._timeout / 2)
        self._send_release()

    def _send_release(self) -> None:
        if self._releases_due and self._vehicle.autopilot:
            self._releases_due -= 1
            self._send(self._vehicle.autopilot.release(self._calibration.pulses(self.trim)))
