"""The flags that ``analyze``, ``replay`` and ``learn`` share."""

import argparse
from typing import Any

from flexwing_control.analysis.configuration import read_overrides
from flexwing_control.analysis.flights import find_flights
from flexwing_control.analysis.timeline import Timeline
from flexwing_control.cli.output import add_json_flag
from flexwing_control.recordings.flight_log import ROLES, read_flight
from flexwing_control.settings.files import read_sections


def add_flight_arguments(parser: argparse.ArgumentParser, config_help: str) -> None:
    parser.add_argument(
        "--map",
        action="append",
        default=[],
        type=_mapping,
        metavar="ROLE=TOPIC",
        help="where to find `state` (JointState or Odometry) or `command`; may be repeated",
    )
    parser.add_argument("--config", metavar="FILE", help=config_help)
    add_json_flag(parser)


def load_flight(path: str, args: argparse.Namespace) -> tuple[Timeline, dict[str, Any]]:
    """Return a bag's flight, and the controller's parameters that --config changes."""
    if args.config:
        read_sections(args.config)  # to refuse a bad file before a long read
    log = read_flight(path, dict(args.map), args.config)
    is_trimmed = len(log.states) and not log.from_odometry
    timeline = Timeline(log) if is_trimmed else max(find_flights(log), key=lambda it: it.duration)
    return timeline, read_overrides(args.config, log.namespace)


def _mapping(text: str) -> tuple[str, str]:
    role, _, topic = text.replace(":=", "=", 1).partition("=")
    if role not in ROLES or not topic:
        raise argparse.ArgumentTypeError(f"{text!r} is neither state=TOPIC nor command=TOPIC")
    return role, topic
