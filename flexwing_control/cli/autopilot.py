"""``flexwing autopilot``: an ArduPlane or PX4 to try the link on, with no hardware."""

import argparse
import ipaddress
import os
import select
import sys
import time
from contextlib import ExitStack, closing, suppress
from typing import TextIO

from flexwing_control.cli.link_options import add_config_flags
from flexwing_control.cli.main import INTERRUPTED
from flexwing_control.cli.output import print_json
from flexwing_control.cli.simulated_autopilot import launched, make_autopilot
from flexwing_control.errors import InputError
from flexwing_control.hardware.mavlink.port import Port
from flexwing_control.launching import hardware_graph
from flexwing_control.launching.graph import OPTION_HELP, FlightOptions
from flexwing_control.process.stopping import stop_signals
from flexwing_control.settings.connection import parse_connection
from flexwing_control.signals import BAR_JOINTS, STATE_NAMES
from flexwing_control.sim.emulator.faults import CONDITIONS
from flexwing_control.sim.emulator.firmware import FIRMWARES
from flexwing_control.sim.emulator.first_client import LAST_RELEASE, FirstClientPort
from flexwing_control.sim.emulator.interface import SimulatedAutopilot
from flexwing_control.sim.emulator.pilot import PILOTS
from flexwing_control.sim.emulator.real_time import EmulatedFlight
from flexwing_control.sim.emulator.terminal import PseudoTerminal
from flexwing_control.sim.sitl.simulator import Interrupted

TRUTH_COLUMNS = (
    "time_s", "steady_s", *STATE_NAMES, *BAR_JOINTS,
    "demand_pitch", "demand_roll", "overridden", "command_age_s",
)  # fmt: skip


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--connection",
        required=True,
        help="udpout:127.0.0.1:PORT, udpin:127.0.0.1:PORT, or a path for a new pseudo-terminal",
    )
    add("--firmware", choices=FIRMWARES, default="arduplane", help="(default: %(default)s)")
    add("--sitl", metavar="PATH", help=hardware_graph.SITL_HELP)
    add("--pilot", choices=PILOTS, default="steady", help="flies while the servos are released")
    add("--hold", action="store_true", help="keep the glider still until the servos are taken")
    add("--duration", help="seconds of flight (default: endless)")
    add("--seed", help=OPTION_HELP["seed"])
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="see below; repeatable")
    add("--console", action="store_true", help="read more NAME=VALUE from standard input in flight")
    add("--truth", metavar="FILE", help="write the true state and servos to this new CSV file")
    add_config_flags(parser)
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = (
        "NAME is an autopilot parameter such as RC_OVERRIDE_TIME, or one of:\n"
        + "\n".join(
            f"  {name:15} {row.description} ({', '.join(row.choices) or str(row.default).lower()})"
            for name, row in CONDITIONS.items()
        )
    )


def run(args: argparse.Namespace) -> int:
    options = FlightOptions(
        duration=args.duration, seed=args.seed, config=args.config, namespace=args.namespace
    )
    config = hardware_graph.hardware_config(options)
    link = hardware_graph.link_settings(config, args.connection)
    glider = hardware_graph.glider_settings(options, config, link)
    autopilot = make_autopilot(args.sitl, glider, link, args.firmware, args.pilot, args.hold)
    for assignment in args.set:
        _assign(autopilot, assignment)
    flight = EmulatedFlight(autopilot, glider["duration"])
    console = _Console(autopilot) if args.console else None

    with stop_signals() as caught, ExitStack() as stack:
        is_old_px4 = args.firmware == "px4" and 0 < autopilot.conditions["release"] <= LAST_RELEASE
        wire = _open(args.connection, FirstClientPort if is_old_px4 else Port)
        stack.enter_context(closing(wire))
        truth = stack.enter_context(open(args.truth, "x", buffering=1)) if args.truth else None
        try:
            version = stack.enter_context(launched(autopilot, lambda: not caught))
        except Interrupted:
            return INTERRUPTED
        doing = f"Flying {version}" if version else f"Emulating {args.firmware}"
        if truth:
            print(*TRUTH_COLUMNS, sep=",", file=truth)
        print(f"{doing} on {args.connection}.", file=sys.stderr)

        def go_on() -> bool:
            if truth:
                _write_truth(autopilot, truth)
            if console:
                console.read()
            return not caught

        with suppress(Interrupted):
            flight.fly(wire, go_on)

    summary = flight.summary()
    if args.json:
        print_json({key: summary[key] for key in ("finished", "time_s", "ticks", "missed")})
    else:
        print("Flew {time_s:g} s: {ticks} states, {missed} unanswered.".format(**summary))
    return 0


def _open(connection: str, udp_port: type[Port]) -> Port | PseudoTerminal:
    kind, place, _ = parse_connection(connection)
    if kind == "serial":
        return PseudoTerminal(place)
    try:
        local = place == "localhost" or ipaddress.ip_address(place).is_loopback
    except ValueError:
        local = False
    if not local:  # elsewhere, something might take it for the real vehicle
        raise InputError(
            f"connection: the emulator stays on this machine; use 127.0.0.1, not {place}"
        )
    return udp_port(connection)


def _assign(autopilot: SimulatedAutopilot, assignment: str) -> None:
    name, equals, value = assignment.partition("=")
    if not equals:
        raise InputError(f"{assignment!r:.40} is not NAME=VALUE")
    if name.isupper():
        autopilot.set_parameter(name, value)
    else:
        autopilot.conditions.set(**{name: value})


class _Console:
    """Assignments from standard input. A bad one is named, and the flight goes on."""

    def __init__(self, autopilot: SimulatedAutopilot) -> None:
        self._autopilot = autopilot
        self._unfinished = b""

    def read(self) -> None:
        if not select.select([0], [], [], 0)[0]:
            return
        lines, _, self._unfinished = (self._unfinished + os.read(0, 4096)).rpartition(b"\n")
        for assignment in lines.decode(errors="replace").split():
            try:
                _assign(self._autopilot, assignment)
            except InputError as refusal:
                print(f"flexwing autopilot: {refusal}", file=sys.stderr)


def _write_truth(autopilot: SimulatedAutopilot, file: TextIO) -> None:
    glider, age = autopilot.glider, autopilot.time - autopilot.firmware.commanded_at
    row = (autopilot.time, time.monotonic(), *glider.state, *glider.bar, *autopilot.demand)
    file.write(",".join(f"{x:.5f}" for x in row) + f",{autopilot.overridden:d},{age:.5f}\n")
