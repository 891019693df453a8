"""``flexwing preflight``: checks an autopilot link, and says how to mend what fails."""

import argparse
import sys
import time
from contextlib import closing

from flexwing_control.cli.link_options import add_config_flags
from flexwing_control.cli.output import print_json
from flexwing_control.hardware.mavlink.health import ERROR, Finding
from flexwing_control.hardware.mavlink.link import MavlinkLink
from flexwing_control.hardware.mavlink.port import Port
from flexwing_control.hardware.mavlink.preflight import Preflight
from flexwing_control.launching import hardware_graph
from flexwing_control.launching.graph import FlightOptions
from flexwing_control.process.stopping import stop_signals
from flexwing_control.settings.table import Parameter

VERDICTS = ("ok", "warn", "fail")
WAIT = Parameter("wait", 5.0, "seconds to wait for a heartbeat (default: 5)", positive=True)
LONGEST_READ = 0.005  # s


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--connection", help=hardware_graph.LAUNCH_HELP["connection"])
    parser.add_argument(
        "--move-servos", action="store_true", help="on the ground: move each a fifth of its travel"
    )
    parser.add_argument("--wait", default=WAIT.default, help=WAIT.description)
    add_config_flags(parser)


def run(args: argparse.Namespace) -> int:
    options = FlightOptions(config=args.config, namespace=args.namespace)
    settings = hardware_graph.describe_hardware(options, args.connection)[0].parameters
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
        if args.move_servos:
            findings += preflight.move_servos(lambda line: print(line, file=sys.stderr))
    return _report(findings, args.json)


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
