"""Writes the fault table and the diagram of a gain's life into docs/safety.md, from the code."""

import re
import sys
from pathlib import Path

from flexwing_control.control.flight.faults import PILOT_HAS_SERVOS, Fault, Forbids
from flexwing_control.control.flight.gain_stages import TRANSITIONS, Stage

_FORBIDDEN = {
    Forbids.NOTHING: "",
    Forbids.ENGAGING: "engaging",
    Forbids.LEARNING: "learning",
    Forbids.BOTH: "engaging, learning",
}


def fault_table() -> str:
    lines = ["| Fault | Raised when | Forbids | Does | Clears |", "|---|---|---|---|---|"]
    for fault in Fault:
        row = fault.row
        name = f"`{fault.label}`{' (link)' * row.from_link}"
        response = row.response.name.lower().replace("_", " ")
        response += ", to `shadow`" * (fault in PILOT_HAS_SERVOS)
        cells = (name, row.raised, _FORBIDDEN[row.forbids], response, row.clears)
        lines.append(f"| {' | '.join(cells)} |")
    warning = next(fault for fault in Fault if not fault.is_error)
    levels = f"The rows above `{warning.label}` are errors, and the rest warnings."
    return "\n".join([*lines, "", levels])


def life_cycle() -> str:
    lines = ["```mermaid", "stateDiagram-v2", "    direction LR"]
    for (stage, event), following in TRANSITIONS.items():
        lines.append(f"    {stage.label} --> {following.label}: {event.value}")
    lines += ["```", "", "| Stage | Meaning |", "|---|---|"]
    return "\n".join(lines + [f"| `{stage.label}` | {stage.value} |" for stage in Stage])


def brought_up_to_date(page: str) -> str:
    for name, text in (("faults", fault_table()), ("stages", life_cycle())):
        start, end = f"<!-- {name}: written by `make docs` -->", f"<!-- end of {name} -->"
        before, _, after = re.split(f"{re.escape(start)}|{re.escape(end)}", page)
        page = f"{before}{start}\n{text}\n{end}{after}"
    return page


if __name__ == "__main__":
    path = Path(sys.argv[1])
    path.write_text(brought_up_to_date(path.read_text("utf-8")), "utf-8")
