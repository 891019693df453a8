"""How ``analyze`` and ``learn`` get from a recording to its flights."""

import argparse
import math
from typing import Any

from flexwing_control.analysis.configuration import read_overrides
from flexwing_control.analysis.dynamics.assessment import LINK_DELAY
from flexwing_control.analysis.flights import find_flights
from flexwing_control.analysis.timeline import Timeline
from flexwing_control.control.learners.least_squares.constants import LONGEST_LATENCY
from flexwing_control.errors import InputError
from flexwing_control.recordings.flight_log import read_flight


def add_selection_arguments(parser: argparse.ArgumentParser) -> None:
    for flag, side in (("--start", "before"), ("--end", "after")):
        parser.add_argument(
            flag,
            type=_seconds,
            metavar="S",
            help=f"leave out what comes {side} this, in seconds from the log's first state",
        )
    parser.add_argument(
        "--link-delay",
        type=_delay,
        metavar="S",
        help="what a companion computer will add to the loop of a log that was flown without one "
        f"(default: {LINK_DELAY:g})",
    )


def load_flights(path: str, args: argparse.Namespace) -> tuple[list[Timeline], dict[str, Any]]:
    """Return a recording's flights, and the controller's parameters that --config changes."""
    if args.start is not None and args.end is not None and args.start >= args.end:
        raise InputError(f"--start: {args.start:g} s is not before --end, {args.end:g} s")
    log = read_flight(path, dict(args.map), args.config)
    is_foreign = log.from_odometry or "attitude" in log.signals or not log.namespace
    overrides = read_overrides(
        args.config, log.namespace, bool(log.configurations) or not is_foreign
    )
    flights = find_flights(log, args.start, args.end)
    for flight in flights:
        flight.link_delay = args.link_delay
    return flights, overrides


def _delay(text: str) -> float:
    if (seconds := _seconds(text)) > LONGEST_LATENCY:
        raise argparse.ArgumentTypeError(f"{text!r} is over {LONGEST_LATENCY:g} s; is it in ms?")
    return seconds


def _seconds(text: str) -> float:
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not 0 <= seconds < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of seconds, from 0 up")
    return seconds
