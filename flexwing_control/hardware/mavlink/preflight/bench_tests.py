"""The checks that must be tried, with someone at the aircraft. Run ``Preflight.check`` first."""

from collections.abc import Iterator
from typing import Protocol

from flexwing_control.hardware.mavlink.calibration import Calibration
from flexwing_control.hardware.mavlink.health import ERROR, OK, WARN, Finding
from flexwing_control.hardware.mavlink.interlock import SWITCH_UNSEEN
from flexwing_control.hardware.mavlink.parameter_checks import Bearing
from flexwing_control.hardware.mavlink.preflight.checks import Preflight
from flexwing_control.hardware.mavlink.wire import mavlink
from flexwing_control.signals import BAR_JOINTS

TEST_SHARE = 0.2  # of each servo's travel, by which the link moves it
TEST_TIME = 1.0  # s at each position
TEST_TOLERANCE = 10  # µs
STICK_SHARE = 0.3  # of the travel, beyond which a stick counts as held
PATIENCE = 30.0  # s for the operator to do or answer something
FAILSAFE_WAIT = 5.0  # s
LONGEST_UNANSWERED = 1.0  # s; a little later, an ArduPlane that hears nobody starts its failsafe
#: In s from the link's letting go. The slowest sign of a loss takes 0.5 s more, which makes 2 s.
PROMPT_FAILSAFE = 1.5
EFFECTS = (("nose up", "nose down"), ("a right turn", "a left turn"))
STICKS = ("back", "right")


class Operator(Protocol):
    def tell(self, line: str) -> None: ...

    def answer(self) -> bool | None:
        """Return the next yes or no, or None at once if there is none yet."""


class BenchTests:
    def __init__(self, preflight: Preflight, operator: Operator) -> None:
        self._session, self._mend_first = preflight.session, preflight.mend_first
        self._link = preflight.session.link
        self._operator = operator
        self._calibration = Calibration(self._link.settings)
        self._travels: list[float] = self._link.settings["servo.travel"]

    def move_servos(self) -> list[Finding]:
        """Move each servo a little either way, and look for that on the outputs."""
        if obstacle := self._link.interlock.obstacle(self._session.now):
            return [Finding("movement", ERROR, f"the servos were not moved: {obstacle}")]
        try:
            return list(self._moves())
        finally:
            self._link.interlock.close(self._session.now)

    def sticks(self) -> list[Finding]:
        """See that a stick moves the bar the right way, by the outputs and by the operator's eye.

        That proves servo.direction. The autopilot's reversal has been checked against it, so its
        own failsafe then steers the right way too.
        """
        vehicle = self._link.vehicle
        obstacle = self._mend_first(Bearing.PULSES, Bearing.DIRECTION)
        if not (vehicle.autopilot and vehicle.autopilot.in_manual(vehicle.heartbeat)):
            obstacle = "no autopilot is in MANUAL mode"
        if obstacle:
            return [Finding("sticks", ERROR, f"the sticks were not tried: {obstacle}")]
        return [Finding("sticks", *self._stick(servo)) for servo in range(len(STICKS))]

    def transmitter_off(self) -> list[Finding]:
        """Lose the transmitter while the link holds the servos, as would happen in flight."""
        try:
            level, text = self._lose_transmitter()
        finally:
            self._link.interlock.close(self._session.now)
        return [Finding("transmitter off", level, text)]

    def _moves(self) -> Iterator[Finding]:
        for servo, travel in enumerate(self._travels):
            for sign, effect in zip((1, -1), EFFECTS[servo], strict=True):
                bar = [0.0, 0.0]
                bar[servo] = sign * TEST_SHARE * travel
                move = f"{BAR_JOINTS[servo]} {bar[servo]:+.2f} rad"
                self._operator.tell(f"{move}: the bar should now command {effect}")
                mismatch = self._hold(bar)
                text = f"{move}: {mismatch or 'the outputs follow'}"
                yield Finding("movement", ERROR if mismatch else OK, text)

    def _hold(self, bar: list[float]) -> str:
        """Hold the bar for a while, and say why the outputs do not show it, if they do not."""
        session, interlock = self._session, self._link.interlock
        for _ in session.holding(bar, TEST_TIME):
            pass
        absolute = [angle + trim for angle, trim in zip(bar, interlock.trim, strict=True)]
        sent, seen = self._calibration.pulses(absolute), self._link.vehicle.pulses(session.now)
        if (obstacle := interlock.obstacle(session.now)) and not interlock.is_ignored:
            return f"interrupted: {obstacle}"
        if seen and all(abs(a - b) <= TEST_TOLERANCE for a, b in zip(sent, seen, strict=True)):
            return ""
        mend = self._mend_first(Bearing.PULSES, Bearing.DIRECTION) or (
            "the parameters that were read are right, so check servo.output, and that no ground "
            "station is sending a joystick"
        )
        return f"asked for {sent} µs, and the outputs show {seen or 'nothing'}; {mend}"

    def _confirm(self, question: str) -> bool | None:
        self._operator.tell(f"{question} Type y or n.")
        answers = (self._operator.answer() for _ in self._session.during(PATIENCE))
        return next((answer for answer in answers if answer is not None), None)

    def _deflections(self) -> list[float]:
        """Of the outputs from trim, in shares of the travel. Zeros if they are not reported."""
        pulses = self._link.vehicle.pulses(self._session.now)
        angles = self._calibration.angles(pulses) if pulses else self._link.interlock.trim
        servos = zip(angles, self._link.interlock.trim, self._travels, strict=True)
        return [(angle - trim) / travel for angle, trim, travel in servos]

    def _is_stick_held(self) -> bool:
        return max(map(abs, self._deflections())) > STICK_SHARE

    def _stick(self, servo: int) -> tuple[int, str]:
        session, stick, effect = self._session, f"the stick {STICKS[servo]}", EFFECTS[servo][0]
        self._operator.tell("Let go of the sticks.")
        if not session.wait_for(lambda: not self._is_stick_held(), PATIENCE):
            return ERROR, "the outputs did not come to rest; check servo.centre and the trims"
        self._operator.tell(f"Hold {stick}, and keep it there.")
        if not session.wait_for(self._is_stick_held, PATIENCE):
            return ERROR, f"{stick} did not move the outputs within {PATIENCE:g} s"
        deflections = self._deflections()
        if abs(deflections[servo]) < abs(deflections[1 - servo]):
            return ERROR, f"{stick} moves the other servo; check the transmitter's channel order"
        looks_right = self._confirm(f"Does the bar command {effect}?")
        if looks_right is None:
            return ERROR, f"nobody said whether {stick} commands {effect}"
        if looks_right != (deflections[servo] > 0):
            return ERROR, (
                f"the link and the autopilot's own failsafe would move {BAR_JOINTS[servo]} the "
                "wrong way: change its servo.direction, and run this check again"
            )
        if not looks_right:
            return ERROR, (
                f"{stick} commands {EFFECTS[servo][1]}: reverse that channel in the transmitter, "
                "and not in the autopilot"
            )
        return OK, f"{stick} commands {effect}, so the link and the failsafe steer the right way"

    def _lose_transmitter(self) -> tuple[int, str]:
        session, interlock = self._session, self._link.interlock
        obstacle = self._sign_of_loss() or interlock.obstacle(session.now)
        if not obstacle and self._is_in_failsafe():
            obstacle = "the autopilot is already in a failsafe"
        if not obstacle and not self._confirm("Is it on the ground, with any propeller off?"):
            obstacle = "the failsafe may start a motor, and nobody said that this is safe"
        bar = [0.0, TEST_SHARE * self._travels[1]]  # off trim, so that the outputs prove the hold
        if obstacle := obstacle or self._hold(bar):
            return ERROR, f"the transmitter-off test was not run: {obstacle}"

        self._operator.tell("The link holds the servos. Switch the transmitter off now.")
        sign, interruption = self._hold_until_lost(bar)
        interlock.close(session.now)
        released_at = session.now
        has_failsafe = session.wait_for(self._is_in_failsafe, FAILSAFE_WAIT)
        self._operator.tell("Switch the transmitter on again, and select MANUAL.")
        if interruption:
            return ERROR, f"the transmitter-off test was interrupted: {interruption}; run it again"
        return self._judge_loss(sign, session.now - released_at if has_failsafe else None)

    def _hold_until_lost(self, bar: list[float]) -> tuple[str, str]:
        """Return the sign of the loss, and anything else that ended the hold.

        Once the hold has ended the autopilot notices a loss by itself, which proves nothing.
        """
        session, interlock = self._session, self._link.interlock
        before = session.now
        for _ in session.holding(bar, PATIENCE):
            if session.now - before > self._link.settings["command_timeout"]:
                return "", "this computer stalled"
            before = session.now
            if session.now - self._link.vehicle.echo.answered_at > LONGEST_UNANSWERED:
                return "", "the autopilot stopped answering"
            if sign := self._sign_of_loss():
                return sign, ""
            if interlock.bar is None:
                return "", interlock.released_because
        return "", ""

    def _judge_loss(self, sign: str, failsafe_after: float | None) -> tuple[int, str]:
        receiver_mend = self._receiver_mend()
        if not sign and failsafe_after is None:
            return ERROR, (
                f"no loss of the transmitter was seen within {PATIENCE:g} s, by the link or by "
                f"the autopilot. If it was switched off, {receiver_mend}"
            )
        if not sign:
            return ERROR, (
                "the transmitter was off and the link did not see it, so the aircraft would fly "
                f"away: {receiver_mend}, or set transmitter.moving_channel"
            )
        text = f"the link let go ({sign})"
        if failsafe_after is None:
            mend = self._mend_first(Bearing.FAILSAFE) or receiver_mend
            return ERROR, f"{text}, but no failsafe took over within {FAILSAFE_WAIT:g} s: {mend}"
        text += f", and the autopilot's own failsafe took over {failsafe_after:.1f} s later"
        if failsafe_after > PROMPT_FAILSAFE:
            return WARN, f"{text}, which is slow: {receiver_mend}"
        return OK, text

    def _receiver_mend(self) -> str:
        channel, pulses = self._link.vehicle.transmitter.throttle
        side = f"below {pulses.stop - 1}" if pulses.start == 1 else f"above {pulses.start}"
        return (
            f"set the receiver's failsafe to send {side} µs on channel {channel}, the throttle, "
            "and a low takeover switch"
        )

    def _sign_of_loss(self) -> str:
        """In flight, each of these releases the servos."""
        now, interlock = self._session.now, self._link.interlock
        channels_stopped = SWITCH_UNSEEN if interlock.obstacle(now) == SWITCH_UNSEEN else ""
        return self._link.transmitter_loss(now) or interlock.pilot_reason(now) or channels_stopped

    def _is_in_failsafe(self) -> bool:
        """One that leaves it in MANUAL flies nothing."""
        heartbeat, autopilot = self._link.vehicle.heartbeat, self._link.vehicle.autopilot
        is_critical = heartbeat and heartbeat.system_status == mavlink.MAV_STATE_CRITICAL
        return bool(is_critical and autopilot and not autopilot.in_manual(heartbeat))
