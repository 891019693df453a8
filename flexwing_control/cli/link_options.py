"""The flags that ``flexwing preflight`` and ``flexwing autopilot`` share."""

import argparse

from flexwing_control.cli.output import add_json_flag
from flexwing_control.launching.graph import FlightOptions
from flexwing_control.launching.hardware_graph import LAUNCH_HELP


def add_config_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", metavar="FILE", help=LAUNCH_HELP["config"])
    parser.add_argument(
        "--namespace",
        default=FlightOptions.namespace,
        help="in which that file names its nodes (default: %(default)s)",
    )
    add_json_flag(parser)
