"""``flexwing preflight``: checks an autopilot link, and says how to mend what fails."""

import argparse
import os
import select
import sys
import time
from contextlib import closing

from flexwing_control.analysis.starting_margins import StartingMargins
from flexwing_control.cli.link_options import add_config_flags
from flexwing_control.cli.output import print_json
from flexwing_control.hardware.mavlink.health import ERROR, WARN, Finding
from flexwing_control.hardware.mavlink.link import MavlinkLink
from flexwing_control.hardware.mavlink.port import Port
from flexwing_control.hardware.mavlink.preflight.bench_tests import BenchTests
from flexwing_control.hardware.mavlink.preflight.checks import Preflight
from flexwing_control.launching import hardware_graph
from flexwing_control.launching.graph import FlightOptions
from flexwing_control.process.stopping import stop_signals
from flexwing_control.settings.table import Parameter

VERDICTS = ("ok", "warn", "fail")
WAIT = Parameter("wait", 5.0, "seconds to wait for a heartbeat (default: 5)", positive=True)
LONGEST_READ = 0.005  # s
#: Each is a flag and a method of BenchTests, in the order in which they run.
BENCH_TESTS = {
    "move_servos": "move each a fifth of its travel",
    "sticks": "see that a stick, and so the failsafe, moves the bar the right way",
    "transmitter_off": "see that losing the transmitter ends in the autopilot's own failsafe",
}
ANSWERS = {"y": True, "yes": True, "n": False, "no": False}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--connection", help=hardware_graph.LAUNCH_HELP["connection"])
    for name, purpose in BENCH_TESTS.items():
        parser.add_argument(_flag(name), action="store_true", help=f"on the ground: {purpose}")
    parser.add_argument("--wait", default=WAIT.default, help=WAIT.description)
    add_config_flags(parser)


def run(args: argparse.Namespace) -> int:
    options = FlightOptions(config=args.config, namespace=args.namespace)
    config = hardware_graph.hardware_config(options)
    nodes = hardware_graph.describe_hardware(options, args.connection, config=config)
    settings, controller = (node.parameters for node in nodes[:2])
    margins = StartingMargins(config, controller)
    patience = WAIT.coerce(args.wait)
    with stop_signals() as caught, closing(Port(settings["connection"])) as port:
        link = MavlinkLink(settings, port.write)

        def pump() -> float:
            if caught:  # raised here, so that a second signal cannot cut the servos' release short
                raise KeyboardInterrupt
            data = port.read(LONGEST_READ)
            now = time.monotonic()
            link.receive(now, data)
            return now

        preflight = Preflight(link, pump)
        findings = preflight.check(patience)
        tests = BenchTests(preflight, _Terminal())
        for name in BENCH_TESTS:
            if getattr(args, name):
                findings += getattr(tests, name)()
    if link.vehicle.autopilot:
        findings += margins.judge(preflight.delay)
        if skipped := [_flag(name) for name in BENCH_TESTS if not getattr(args, name)]:
            text = f"not tried in this run, and needed before a first flight: {' '.join(skipped)}"
            findings.append(Finding("bench tests", WARN, text))
    return _report(findings, args.json)


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


class _Terminal:
    """The operator. It never waits for an answer, since the link must keep running."""

    def __init__(self) -> None:
        self._typed = b""

    def tell(self, line: str) -> None:
        print(line, file=sys.stderr)

    def answer(self) -> bool | None:
        if b"\n" not in self._typed and select.select([0], [], [], 0)[0]:
            self._typed += os.read(0, 4096)
        if b"\n" not in self._typed:
            return None
        line, _, self._typed = self._typed.partition(b"\n")
        answer = ANSWERS.get(line.decode(errors="replace").strip().lower())
        if answer is None:
            self.tell("Type y or n.")
        return answer


def _report(findings: list[Finding], as_json: bool) -> int:
    failures = sum(finding.level == ERROR for finding in findings)
    if as_json:
        checks = [
            {"name": f.subject, "verdict": VERDICTS[f.level], "text": f.text} for f in findings
        ]
        print_json({"passed": not failures, "checks": checks})
    else:
        for finding in sorted(findings, key=lambda finding: finding.level):
            print(f"{VERDICTS[finding.level]:5} {finding.text}")
        print(f"\nDo not fly: {failures} failed." if failures else "\nNo check failed.")
    return 1 if failures else 0
