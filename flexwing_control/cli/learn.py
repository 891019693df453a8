"""``flexwing learn``: exits 0 if it wrote a gain, and 1 if the data support none."""

import argparse
from pathlib import Path
from typing import Any

from flexwing_control.analysis.learning import learn
from flexwing_control.cli.bag_arguments import add_flight_arguments
from flexwing_control.cli.bag_text import numbers, say, warn
from flexwing_control.cli.flight_selection import add_selection_arguments, load_flights
from flexwing_control.cli.output import print_json
from flexwing_control.control.flight import saved_gains
from flexwing_control.recordings.bag.reader import Bag

NO_GAIN = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bag", metavar="BAG", help="a rosbag2 directory, .mcap or .db3")
    parser.add_argument(
        "--out", required=True, metavar="FILE", help="for the controller's learning_file"
    )
    add_flight_arguments(parser, "the controller parameters of the next flight, if they differ")
    add_selection_arguments(parser)


def run(args: argparse.Namespace) -> int:
    path = Path(args.out).expanduser()
    Bag(args.bag).refuse_output(path)
    lesson = learn(*load_flights(args.bag, args))
    if learned := lesson.gains:
        saved_gains.add_unflown(path, lesson.key, learned, lesson.aircraft)
    result: dict[str, Any] = lesson.result | {"file": str(path) if learned else None}
    warn(result["warnings"])
    if args.json:
        print_json(result)
    else:
        for name, axis in result["axes"].items():
            if axis["gain"]:
                say(f"{name}: gain {numbers(axis['gain'])}: {axis['reason']}")
            else:
                say(f"{name}: no gain: {axis['reason']}")
            if axis["manoeuvre"]:
                say(f"  to supply it: {axis['manoeuvre']}")
        say(f"wrote {path}" if learned else "nothing was written")
    return 0 if learned else NO_GAIN
