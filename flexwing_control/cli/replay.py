"""``flexwing replay``: exits 0 if the recorded commands come out again, and 1 if they do not."""

import argparse
from collections import Counter
from pathlib import Path
from typing import Any

from flexwing_control.analysis.replay.comparison import Replay
from flexwing_control.analysis.tables import write_numbers
from flexwing_control.analysis.verdict import count_actions
from flexwing_control.cli.bag_arguments import add_flight_arguments, load_flight
from flexwing_control.cli.bag_text import numbers, say, warn
from flexwing_control.cli.output import print_json
from flexwing_control.control.learners import LEARNERS
from flexwing_control.recordings.bag.reader import Bag

DIVERGED = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bag", metavar="BAG", help="a rosbag2 directory, .mcap or .db3")
    parser.add_argument("--learner", choices=LEARNERS, help="in place of the recorded one")
    parser.add_argument("--out", metavar="FILE", help="write the commands to this CSV file")
    add_flight_arguments(parser, "controller parameters to use in place of the recorded ones")


def run(args: argparse.Namespace) -> int:
    table = Path(args.out).expanduser() if args.out else None
    if table:
        Bag(args.bag).refuse_output(table)
    timeline, overrides = load_flight(args.bag, args)
    replay = Replay(timeline, overrides | ({"learner": args.learner} if args.learner else {}))
    result = replay.result()
    if table:
        table.parent.mkdir(parents=True, exist_ok=True)
        with table.open("w", encoding="utf-8") as file:
            file.write("time_s,replayed_pitch,replayed_roll,recorded_pitch,recorded_roll\n")
            time, *columns = replay.table()
            write_numbers(file, time, columns, digits=17)
    warn(result["warnings"])
    if args.json:
        print_json(result)
    else:
        _describe(result)
    return DIVERGED if result["reproduced"] is False else 0


def _describe(result: dict[str, Any]) -> None:
    if changed := result["changed"]:
        say(f"with {', '.join(f'{name} = {value}' for name, value in changed.items())}")
    if first := result["first_divergence"]:
        say(f"{result['diverged']} of {result['compared']} commands differ")
        say(f"first divergence at {first['time_s']:.3f} s (stamp {first['stamp_ns']} ns):")
        say(f"  recorded {first['recorded']}")
        say(f"  replayed {first['replayed'] or 'no command'}")
        if first["wrongly_stamped"]:
            say("  it bears no state's stamp, so this controller did not send it")
        elif not first["inputs_exact"]:
            say("  inputs had been reconstructed by then, which may itself be the cause")
        if release := first["other_release"]:
            say(f"  release {release} recorded it, and may have kept or left other gains")
    elif result["reproduced"]:
        say(
            f"reproduced all {result['compared']} commands to {result['tolerance']:g} rad "
            f"(largest error {result['max_error']:.3g})"
        )
    elif result["unchecked"]:
        say(f"not reproduced: only {result['compared']} commands could be checked")
    else:
        say("the bag has no commands to compare")
    for name, axis in result["axes"].items():
        parts = [f"last gain {numbers(axis['gain'])}"]
        if actions := Counter(decision["action"] for decision in axis["decisions"]):
            parts.append(f"decisions: {count_actions(actions)}")
        if axis["max_command"] is not None:
            parts.append(f"largest command {axis['max_command']:.3g} rad")
        if first and axis["rms_error"] is not None:
            parts.append(f"{axis['rms_error']:.3g} rad RMS from the recorded")
        say(f"{name}: {'; '.join(parts)}")
