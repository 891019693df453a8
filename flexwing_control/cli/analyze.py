"""``flexwing analyze``: the report, the metrics and the tables of one or several flights."""

import argparse
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from flexwing_control import __version__
from flexwing_control.analysis.metrics import Analysis, measure
from flexwing_control.analysis.report.page import MAX_BAGS, render
from flexwing_control.analysis.tables import TABLES, write_tables
from flexwing_control.analysis.verdict import judge
from flexwing_control.cli.bag_arguments import add_flight_arguments
from flexwing_control.cli.bag_text import say, warn
from flexwing_control.cli.flight_selection import add_selection_arguments, load_flights
from flexwing_control.cli.output import print_json
from flexwing_control.errors import InputError
from flexwing_control.recordings.flight_log import FORMATS, open_recording

FORMAT = 1  # of metrics.json and the tables beside it


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "bags", nargs="+", metavar="LOG", help=f"{FORMATS}; several are shown side by side"
    )
    parser.add_argument("--out", required=True, metavar="DIR", help="where to write the report")
    add_selection_arguments(parser)
    add_flight_arguments(parser, "the controller's parameters and the servos' calibration")


def run(args: argparse.Namespace) -> int:
    if len(args.bags) > MAX_BAGS:
        raise InputError(f"one report compares at most {MAX_BAGS} logs, not {len(args.bags)}")
    folder = Path(args.out).expanduser()
    if folder.exists() and not folder.is_dir():
        raise InputError(f"--out: {folder} is a file; name a directory")
    for path in args.bags:
        recording = open_recording(path)
        for output in (folder, *(folder / name for name in TABLES)):
            recording.refuse_output(output)
    loaded = [load_flights(path, args) for path in args.bags]  # so that a bad one is refused early
    analyses = [Analysis(it, overrides) for timelines, overrides in loaded for it in timelines]
    flights = [{"verdict": judge(metrics), **metrics} for metrics in map(measure, analyses)]
    result = {"format": FORMAT, "version": __version__, "flights": flights}

    folder.mkdir(parents=True, exist_ok=True)
    report = folder / "report.html"
    longest = sorted(range(len(flights)), key=lambda it: -flights[it]["duration_s"])
    shown = sorted(longest[:MAX_BAGS])
    page = render([analyses[it] for it in shown], [flights[it] for it in shown])
    report.write_text(page, encoding="utf-8", errors="replace")
    if len(shown) < len(flights):
        warn([f"the page has the longest {MAX_BAGS} of {len(flights)} flights; see --start"])
    write_tables(
        folder, [(n, it) for n, (timelines, _) in enumerate(loaded, 1) for it in timelines]
    )
    with (folder / "metrics.json").open("w", encoding="utf-8") as file, redirect_stdout(file):
        print_json(result)

    if args.json:
        warn(warning for flight in flights for warning in flight["warnings"])
        print_json(result)
        return 0
    for flight in flights:
        _tell(flight)
    say(f"wrote {report}")
    return 0


def _tell(flight: dict[str, Any]) -> None:
    verdict = flight["verdict"]
    say(f"{flight['name']}: {verdict['headline']}. {verdict['gains']}.")
    for finding in verdict["findings"]:
        say(f"  {finding['text']}")
    for note in flight["notes"]:
        say(f"  note: {note}")
