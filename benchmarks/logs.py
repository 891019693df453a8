"""The reading times of docs/logs.md: ``python -m benchmarks.logs [LOG ...]``.

Each is the least CPU time of a few runs, once the modules are loaded. The baseline is the format's
own library, decoding every message and doing nothing with it.
"""

import argparse
import csv
import os
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path

from pymavlink import DFReader, mavutil
from pyulog import ULog
from rosbags.highlevel import AnyReader

from benchmarks.bags import FLEXWING, flight, run
from benchmarks.row import Row, at_most
from flexwing_control.recordings.flight_log import open_recording, read_flight

SHARED = Path(os.environ.get("FLEXWING_SHARED", Path(__file__).parents[2] / "shared")) / "data"
RUNS, LIMIT = 3, 1.5


def with_dfreader(path: Path) -> None:
    with DFReader.DFReader_binary(str(path)) as reader:
        deque(iter(reader.recv_msg, None), maxlen=0)


def with_mavutil(path: Path) -> None:
    link = mavutil.mavlink_connection(str(path))
    deque(iter(link.recv_msg, None), maxlen=0)
    link.close()


def with_rosbags(path: Path) -> None:
    with AnyReader([path]) as reader:
        for connection, _, data in reader.messages():
            reader.deserialize(data, connection.msgtype)


def with_csv(path: Path) -> None:
    with path.open(newline="") as file:
        rows = csv.reader(file)
        next(rows)
        deque(([float(cell or "nan") for cell in row] for row in rows), maxlen=0)


LIBRARIES: dict[str, tuple[str, Callable[[Path], object]]] = {
    ".bin": ("pymavlink", with_dfreader),
    ".tlog": ("pymavlink", with_mavutil),
    ".ulg": ("pyulog", lambda path: ULog(str(path))),
    ".csv": ("csv", with_csv),
    "": ("rosbags", with_rosbags),
}


def seconds(work: Callable[[Path], object], path: Path) -> float:
    times = []
    for _ in range(RUNS):
        start = time.process_time()
        work(path)
        times.append(time.process_time() - start)
    return min(times)


def reading(path: Path) -> Row:
    """The slower counts, of reading its flight and listing its topics."""
    library, baseline = LIBRARIES[path.suffix.lower()]
    ours = max(
        seconds(it, path) for it in (read_flight, lambda it: open_recording(it).list_topics())
    )
    return at_most(f"{path.name}, against `{library}`", ours, seconds(baseline, path), "s", LIMIT)


def usual_logs(folder: Path) -> Iterator[Path]:
    yield from sorted(it for it in SHARED.glob("logs/*") if it.suffix.lower() in LIBRARIES)
    yield from SHARED.glob("awkward/mavros_pulses")
    run(*FLEXWING, "analyze", flight(folder, 300), "--out", folder / "report")
    yield folder / "report" / "samples.csv"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "logs", nargs="*", type=Path, metavar="LOG", help="default: the public ones"
    )
    with tempfile.TemporaryDirectory() as scratch:
        for path in parser.parse_args().logs or usual_logs(Path(scratch)):
            print(reading(path).markdown(), flush=True)


if __name__ == "__main__":
    main()
