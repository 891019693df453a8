"""Flies the rig's acceptance flights, and prints the figures in docs/firmware.md.

Through real processes a seed takes eleven minutes.
"""

import argparse
import contextlib
import json
import statistics
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test/support"))

import conftest  # noqa: F401  (keeps DDS on localhost)

# isort: split
import acceptance_flights as flights

from flexwing_control import settings
from flexwing_control.settings.riccati_node import nominal_gain
from flexwing_control.signals import AXES


@contextlib.contextmanager
def open_rig(args, seed, pilot=None, **changes):
    config = flights.configure(seed, args.rate, **changes)
    if args.fast or args.sitl:
        with contextlib.closing(flights.OneProcess(config, pilot, args.sitl)) as rig:
            yield rig
        return
    from acceptance_processes import Processes
    from ros_harness import Ros

    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.redirect_stdout(sys.stderr),
        Ros(Path(folder)) as ros,
    ):
        yield Processes(ros, config, pilot)


def fly_seed(args, seed):
    optimal = nominal_gain(settings.resolve("riccati_node", {"rate": args.rate}))
    gains = {"riccati": [optimal[axis.states] for axis in AXES]}
    with open_rig(args, seed) as rig:
        figures = flights.recover(rig) | flights.turn_about(rig)
        gains["learned"] = rig.gains()
        figures["axes_converged"] = rig.axes_converged()
        figures |= flights.speed_up(rig)
    with open_rig(args, seed, pilot="lively", upset=0.0) as rig:
        engaged, gains["shadow"] = flights.shadow_then_engage(rig)
        figures |= engaged

    with open_rig(args, seed, learner="fixed") as rig:
        initial = flights.trial(rig)
    trials = {name: flights.frozen(gain) for name, gain in gains.items()}
    trials["still_probing"] = trials["learned"] | {"learner": "least_squares"}
    for name, controller in trials.items():
        with open_rig(args, seed, **controller) as rig:
            costs = flights.trial(rig)
        figures[f"{name}_cost_over_initial"] = sum(costs) / sum(initial)
        for part, cost, baseline in zip(("upset", "cruise"), costs, initial, strict=True):
            figures[f"{name}_{part}_cost_over_initial"] = cost / baseline
    for name, gain in gains.items():
        for axis, ratio in zip(AXES, flights.cost_ratios(gain, args.rate), strict=True):
            figures[f"{name}_{axis.name}_cost_ratio"] = ratio
    print(json.dumps({"seed": seed} | figures), file=sys.stderr)
    return figures


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--rate", type=float, default=100.0)
    parser.add_argument("--fast", action="store_true", help="the same MAVLink bytes, without ROS")
    parser.add_argument("--sitl", metavar="PATH", help="as --fast, on this ArduPlane simulator")
    parser.add_argument("--workers", type=int, default=1, help="seeds to fly at once")
    args = parser.parse_args()
    with ProcessPoolExecutor(args.workers) as pool:
        results = list(pool.map(partial(fly_seed, args), range(args.seeds)))
    print("| Figure | Median | Least | Most |\n|---|---|---|---|")
    for name in results[0]:
        values = [result[name] for result in results]
        print(
            f"| {name} | {statistics.median(values):.4g} | {min(values):.4g} | {max(values):.4g} |"
        )


if __name__ == "__main__":
    main()
