"""The CSV files. The column ``bag`` counts the logs from 1, in the order given."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import IO

import numpy as np

from flexwing_control.analysis.timeline import Timeline
from flexwing_control.control.flight.telemetry import TELEMETRY_NAMES
from flexwing_control.recordings.bag.storage import printable
from flexwing_control.recordings.series import BAR, STATE
from flexwing_control.signals import BAR_JOINTS, STATE_NAMES, Matrix

TABLES = SAMPLES, LEARNING, EVENTS = ("samples.csv", "learning.csv", "events.csv")
ROWS_AT_ONCE = 2048
COMMAND_NAMES = ["command_pitch", "command_roll"]
_FORMULA_STARTS = ("=", "+", "-", "@")


def write_tables(folder: Path, flights: Sequence[tuple[int, Timeline]]) -> None:
    """Each flight comes with the number of its log. Times run from that log's first state."""
    with (
        _start(folder / SAMPLES, [*STATE_NAMES, *BAR_JOINTS, *COMMAND_NAMES]) as samples,
        _start(folder / LEARNING, TELEMETRY_NAMES) as learning,
        _start(folder / EVENTS, ["kind", "what", "axis", "reason", "gain"]) as events,
    ):
        for number, timeline in flights:
            log, start, prefix = timeline.log, timeline.start, f"{number},"
            states = log.states.values[:, STATE.start : BAR.stop]
            answers = [timeline.answer_to(index)[:, None] for index in range(len(BAR_JOINTS))]
            write_numbers(samples, start + timeline.time, [states, *answers], prefix)
            write_numbers(learning, start + timeline.learning_time, [log.learning.values], prefix)
            writer = csv.writer(events, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
            for event in timeline.events:
                gain = str(event.details.get("gain") or "")
                texts = (event.kind, event.what, event.axis, event.reason, gain)
                writer.writerow([number, round(start + event.time, 6), *map(as_text, texts)])


def write_numbers(
    file: IO[str], time: Matrix, columns: Sequence[Matrix], prefix: str = "", digits: int = 7
) -> None:
    """A missing number is an empty cell. One format call for many rows is what makes it fast."""
    row = prefix + "%.6f" + f",%.{digits}g" * sum(block.shape[1] for block in columns) + "\n"
    for start in range(0, len(time), ROWS_AT_ONCE):
        rows = slice(start, start + ROWS_AT_ONCE)
        block = np.column_stack([time[rows], *(values[rows] for values in columns)])
        file.write((row * len(block) % tuple(block.ravel().tolist())).replace("nan", ""))


def as_text(text: str) -> str:
    """Keep a spreadsheet from running text from a bag as a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text


def _start(path: Path, names: Sequence[str]) -> IO[str]:
    file = path.open("w", encoding="utf-8", newline="")
    file.write(",".join(["bag", "time_s", *names]) + "\n")
    return file
