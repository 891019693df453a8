"""Designs config/hardware.yaml's starting gains, and rates them beside the paper's.

    python -m benchmarks.starting_gains

A gain must keep its margins in every glide from the slowest to the fastest airspeed reference,
with no delay and with 100 ms on top of the servo. Among such gains, the search minimises the sum of
two costs at trim with 100 ms: of recovering from an upset, and of flying in light turbulence. Each
is taken over that of the gain that recovers best.
"""

import sys
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

sys.path.insert(0, str(Path(__file__).parents[1] / "test/support"))

from late_glider import CONTROLLER, DELAY, FASTEST, SLOWEST, late_loop

from flexwing_control.aircraft.glider import INITIAL_ACTORS
from flexwing_control.signals import AXES, STATE_UNITS

MARGINS = np.array([6.5, 47.0])  # dB and degrees: a little over 6 and 45, for the rounding
UNSTABLE = 50.0  # stands for an infinite cost in the search


def design(index):
    nominal = late_loop(index)
    loops = [
        late_loop(index, speed, delay) for speed in (SLOWEST, 0, FASTEST) for delay in (0, DELAY)
    ]
    best = nominal.best_gain[0]
    recovery, air = nominal.recovery_cost(best), nominal.air_cost(best)
    scale = np.array([0.1 if unit == "m/s" else 1.0 for unit in STATE_UNITS[AXES[index].states]])

    def cost(x):
        both = nominal.recovery_cost(x * scale) / recovery + nominal.air_cost(x * scale) / air
        return min(both, UNSTABLE)

    def spare_margins(x):
        margins = np.array([loop.margins(x * scale) for loop in loops])
        return np.minimum(margins / MARGINS - 1, 1).ravel()

    found = minimize(
        cost,
        best / scale / 2,
        method="COBYLA",
        constraints={"type": "ineq", "fun": spare_margins},
        options={"rhobeg": 0.1, "maxiter": 2000, "tol": 1e-4},
    )
    return (found.x * scale).round(3).tolist()


def rate(index, name, gain):
    print(f"{AXES[index].name}, {name}: {gain}")
    for speed in (SLOWEST, 0.0, FASTEST):
        loop = late_loop(index, speed)
        print("  {:+.1f} m/s: {:.1f} dB, {:.0f} degrees".format(speed, *loop.margins(gain)))
    for delay in (0.0, DELAY):
        loop = late_loop(index, delay=delay)
        ratio, air = loop.recovery_ratio(gain), loop.air_cost(gain)
        print(f"  {delay * 1e3:.0f} ms: recovery {ratio:.2f} of the best, in turbulence {air:.5f}")


if __name__ == "__main__":
    for index, axis in enumerate(AXES):
        rate(index, "designed", design(index))
        rate(index, "hardware.yaml's", CONTROLLER[f"{axis.name}.gain"])
        rate(index, "the paper's", INITIAL_ACTORS[axis.name])
