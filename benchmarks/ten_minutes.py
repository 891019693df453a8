"""Whether learning pays on the rig: ten minutes with it, over a gain that is frozen.

All fly config/hardware.yaml over MAVLink in one process, in the same air. The frozen gains are the
paper's starting gains, and that file's own. A seed takes two minutes.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor

from flexwing_control import blas

blas.use_one_thread()

import numpy as np  # noqa: E402

from benchmarks.acceptance import flights  # noqa: E402
from flexwing_control.aircraft.glider import INITIAL_ACTORS  # noqa: E402

SECONDS = 600
UPSET = 0.1  # rad


def cost(seed: int, **controller: object) -> np.ndarray:
    """Of each axis. A flight that is handed back has no cost to compare."""
    rig = flights.OneProcess(flights.configure(seed, 100.0, UPSET, **controller))
    flights.engage(rig)
    costs = np.array(flights.flight_costs(rig.fly(SECONDS), rig.rate))
    return costs if rig.mode() == "engaged" else np.nan * costs


def cost_over_frozen(seed: int) -> np.ndarray:
    """Indexed [yardstick, axis]."""
    paper = flights.frozen(INITIAL_ACTORS.values())
    ratios = cost(seed) / np.array([cost(seed, **paper), cost(seed, learner="fixed")])
    print(f"seed {seed}: {described(ratios)}", flush=True)
    return ratios


def described(ratios: np.ndarray) -> str:
    return "; ".join(
        f"over {yardstick}, pitch {pitch:.3f}, roll {roll:.3f}"
        for yardstick, (pitch, roll) in zip(("the paper's", "its own"), ratios, strict=True)
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--workers", type=int, default=1, help="seeds to fly at once")
    args = parser.parse_args()
    with ProcessPoolExecutor(args.workers) as pool:
        ratios = np.array(
            list(pool.map(cost_over_frozen, range(args.first, args.first + args.seeds)))
        )
    print(f"median: {described(np.nanmedian(ratios, axis=0))}")
    print(f"worst: {described(np.nanmax(ratios, axis=0))}")
    print(f"in {np.isnan(ratios).any(axis=(1, 2)).sum()} seeds a flight was handed back")


if __name__ == "__main__":
    main()
