"""``flexwing topics``: what a bag or a log holds, counted by reading every message."""

import argparse

from flexwing_control.cli.bag_text import say, warn
from flexwing_control.cli.output import add_json_flag, print_json
from flexwing_control.recordings.flight_log import FORMATS, open_recording
from flexwing_control.signals import NANOSECONDS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bag", metavar="LOG", help=FORMATS)
    add_json_flag(parser)


def run(args: argparse.Namespace) -> int:
    bag = open_recording(args.bag)
    bag.list_topics()
    topics = sorted(bag.topics.values(), key=lambda topic: topic.name)
    times = [ns for topic in topics if topic.last_ns for ns in (topic.first_ns, topic.last_ns)]
    duration = (max(times) - min(times)) / NANOSECONDS if times else 0.0
    warn(bag.warnings)
    if args.json:
        print_json(
            {
                "topics": bag.counts(),
                "types": {topic.name: topic.type for topic in topics},
                "rates_hz": {topic.name: topic.rate for topic in topics},
                "messages": bag.count,
                "declared_messages": bag.declared,
                "unreadable_bytes": bag.unreadable_bytes,
                "duration_s": duration,
                "warnings": bag.warnings,
            }
        )
        return 0
    rows = [("topic", "type", "messages", "rate (Hz)")]
    rows += [(t.name, t.type, str(t.count), f"{t.rate:.1f}" if t.rate else "-") for t in topics]
    names, types = (max(len(row[column]) for row in rows) for column in (0, 1))
    for name, type_name, count, rate in rows:
        say(f"{name:{names}}  {type_name:{types}}  {count:>9}  {rate:>9}")
    say(f"{bag.count} messages read, over {duration:.2f} s")
    return 0
