"""Times the fault matrix on the emulated rig, and prints the table in docs/safety_evidence.md."""

import argparse
import contextlib
import statistics
import sys
import tempfile
from pathlib import Path

from tqdm import tqdm

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test/support"))

import conftest  # noqa: F401  (keeps DDS on localhost)
from fault_matrix import FAULTS, make_rig, suffer
from ros_harness import Ros

FIRMWARES = ("arduplane", "px4")
FORMATS = {
    "released_s": ("released in {:.2f} s", statistics.median),
    "held_share": ("held {:.0%}", min),
    "largest_attitude_rad": ("attitude ≤ {:.2f} rad", max),
}


def measure(firmware, names, repeats, periods):
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.redirect_stdout(sys.stderr),
        Ros(Path(folder)) as ros,
    ):
        rig = make_rig(ros, firmware)
        return {
            name: [suffer(rig, name, periods) for _ in range(repeats)]
            for name in tqdm(names, desc=firmware)
        }


def cell(runs):
    parts = []
    for key, (text, combine) in FORMATS.items():
        if key in runs[0] and (value := combine([run[key] for run in runs])):
            parts.append(text.format(value))
    return ", ".join(parts) or "as stated"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("faults", nargs="*", default=list(FAULTS), help=" ".join(FAULTS))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--periods", type=int, default=300, help="flown under a lasting fault")
    args = parser.parse_args()
    results = [measure(name, args.faults, args.repeats, args.periods) for name in FIRMWARES]
    print("| Fault | ArduPlane | PX4 |\n|---|---|---|")
    for name in args.faults:
        print(f"| {name} | " + " | ".join(cell(result[name]) for result in results) + " |")


if __name__ == "__main__":
    main()
