"""The checks that move nothing: the link, its rates and delay, and the autopilot's set-up."""

from collections.abc import Callable

from flexwing_control.hardware.mavlink import health
from flexwing_control.hardware.mavlink.autopilots import PX4, Autopilot
from flexwing_control.hardware.mavlink.health import ERROR, OK, WARN, Finding
from flexwing_control.hardware.mavlink.link import MavlinkLink
from flexwing_control.hardware.mavlink.parameter_checks import Bearing, rules
from flexwing_control.hardware.mavlink.preflight.delay import (
    LoopDelay,
    delay_parameters,
    loop_delay,
)
from flexwing_control.hardware.mavlink.preflight.firmware import firmware_findings
from flexwing_control.hardware.mavlink.preflight.session import Session
from flexwing_control.hardware.mavlink.streams import SETTLING, STATE_STREAMS, WINDOW

#: The subjects, other than parameters, whose failure explains another.
BEARINGS = {
    "version": Bearing.PULSES,
    "safety switch": Bearing.PULSES,
    "autopilot": Bearing.PULSES,
    "reversal": Bearing.DIRECTION,
}
NOT_REBOOTED = "the loop rate that it has stored is enough, so reboot the autopilot to apply it"


class Preflight:
    def __init__(self, link: MavlinkLink, pump: Callable[[], float]) -> None:
        self.session = Session(link, pump)
        #: Known after ``check``, if the round trip could be timed.
        self.delay: LoopDelay | None = None
        self._failures: list[tuple[Bearing | None, Finding]] = []

    def check(self, patience: float) -> list[Finding]:
        """Wait ``patience`` seconds for a heartbeat, and check all that can be read."""
        session, link = self.session, self.session.link
        session.wait_for(lambda: link.vehicle.heartbeat, patience)
        autopilot = link.vehicle.autopilot
        if autopilot is None:
            return health.diagnose(link, session.now)
        # The rates are measured meanwhile. The second round follows the first one's answers.
        for seconds in (WINDOW, 2 * SETTLING):
            checks = rules(autopilot, link.settings, session.parameters)
            names = [name for rule in checks for name in (*rule.names, *rule.needs)]
            session.question(names + delay_parameters(autopilot, link.settings), seconds)

        checks = rules(autopilot, link.settings, session.parameters)
        verdicts = [(rule.bearing, rule.judge(session.parameters)) for rule in checks]
        wrong = [finding for _, finding in verdicts if finding.level != OK]
        right = Finding("parameters", OK, f"{len(checks) - len(wrong)} parameters are right")
        seen = [*health.diagnose(link, session.now), *firmware_findings(session, autopilot)]
        verdicts += [(BEARINGS.get(finding.subject), finding) for finding in seen]
        self._failures = [pair for pair in verdicts if pair[1].level == ERROR]
        findings = [self._with_what_was_read(finding, autopilot) for finding in seen]
        self.delay = loop_delay(session, autopilot)
        if self.delay:
            findings.append(Finding("delay", WARN if self.delay.unread else OK, str(self.delay)))
        return [*findings, right, *wrong]

    def mend_first(self, *bearings: Bearing) -> str:
        """Name the failed checks that would explain a failure of this kind, if there are any."""
        subjects = [finding.subject for bearing, finding in self._failures if bearing in bearings]
        return f"first mend what failed: {', '.join(subjects)}" if subjects else ""

    def _with_what_was_read(self, finding: Finding, autopilot: Autopilot) -> Finding:
        """The link can only guess at a cause. Here, its guesses are known to be right or wrong."""
        is_rate_read = not isinstance(autopilot, PX4)  # whose budget for a port is not
        if finding.subject in STATE_STREAMS and finding.remedy and is_rate_read:
            return finding.advising(self.mend_first(Bearing.RATES) or NOT_REBOOTED)
        if finding.subject == "outputs":
            return finding.advising(self.mend_first(Bearing.PULSES) or finding.remedy)
        # Flight goes on through a few dropped states, but should not begin with them.
        is_dropping = finding.subject == "states" and finding.level
        return finding._replace(level=ERROR) if is_dropping else finding
