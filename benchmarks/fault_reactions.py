"""Times the fault matrix on the emulated rig, and prints the table in docs/safety_evidence.md.

With --sitl it flies real ArduPlane beside the emulated one, for the table in docs/firmware.md.
"""

import argparse
import contextlib
import statistics
import sys
import tempfile
import traceback
from pathlib import Path

import pytest
from tqdm import tqdm

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test/support"))

import conftest  # noqa: F401  (keeps DDS on localhost)
from fault_matrix import FAULTS, make_rig, suffer
from ros_harness import Ros

EMULATED = {"ArduPlane": ("arduplane",), "PX4": ("px4",)}
#: These reach inside the autopilot, or need the receiver to report its signal's strength.
ONLY_EMULATED = {
    "second_vehicle", "stuck_gyro", "stuck_velocity", "nan_sometimes", "nan_always", "clock_jump",
    "slow_attitude", "heading_reset", "wind_step",
    "transmitter_off_silent_receiver", "transmitter_off_holding_receiver",
}  # fmt: skip
FORMATS = {
    "released_s": ("released in {:.2f} s", statistics.median),
    "failsafe_s": ("failsafe seen in {:.2f} s", statistics.median),
    "held_share": ("held {:.0%}", min),
    "largest_attitude_rad": ("attitude ≤ {:.2f} rad", max),
}


def measure(autopilot, names, repeats, periods):
    """Return each fault's runs. One that goes wrong has None, and the rest get a new rig."""
    results = {}
    while left := [name for name in names if name not in results]:
        with (
            tempfile.TemporaryDirectory() as folder,
            contextlib.redirect_stdout(sys.stderr),
            Ros(Path(folder)) as ros,
        ):
            rig = make_rig(ros, *autopilot)
            for name in tqdm(left, desc=autopilot[0]):
                try:
                    results[name] = [suffer(rig, name, periods) for _ in range(repeats)]
                except (AssertionError, pytest.fail.Exception):
                    traceback.print_exc()
                    results[name] = None
                    break
    return results


def cell(runs):
    if runs is None:
        return "**failed**"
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
    parser.add_argument("--sitl", metavar="PATH", help="ArduPlane's simulator binary")
    args = parser.parse_args()
    names, autopilots = args.faults, EMULATED
    if args.sitl:
        names = [name for name in names if name not in ONLY_EMULATED]
        autopilots = {"Real": ("arduplane", "--sitl", args.sitl), "Emulated": ("arduplane",)}
    results = [measure(each, names, args.repeats, args.periods) for each in autopilots.values()]
    print(f"| Fault | {' | '.join(autopilots)} |\n|---|{'---|' * len(autopilots)}")
    for name in names:
        print(f"| {name} | " + " | ".join(cell(result[name]) for result in results) + " |")
    return any(None in result.values() for result in results)


if __name__ == "__main__":
    sys.exit(main())
