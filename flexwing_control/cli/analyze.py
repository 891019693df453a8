"""``flexwing analyze``: the report, the metrics and the tables of one or several flights."""

import argparse
from contextlib import redirect_stdout
from pathlib import Path

from flexwing_control import __version__
from flexwing_control.analysis.metrics import Analysis, measure
from flexwing_control.analysis.report.page import MAX_BAGS, render
from flexwing_control.analysis.tables import write_tables
from flexwing_control.analysis.verdict import judge
from flexwing_control.cli.bag_arguments import add_flight_arguments, load_flight
from flexwing_control.cli.bag_text import say, warn
from flexwing_control.cli.output import print_json
from flexwing_control.errors import InputError
from flexwing_control.recordings.bag.reader import Bag

FORMAT = 1  # of metrics.json and the tables beside it


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bags", nargs="+", metavar="BAG", help="several are shown side by side")
    parser.add_argument("--out", required=True, metavar="DIR", help="where to write the report")
    add_flight_arguments(parser, "the controller's weights and limits, if the bag lacks them")


def run(args: argparse.Namespace) -> int:
    if len(args.bags) > MAX_BAGS:
        raise InputError(f"one report compares at most {MAX_BAGS} bags, not {len(args.bags)}")
    folder = Path(args.out).expanduser()
    if folder.exists() and not folder.is_dir():
        raise InputError(f"--out: {folder} is a file; name a directory")
    for path in args.bags:
        Bag(path).refuse_output(folder)
    analyses = [Analysis(*load_flight(path, args)) for path in args.bags]
    flights = [{"verdict": judge(metrics), **metrics} for metrics in map(measure, analyses)]
    result = {"format": FORMAT, "version": __version__, "flights": flights}

    folder.mkdir(parents=True, exist_ok=True)
    report = folder / "report.html"
    report.write_text(render(analyses, flights), encoding="utf-8", errors="replace")
    write_tables(folder, analyses)
    with (folder / "metrics.json").open("w", encoding="utf-8") as file, redirect_stdout(file):
        print_json(result)

    if args.json:
        warn(warning for flight in flights for warning in flight["warnings"])
        print_json(result)
        return 0
    for flight in flights:
        say(f"{flight['name']}: {flight['verdict']['headline']}")
        for finding in flight["verdict"]["findings"]:
            say(f"  {finding['text']}")
    say(f"wrote {report}")
    return 0
