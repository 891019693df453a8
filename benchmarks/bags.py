"""The figures of docs/bags.md: ``python -m benchmarks.bags [GROUP ...]``.

Times are the CPU time of a fresh process, start-up included, so other load hardly moves them.
"""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from benchmarks.row import Row, at_most

HOUR = 3600
MEGABYTE = 1e6
FLEXWING = (sys.executable, "-m", "flexwing_control")
#: The baseline: read every message with rosbags, deserialise it, and do nothing with it.
DESERIALISE = """
import sys, pathlib
from rosbags.highlevel import AnyReader
with AnyReader([pathlib.Path(sys.argv[1])]) as reader:
    for connection, _, data in reader.messages():
        reader.deserialize(data, connection.msgtype)
"""
#: As `ros2 bag record /flexwing/state /flexwing/command` would leave it. With nothing to skip,
#: this is the harder case.
KEEP_TWO_TOPICS = """
import sys, pathlib
from rosbags.highlevel import AnyReader
from rosbags.rosbag2 import StoragePlugin, Writer
writer = Writer(sys.argv[2], version=8, storage_plugin=StoragePlugin.MCAP)
with AnyReader([pathlib.Path(sys.argv[1])]) as reader, writer:
    kept = [it for it in reader.connections if it.topic.endswith(("/state", "/command"))]
    store = reader.typestore
    new = {it.id: writer.add_connection(it.topic, it.msgtype, typestore=store) for it in kept}
    for connection, time, data in reader.messages(kept):
        writer.write(new[connection.id], time, data)
"""
#: Far quicker than flying on. All of the package's types but String start with their stamp.
REPEAT_TEN_TIMES = """
import sys
from flexwing_control.recordings.bag.reader import Bag
from flexwing_control.recordings.bag.writer import BagWriter
bag, channels = BagWriter(sys.argv[2], durable=False), {}
for shift in range(0, 36000, 3600):
    for topic, time, _, data in Bag(sys.argv[1]).records():
        if topic.name not in channels:
            channels[topic.name] = bag.add_topic(topic.name, topic.type)
        if not topic.type.endswith("String"):
            second = int.from_bytes(data[4:8], "little") + shift
            data = data[:4] + second.to_bytes(4, "little") + data[8:]
        bag.write(channels[topic.name], time + shift * 10**9, data)
    bag.sync()
bag.close()
"""


class Usage(NamedTuple):
    seconds: float
    megabytes: float
    output: str


def run(*command: object, status: int = 0) -> Usage:
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        process = subprocess.Popen(list(map(str, command)), stdout=output, stderr=errors)
        _, waited, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(waited)
        if process.returncode != status:
            errors.seek(0)
            raise RuntimeError(f"{command} exited with {process.returncode}: {errors.read()}")
        output.seek(0)
        return Usage(
            usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / MEGABYTE, output.read()
        )


def flight(folder: Path, seconds: int, seed: int = 0) -> Path:
    bag = folder / f"noisy-{seconds}-{seed}"
    if not bag.exists():
        options = ["--scenario", "noisy", "--duration", seconds, "--seed", seed, "--json"]
        run(*FLEXWING, "sim", "--fast", "--record", bag, *options)
    return bag


def analyze(bag: Path) -> tuple[Usage, float]:
    """Return the cost, and the report's size in MB."""
    out = bag.with_name(f"{bag.name}-report")
    usage = run(*FLEXWING, "analyze", bag, "--out", out)
    size = (out / "report.html").stat().st_size / MEGABYTE
    shutil.rmtree(out)
    return usage, size


def below(measure: str, value: float, unit: str, limit: float) -> Row:
    return Row(measure, f"{value:.4g} {unit}", "", "", f"< {limit:g} {unit}", value < limit)


def hour(folder: Path) -> Iterator[Row]:
    whole = flight(folder, HOUR)
    bare = folder / "two-topics"
    if not bare.exists():
        run(sys.executable, "-c", KEEP_TWO_TOPICS, whole, bare)
    for name, bag in (("every topic", whole), ("only `state` and `command`", bare)):
        baseline = run(sys.executable, "-c", DESERIALISE, bag)
        ours, size = analyze(bag)
        yield at_most(f"`analyze`, one hour, {name}", ours.seconds, baseline.seconds, "s", 1.5)
        yield below("its memory", ours.megabytes, "MB", 400)
        yield below("its report", size, "MB", 10)


def replay_and_learn(folder: Path) -> Iterator[Row]:
    """``replay`` fails on a kept bag if the controller has changed since."""
    whole = flight(folder, HOUR)
    for name, options in (("replay", []), ("learn", ["--out", folder / "hour.json"])):
        usage = run(*FLEXWING, name, whole, *options)
        yield Row(f"`{name}`, one hour", f"{usage.seconds:.3g} s", "")
        yield below("its memory", usage.megabytes, "MB", 400)


def ten_hours(folder: Path) -> Iterator[Row]:
    short, long = flight(folder, HOUR), folder / "ten-hours"
    if not long.exists():
        run(sys.executable, "-c", REPEAT_TEN_TIMES, short, long)
    (ours, size), (baseline, _) = analyze(long), analyze(short)
    yield at_most("`analyze`, ten hours against one", ours.seconds, baseline.seconds, "s", 11)
    yield below("its memory", ours.megabytes, "MB", 600)
    yield below("its report", size, "MB", 10)


def learning(folder: Path, seeds: int = 20) -> Iterator[Row]:
    from flexwing_control.aircraft import glider
    from flexwing_control.control.lqr.riccati import cost_ratio

    ratios = []
    for seed in range(seeds):
        file = folder / f"learned-{time.time_ns()}.json"
        learned = run(*FLEXWING, "learn", flight(folder, 60, seed), "--out", file, "--json")
        for name, axis in json.loads(learned.output)["axes"].items():
            weights = glider.STATE_WEIGHTS[name], glider.INPUT_WEIGHT
            ratios.append(cost_ratio(*glider.MODELS[name], *weights, axis["gain"]))
    measure = f"`learn` from 60 s of `noisy`: worst cost ratio of {seeds} seeds"
    yield Row(measure, f"{max(ratios):.4f}", "", "", "≤ 1.01", max(ratios) <= 1.01)


def recorder(folder: Path, seconds: int = 30) -> Iterator[Row]:
    """CPU over the middle of a real-time flight, which leaves start-up out."""
    bag = folder / f"real-time-{time.time_ns()}"
    options = ["--scenario", "noisy", "--duration", str(seconds + 20), "--record", str(bag)]
    with subprocess.Popen([*FLEXWING, "sim", *options], stdout=subprocess.DEVNULL) as launcher:
        time.sleep(15)
        before = _node_seconds(launcher.pid)
        time.sleep(seconds)
        after = _node_seconds(launcher.pid)
    ours, baseline = (100 * (after[it] - before[it]) / seconds for it in ("recorder", "controller"))
    yield at_most("recorder CPU at 100 Hz, against the controller's", ours, baseline, "%", None)


def _node_seconds(launcher: int) -> dict[str, float]:
    seconds = {}
    for child in Path(f"/proc/{launcher}/task/{launcher}/children").read_text().split():
        if node := re.search(r"nodes\.(\w+)_node", Path(f"/proc/{child}/cmdline").read_text()):
            ticks = Path(f"/proc/{child}/stat").read_text().rpartition(")")[2].split()[11:13]
            seconds[node[1]] = sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")
    return seconds


def refusal(folder: Path) -> Iterator[Row]:
    import zstandard

    bomb = folder / "zeros.mcap.zstd"
    bomb.write_bytes(zstandard.compress(bytes(10**7)) * 10**4)
    usage = run(*FLEXWING, "topics", bomb, status=2)
    yield Row("refusing a file that expands to 100 GB", f"{usage.seconds:.2g} s", "")


GROUPS: dict[str, Callable[[Path], Iterator[Row]]] = {
    group.__name__: group
    for group in (hour, replay_and_learn, ten_hours, learning, recorder, refusal)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"of {', '.join(GROUPS)}")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep and reuse the bags (2 GB)")
    args = parser.parse_args()
    if unknown := set(args.groups) - set(GROUPS):
        parser.error(f"no such group: {', '.join(sorted(unknown))}")
    os.environ.setdefault("ROS_DOMAIN_ID", "101")  # clear of a flight in the default domain
    with tempfile.TemporaryDirectory() as scratch:
        folder = args.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        for group in args.groups or GROUPS:
            for row in GROUPS[group](folder):
                print(row.markdown(), flush=True)


if __name__ == "__main__":
    main()
