"""The check before flight: the link, its rates and latency, the parameters and the servos."""

from collections.abc import Callable, Iterator

from flexwing_control.hardware.mavlink import health
from flexwing_control.hardware.mavlink.autopilots import Autopilot
from flexwing_control.hardware.mavlink.calibration import Calibration
from flexwing_control.hardware.mavlink.health import ERROR, OK, Finding
from flexwing_control.hardware.mavlink.link import MavlinkLink
from flexwing_control.hardware.mavlink.parameter_checks import parameter_value, rules
from flexwing_control.hardware.mavlink.streams import SETTLING, WINDOW
from flexwing_control.hardware.mavlink.wire import Message, mavlink
from flexwing_control.signals import BAR_JOINTS, NANOSECONDS, Command

QUESTION_PERIOD = 0.05  # s
TEST_SHARE = 0.2  # of each servo's travel
TEST_TIME = 1.0  # s at each position
TEST_TOLERANCE = 10  # µs
EFFECTS = (("nose up", "nose down"), ("a right turn", "a left turn"))


class Preflight:
    """``pump`` runs the link for a few milliseconds, and returns the time on its clock."""

    def __init__(self, link: MavlinkLink, pump: Callable[[], float]) -> None:
        self._link = link
        self._pump = pump
        self._now = pump()
        self._parameters: dict[str, float] = {}
        link.listener = self._hear
        link.obeys_faults = False  # indoors there is no GPS, and the servos must still be tried

    def check(self, patience: float) -> list[Finding]:
        """Check everything without moving anything. Wait ``patience`` seconds for a heartbeat."""
        link = self._link
        for _ in self._during(patience):
            if link.vehicle.heartbeat:
                break
        autopilot = link.vehicle.autopilot
        if autopilot is None:
            return health.diagnose(link, self._now)
        checks = rules(autopilot, link.settings)
        self._question([name for rule in checks for name in rule.names])
        verdicts = [rule.judge(self._parameters) for rule in checks]
        wrong = [finding for finding in verdicts if finding.level != OK]
        right = Finding("parameters", OK, f"{len(checks) - len(wrong)} parameters are right")
        # Flight goes on through a few dropped states, but should not begin with them.
        findings = [
            it._replace(level=ERROR) if it.subject == "states" and it.level else it
            for it in health.diagnose(link, self._now)
        ]
        return [*findings, right, *wrong]

    def move_servos(self, announce: Callable[[str], None]) -> list[Finding]:
        """Move each servo a little either way, and look for that on the outputs."""
        interlock, autopilot = self._link.interlock, self._link.vehicle.autopilot
        if (obstacle := interlock.obstacle(self._now)) or autopilot is None:
            return [Finding("movement", ERROR, f"the servos were not moved: {obstacle}")]
        findings = []
        try:
            for servo, travel in enumerate(self._link.settings["servo.travel"]):
                for sign, effect in zip((1, -1), EFFECTS[servo], strict=True):
                    bar = [0.0, 0.0]
                    bar[servo] = sign * TEST_SHARE * travel
                    move = f"{BAR_JOINTS[servo]} {bar[servo]:+.2f} rad"
                    announce(f"{move}: the bar should now command {effect}")
                    findings.append(self._hold(bar, move, autopilot))
        finally:
            interlock.close(self._now)
        return findings

    def _during(self, seconds: float) -> Iterator[None]:
        end = self._now + seconds
        while self._now < end:
            self._now = self._pump()
            yield

    def _question(self, names: list[str]) -> None:
        """Ask for the parameters in turn, while the rates are measured."""
        vehicle = self._link.settings["vehicle_id"]
        asked_at = self._now
        for _ in self._during(2 * SETTLING + WINDOW):
            if self._now - asked_at < QUESTION_PERIOD:
                continue
            asked_at = self._now
            names = [name for name in names if name not in self._parameters]
            for name in names[:2]:  # the autopilot's queue of requests is short
                self._link.send(
                    mavlink.MAVLink_param_request_read_message(vehicle, 1, name.encode(), -1)
                )
            names = names[2:] + names[:2]

    def _hear(self, now: float, message: Message) -> None:
        autopilot = self._link.vehicle.autopilot
        if message.get_type() == "PARAM_VALUE" and autopilot:
            self._parameters[message.param_id] = parameter_value(message, autopilot)

    def _hold(self, bar: list[float], move: str, autopilot: Autopilot) -> Finding:
        interlock = self._link.interlock
        sent_at = self._now
        for _ in self._during(TEST_TIME):
            if self._now - sent_at >= 1 / self._link.settings["rate"]:
                sent_at, stamp_ns = self._now, round(self._now * NANOSECONDS)
                interlock.offer(
                    sent_at, stamp_ns
                )  # indoors there is no GPS, and so no state to answer
                interlock.command(sent_at, Command(stamp_ns, bar))
        absolute = [angle + trim for angle, trim in zip(bar, interlock.trim, strict=True)]
        sent = Calibration(self._link.settings).pulses(absolute)
        seen = self._link.vehicle.pulses(self._now)
        text = f"{move}: sent {sent} µs, and the outputs show {seen or 'nothing'}"
        if seen and all(abs(a - b) <= TEST_TOLERANCE for a, b in zip(sent, seen, strict=True)):
            return Finding("movement", OK, text)
        mend = f"{autopilot.route_mend}; check servo.output and the outputs' scaling too"
        return Finding("movement", ERROR, f"{text}: {mend}")
