"""Measures the guard on the nonlinear glider, and prints the tables in docs/safety_evidence.md."""

import argparse
import itertools
import math
import sys
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test/support"))

import conftest  # noqa: F401  (one BLAS thread)
from guard_flights import ALARMS, PAPER, GuardedFlight, slowly_diverging_gain, starting_gains
from late_glider import CONTROLLER

from flexwing_control.aircraft.glider import INPUT_WEIGHT
from flexwing_control.control.flight.envelope import HardEnvelope
from flexwing_control.control.lqr.riccati import cost_ratio
from flexwing_control.signals import AXES

FLIGHT = 600  # s
AIRS = {"still": 0.0, "light": 0.77, "moderate": 1.54}
STARTS = {
    "paper": {},
    "optimal": starting_gains(INPUT_WEIGHT),
    "gentle": starting_gains(100.0),
    "shipped": {f"{axis.name}.gain": CONTROLLER[f"{axis.name}.gain"] for axis in AXES},
}
#: In moderate turbulence gusts alone leave both envelopes, which would end the guard's trial.
NO_ENVELOPES = {
    "hardware": False,
    "longitudinal__envelope": [0] * 4,
    "lateral__envelope": [0] * 5,
}
#: The axis, the multiple of the paper's gain on it, and the servos' delay in s.
OSCILLATING = [
    *((0, 1, delay) for delay in (0.06, 0.1, 0.15, 0.2, 0.25, 0.35)),
    (0, 3, 0.01),
    (0, 15, 0.01),
    *((1, 1, delay) for delay in (0.6, 0.8)),
]
#: It bears the delays at which the roll gain oscillates.
CALM_PITCH = {"longitudinal.gain": [entry / 2 for entry in CONTROLLER["longitudinal.gain"]]}
AFTERMATH = 3.0  # s for which a gain's motion outlasts it
HARMFUL = 1.1  # times the starting gain's cost of recovering from an upset


def ordinary_flight(seed, learners):
    """Fly with gusts, turns and changes of speed, until the time is up or the wing stalls."""
    kinds = list(itertools.product(STARTS, learners, AIRS))
    start, learner, air = kinds[seed % len(kinds)]
    flight = GuardedFlight(
        {"wind.turbulence": AIRS[air]}, seed, learner=learner, **STARTS[start], **NO_ENVELOPES
    ).add_gusts()
    flight.manoeuvre(FLIGHT)
    false = [alarm for alarm in flight.alarms() if not _is_harmful(flight, alarm)]
    for alarm in false:
        print("false:", seed, air, start, learner, alarm["axis"], alarm["time"], alarm["reason"])
    envelope = HardEnvelope(flight.settings)
    beyond = [bool(envelope.lasting_breach(z, tick / 100)) for tick, z in enumerate(flight.states)]
    hand_backs = any(beyond[:-100])  # its last second may be a true stall's beginning
    true = len(flight.alarms()) - len(false)
    return air, (1, flight.time / 3600, len(false), true, flight.has_stalled(), hand_backs)


def _is_harmful(flight, alarm):
    """Judge the gains that flew until an alarm on the true glider, servo included.

    Either axis counts, because a violent motion in one throws the other about too.
    """
    changes = [it for it in flight.decisions("accepted", *ALARMS) if it["time"] < alarm["time"]]
    for index, axis in enumerate(AXES):
        problem = flight.controller.loops[index].learner.problem
        own = [it for it in changes if it["axis"] == axis.name and it["gain"]]
        first = sum(it["time"] < alarm["time"] - AFTERMATH for it in own)
        start = _cost(flight, index, problem, problem.gain[0])
        gains = [it["gain"] for it in own[max(first - 1, 0) :]]
        if any(_cost(flight, index, problem, gain) > HARMFUL * start for gain in gains):
            return True
    return False


def _cost(flight, index, problem, gain):
    (A, B), n = flight.flight.plant.models()[index], len(gain)
    kept = math.exp(-0.01 / 0.03)  # of the lag, over a period; one more period is the delay
    loop = np.zeros((n + 2, n + 2))
    loop[:n, :n], loop[:n, n:] = A, B * [kept, 1 - kept]
    loop[n, n:] = kept, 1 - kept
    Q = np.pad(problem.Q, (0, 2))
    return cost_ratio(loop, np.eye(n + 2)[-1], Q, problem.R, [*gain, 0, 0])


def false_alarms(hours, first_seed, learners):
    seeds = range(first_seed, first_seed + math.ceil(hours * 3600 / FLIGHT))
    results = Parallel(n_jobs=-1)(delayed(ordinary_flight)(seed, learners) for seed in seeds)
    print(
        "| Air | Flights | Hours | False alarms | Alarms on harmful gains | Ended by a stall "
        "| Left the hard envelope unstalled |\n|---|---|---|---|---|---|---|"
    )
    for air in AIRS:
        sums = np.sum([figures for name, figures in results if name == air], axis=0)
        print(f"| {air} | " + " | ".join(f"{total:.3g}" for total in sums) + " |")


def oscillations(seeds):
    print("| Starting gain | Servo delay | Frequency | Longest oscillation | Outcome |")
    print("|---|---|---|---|---|")
    for index, times, delay in OSCILLATING:
        name = AXES[index].name
        gain = (times * PAPER[name]).tolist()
        gains = CALM_PITCH | {f"{name}.gain": gain}
        flights = [
            GuardedFlight({"servo.delay": delay}, seed, learner="fixed", **gains).fly(40)
            for seed in seeds
        ]
        firsts = [alarms[0] for flight in flights if (alarms := flight.alarms())]
        hertz = np.median([float(it["reason"].split()[3]) for it in firsts if it["axis"] == name])
        longest = max(flight.longest_oscillation(index, max(1, 0.75 / hertz)) for flight in flights)
        shares = [flight.gains[index][-1] / gain[-1] for flight in flights]
        ended = sum(flight.controller.mode != "engaged" for flight in flights)
        print(
            f"| {times} × the paper's {('pitch', 'roll')[index]} | {delay * 1e3:.0f} ms "
            f"| {hertz:.2g} Hz | {longest:.1f} s "
            f"| lowered to {np.median(shares):.0%}; {ended} handed back |"
        )


def slow_divergence(seeds):
    print("| Air | Caught | After, median | Heading error by then, worst |\n|---|---|---|---|")
    for air, turbulence in AIRS.items():
        flights = [GuardedFlight({"wind.turbulence": turbulence}, s, **NO_ENVELOPES) for s in seeds]
        for flight in flights:
            flight.restore(lateral=slowly_diverging_gain(flight)).request("freeze", True)
            flight.fly(FLIGHT, until=flight.alarms)
        caught = sum(bool(flight.alarms()) for flight in flights)
        time = np.median([flight.time for flight in flights])
        worst = max(abs(flight.states[-1][-1]) for flight in flights)
        print(f"| {air} | {caught} of {len(flights)} | {time:.0f} s | {worst:.2f} rad |")


def main():
    parts = ("oscillation", "divergence", "false_alarms")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=parts, help=" ".join(parts))
    parser.add_argument("--hours", type=float, default=12)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--learners", nargs="+", default=["least_squares", "fixed"])
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + 10)
    if "oscillation" in args.parts:
        oscillations(seeds)
    if "divergence" in args.parts:
        slow_divergence(seeds)
    if "false_alarms" in args.parts:
        false_alarms(args.hours, args.first_seed, args.learners)


if __name__ == "__main__":
    main()
