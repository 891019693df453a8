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
from flexwing_control.recordings.flight_log import FORMATS, open_recording

NO_GAIN = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "logs", nargs="+", metavar="LOG", help=f"{FORMATS}; several are fitted together"
    )
    parser.add_argument(
        "--out", required=True, metavar="FILE", help="for the controller's learning_file"
    )
    add_selection_arguments(parser)
    add_flight_arguments(
        parser, "the servos' calibration, and the controller's parameters for the next flight"
    )


def run(args: argparse.Namespace) -> int:
    path = Path(args.out).expanduser()
    for log in args.logs:
        open_recording(log).refuse_output(path)
    loaded = [load_flights(log, args) for log in args.logs]
    lesson = learn([it for flights, _ in loaded for it in flights], loaded[0][1])
    if learned := lesson.gains:
        saved_gains.add_unflown(path, lesson.key, learned, lesson.aircraft)
    result: dict[str, Any] = lesson.result | {"file": str(path) if learned else None}
    warn(result["warnings"])
    if args.json:
        print_json(result)
    else:
        _tell(result)
    return 0 if learned else NO_GAIN


def _tell(result: dict[str, Any]) -> None:
    told: set[tuple[str, str]] = set()
    for flight in result["flights"]:
        say(f"{flight['name']}: {flight['duration_s']:.1f} s")
        for note in flight["notes"]:
            if (flight["bag"], note) not in told:
                say(f"  note: {note}")
            told.add((flight["bag"], note))
        for name, objection in flight["objections"].items():
            if objection and objection != result["axes"][name]["reason"]:
                say(f"  left out of the {name} fit: {objection}")
    for name, axis in result["axes"].items():
        _tell_axis(name, axis)
    if not result["file"]:
        say("nothing was written")
        return
    say(f"wrote {result['file']}")
    say("")
    say("# As parameters. Fly them with the servo calibration that the log was read with.")
    for node, values in result["parameters"].items():
        say(f"/**/{node}:")
        say("  ros__parameters:")
        for name, value in values.items():
            say(f"    {name}: {value}")


def _tell_axis(name: str, axis: dict[str, Any]) -> None:
    if not axis["gain"]:
        say(f"{name}: no gain: {axis['reason']}")
    else:
        say(f"{name}: gain {numbers(axis['gain'])}: {axis['reason']}")
        gain, phase, added = axis["gain_margin_db"], axis["phase_margin_deg"], axis["added_delay_s"]
        if gain and phase:
            say(
                f"  margins: {gain['value']:.1f} ± {gain['error']:.1f} dB and "
                f"{phase['value']:.0f} ± {phase['error']:.0f}°"
                + (f", with {added * 1000:.0f} ms added to the logged loop" if added else "")
            )
    for note in axis["notes"]:
        say(f"  note: {note}")
    if axis["manoeuvre"]:
        say(f"  to supply it: {axis['manoeuvre']}")
