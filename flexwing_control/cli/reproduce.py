"""``flexwing reproduce``: the paper's case studies, its printed results beside ours."""

import argparse
import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import zip_longest
from operator import sub
from pathlib import Path
from typing import Any

from flexwing_control import settings
from flexwing_control.cli.markdown import markdown_table
from flexwing_control.cli.output import add_json_flag, print_json
from flexwing_control.studies.paper.cases import DIVERGED, fly_studies
from flexwing_control.studies.paper.comparison import compare
from flexwing_control.studies.paper.printed import Pole

Row = Mapping[str, Any]
#: Up to this modulus a pole is the heading's integrator, moved by the printed matrices' rounding.
MARGINAL = 1.00015


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", required=True, type=Path, metavar="DIR", help="where the figures and tables go"
    )
    parser.add_argument("--seed", default=0, help="of case 2's disturbances (default: 0)")
    add_json_flag(parser)


def run(args: argparse.Namespace) -> int:
    from flexwing_control.studies.paper.figures import draw_studies

    seed = settings.coerce("plant_node", {"seed": args.seed})["seed"]
    args.out.mkdir(parents=True, exist_ok=True)
    studies = fly_studies(seed)
    result = {"seed": seed, **compare(studies), "figures": []}
    text = "\n\n".join(_sections(result)) + "\n"
    (args.out / "tables.md").write_text(text, encoding="utf-8")
    if not args.json:
        print(text, flush=True)  # the figures take a few seconds more
    for name, figure in draw_studies(studies):
        figure.savefig(args.out / f"{name}.png")
        result["figures"].append(f"{name}.png")
    if args.json:
        print_json(result)
    else:
        print(f"Wrote tables.md and {len(result['figures'])} figures to {args.out}")
    return 0


def _sections(result: Row) -> Iterator[str]:
    poles, flights = result["poles"], result["flights"]
    yield (
        "Poles are modulus(±angle). 'Ours' follow from the printed matrices and gains;\n"
        "'with our actor' puts the actor that our flight learned in place of the printed one.\n"
        "A modulus over 1 is marked unstable: that motion grows. At 1, it neither grows nor fades."
    )
    yield "## Poles, case 1"
    yield _pole_table([row for row in poles if row["case"] == 1])
    for axis in ("longitudinal", "lateral"):
        yield f"## Poles, case 2, {axis}, on the printed last step"
        yield _pole_table([row for row in poles if (row["case"], row["axis"]) == (2, axis)])
    yield f"Every printed pole is matched to {max(row['difference'] for row in poles):.4f}."
    for row in poles:
        if (modulus := max(row["learned"] or [(0.0, 0.0)])[0]) > MARGINAL:
            yield (
                f"With our actor, the {row['loop']} {row['axis']} loop of case {row['case']} is "
                f"unstable on the printed\naircraft: a pole has modulus {modulus:.4f}."
            )
    yield "## Last actors"
    yield markdown_table(
        ["flight", "axis", "", "actor", "cost ratio, alone"],
        [line for flight in flights for line in _actor_lines(flight)],
    )
    yield "## Settling"
    yield markdown_table(
        [
            "flight",
            "axis",
            "printed",
            "ours",
            "difference",
            "flight cost",
            "peak critic",
            "learner",
        ],
        [_settling_line(flight) for flight in flights],
    )
    yield (
        "Ours is the last time that the state's norm exceeds 2 % of its start; the paper names no\n"
        f"threshold. Case 2 is one random draw (--seed {result['seed']}), and not the paper's.\n"
        "'converged' means that the paper's stopping rule was met, not that the actor is optimal."
    )
    if any(flight["status"] == DIVERGED for flight in flights):
        yield (
            f"'{DIVERGED}': its weights ended over a thousand times the true cost's, so they\n"
            "estimate nothing. The actor stays finite because its target is cut to the bar's limit."
        )


def _pole_table(rows: Sequence[Row]) -> str:
    lines: list[Sequence[str]] = []
    for row in rows:
        columns = [list(map(_pole, row[key] or [])) for key in ("printed", "ours", "learned")]
        columns.insert(2, [f"{row['difference']:.4f}"])
        lines += zip_longest([row["axis"]], [row["loop"]], *columns, fillvalue="")
    header = ["axis", "loop", "printed", "ours", "difference", "with our actor"]
    return markdown_table(header, lines)


def _pole(pole: Pole) -> str:
    modulus, angle = pole
    text = f"{modulus:.4f}(±{angle:.4f})" if angle else f"{modulus:.4f}"
    return f"{text} unstable" if modulus > MARGINAL else text


def _actor_lines(flight: Row) -> Iterator[list[str]]:
    ours, theirs = flight["actor"], flight["printed_actor"]
    yield [_name(flight), flight["axis"], "ours", _gain(ours), _ratio(flight["cost_ratio"])]
    if theirs:
        yield ["", "", "printed", _gain(theirs), _ratio(flight["printed_cost_ratio"])]
        yield ["", "", "difference", _gain(list(map(sub, ours, theirs))), ""]


def _settling_line(flight: Row) -> list[str]:
    ours, theirs = flight["settling_s"], flight["printed_settling_s"]
    return [
        _name(flight),
        flight["axis"],
        f"{theirs:g} s" if theirs else "-",
        f"{ours:.2f} s" if ours else "never",
        f"{ours - theirs:+.2f} s" if ours and theirs else "-",
        f"{flight['flight_cost']:.1f}",
        f"{flight['largest_critic_weight']:.2g}",
        flight["status"],
    ]


def _name(flight: Row) -> str:
    return f"case {flight['case']}" + (" + Riccati" if flight["riccati"] else "")


def _gain(gain: Sequence[float]) -> str:
    return " ".join(f"{entry:7.4f}" for entry in gain)


def _ratio(ratio: float) -> str:
    return f"{ratio:.3f}" if math.isfinite(ratio) else "unstable"
