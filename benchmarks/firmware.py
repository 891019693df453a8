"""Learning, and a lost transmitter, behind real ArduPlane: the tables in docs/firmware.md.

    python -m benchmarks.firmware learning --sitl PATH --seeds 10
    python -m benchmarks.firmware transmitter --sitl PATH

Both fly config/hardware.yaml in lock-step, without ROS. Without --sitl they fly the emulator.
"""

import argparse
import statistics
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from functools import partial

from flexwing_control import blas

blas.use_one_thread()

import numpy as np  # noqa: E402

from benchmarks.acceptance import flights  # noqa: E402
from flexwing_control.aircraft.actuators import Actuators  # noqa: E402
from flexwing_control.aircraft.glider import INITIAL_ACTORS  # noqa: E402
from flexwing_control.aircraft.nonlinear import NonlinearGlider  # noqa: E402
from flexwing_control.aircraft.sensors import KINDS  # noqa: E402
from flexwing_control.signals import AXES  # noqa: E402
from flexwing_control.sim.true_loop import Rating, true_loop  # noqa: E402
from flexwing_control.studies.campaign.loop_watch import HARM_IN_TURBULENCE  # noqa: E402

RATE = 100.0  # Hz
UPSET = 0.1  # rad
LAGS = np.arange(0.0, 15.0, 0.05)  # periods, among which the best fit is sought
SPAN = 10  # periods over which signals are differenced, so that slow errors do not count
PATIENCE = 5.0  # s that a lost transmitter is watched for
ALARMS = ("change_detected", "rolled_back", "lowered", "lost_control")


def lag_between(source, delayed):
    """Return the delay in s that best turns the columns of one series into those of the other."""
    source, delayed = (series[SPAN:] - series[:-SPAN] for series in (source, delayed))
    ticks = np.arange(len(source))

    def misfit(lag):
        shifted = [np.interp(ticks - lag, ticks, column) for column in source.T]
        return np.sum(((np.transpose(shifted) - delayed) / source.std(axis=0)) ** 2)

    return float(min(LAGS, key=misfit)) / RATE


class Recording:
    """One engaged flight: what the controller was told, what it did, and the truth."""

    def __init__(self, rig, seconds):
        bench, controller = rig.bench, rig.controller
        glider = bench.autopilot.glider
        self.plant = glider.settings
        self.gains = [[(0.0, loop.gain)] for loop in controller.loops]
        self.events = []
        rows, measured, commanded = [], None, [0.0, 0.0]
        controller.events.clear()
        flights.engage(rig)
        for tick in range(round(seconds * RATE)):
            for sample in bench.step(controller):
                measured = sample.state
            if measured and controller.mode == "engaged":
                rows.append([*glider.state, *measured, *glider.bar, *commanded])
            commanded = list(controller.output.bar)
            for flown, loop in zip(self.gains, controller.loops, strict=True):
                if loop.gain is not flown[-1][1]:
                    flown.append((tick / RATE, loop.gain))
            while controller.events:
                self.events.append((tick / RATE, controller.events.popleft()))
        self.truth, self.measured, self.bar, self.commands = np.split(
            np.array(rows), [9, 18, 20], 1
        )
        self.stayed_engaged = controller.mode == "engaged"

    def lags(self):
        """Return the lags that the firmware and the link add, beyond the servos' own."""
        servos = Actuators({**self.plant, "servo.command_rate": 0.0})
        unhindered = np.array([servos.step(command) for command in self.commands])
        lags = {"command": lag_between(unhindered, self.bar)}
        for kind in ("rate", "attitude", "velocity"):
            columns = [index for index, each in enumerate(KINDS) if each == kind]
            lags[kind] = lag_between(self.truth[:, columns], self.measured[:, columns])
        return lags


def loop_with(plant, lags, index):
    """Return an axis's true loop, with the measured lags as delays."""
    delays = {f"sensors.{kind}_delay": lags.get(kind, lags["attitude"]) for kind in KINDS}
    delays["servo.delay"] = plant["servo.delay"] + lags["command"]
    in_the_lags = {"sensors.filter": 0.0, "sensors.velocity_rate": 0.0, "servo.command_rate": 0.0}
    return true_loop(NonlinearGlider({**plant, **in_the_lags, **delays}), index)


def judge(recording):
    lags = recording.lags()
    figures = {f"{name} lag (ms)": 1e3 * lag for name, lag in lags.items()}
    harm = 1.0
    for index, (axis, flown) in enumerate(zip(AXES, recording.gains, strict=True)):
        loop = loop_with(recording.plant, lags, index)
        start, *later = ratings = [Rating(loop, gain) for _, gain in flown]
        paper, final = Rating(loop, np.array([INITIAL_ACTORS[axis.name]])), ratings[-1]
        harm = max([harm, *(rating.recovery_over(start) for rating in later)])
        figures |= {
            f"{axis.name}: cost in that air, over the paper's gain's": final.air_over(paper),
            f"{axis.name}: the same, over the starting gain's": final.air_over(start),
            f"{axis.name}: recovery cost over the starting gain's": final.recovery_over(start),
            f"{axis.name}: phase margin (°)": final.margins.phase,
            f"{axis.name}: gain margin (dB)": final.margins.gain,
            f"{axis.name}: the paper's gain's phase margin (°)": paper.margins.phase,
            f"{axis.name}: the starting gain's cost, over the paper's": start.air_over(paper),
        }
    actions = [event.get("action") for _, event in recording.events]
    return figures | {
        "highest recovery cost of any gain flown, over the starting gain's": harm,
        "harmed": harm > HARM_IN_TURBULENCE,
        "handed back": not recording.stayed_engaged,
        **{action: actions.count(action) for action in ("accepted", "checking", *ALARMS)},
    }


def open_rig(args, seed, link=None, conditions=None, **controller):
    gains = {f"{name}.gain": gain for name, gain in INITIAL_ACTORS.items()}
    config = flights.configure(seed, RATE, UPSET, **(gains if args.paper else {}), **controller)
    config["mavlink_node"] |= link or {}
    return closing(flights.OneProcess(config, sitl=args.sitl, conditions=conditions))


def fly_seed(args, seed):
    with open_rig(args, seed) as rig:
        recording = Recording(rig, args.seconds)
    figures = judge(recording)
    lines = [f"seed {seed}: " + " ".join(f"{value:.4g}" for value in figures.values())]
    if args.verbose:
        for time, event in recording.events:
            what = f"{event['axis']} {event['action']}" if "axis" in event else event["kind"]
            lines.append(f"{time:8.2f} s  {what}: {event['reason']}")
        for axis, flown in zip(AXES, recording.gains, strict=True):
            first, last = (flown[at][1][0].round(3) for at in (0, -1))
            lines.append(f"  {axis.name}: from {first} to {last}")
    print(*lines, sep="\n", flush=True)
    return figures


def learning(args):
    with ProcessPoolExecutor(args.workers) as pool:
        seeds = range(args.first, args.first + args.seeds)
        results = list(pool.map(partial(fly_seed, args), seeds))
    print("\n| Figure | Median | Least | Most |\n|---|---|---|---|")
    for name in results[0]:
        values = [result[name] for result in results]
        cells = (f"{combine(values):.4g}" for combine in (statistics.median, min, max))
        print(f"| {name} | {' | '.join(cells)} |")


def lose_transmitter(rig, seconds_before):
    """Return the seconds until the link lets go, and until the autopilot's failsafe, or inf."""
    bench, autopilot = rig.bench, rig.bench.autopilot
    witness = getattr(autopilot, "ground_station", autopilot.firmware)
    if rig.mode() != "engaged":
        bench.run(1, rig.controller)  # for the last failsafe to end
        bench.inject(manual=True)
        bench.run(4, rig.controller)
        flights.engage(rig)
    bench.run(seconds_before, rig.controller)
    assert autopilot.overridden, "the link did not take the servos"
    bench.inject(transmitter=False)
    start, released, failsafe = bench.now, np.inf, np.inf
    while bench.now - start < PATIENCE and np.isinf(released + failsafe):
        bench.step(rig.controller)
        if not autopilot.overridden:
            released = min(released, bench.now - start)
        if witness.failsafe:
            failsafe = min(failsafe, bench.now - start)
    bench.inject(transmitter=True)
    return released, failsafe


def transmitter(args):
    print("| Receiver | Moving channel | Link lets go (s) | Failsafe (s) |\n|---|---|---|---|")
    for receiver, channel in (("low", 0), ("silent", 0), ("silent", 6), ("hold", 6)):
        link = {"transmitter.moving_channel": channel}
        conditions = {"receiver": receiver, "moving_channel": channel}
        with open_rig(args, args.first, link, conditions, learner="fixed") as rig:
            # The odd times spread the losses over the firmware's slower tasks.
            times = [lose_transmitter(rig, 2 + 0.037 * n) for n in range(args.seeds)]
        cells = (
            "none" if np.isinf(min(column)) else f"{np.median(column):.2f} ({max(column):.2f})"
            for column in zip(*times, strict=True)
        )
        print(f"| {receiver} | {'yes' if channel else 'no'} | {' | '.join(cells)} |", flush=True)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("table", choices=("learning", "transmitter"))
    parser.add_argument("--sitl", metavar="PATH", help="ArduPlane's simulator binary")
    parser.add_argument("--seeds", type=int, default=10, help="or losses of the transmitter")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seconds", type=float, default=120.0, help="of each learning flight")
    parser.add_argument("--workers", type=int, default=1, help="seeds to fly at once")
    parser.add_argument("--paper", action="store_true", help="start from the paper's gains")
    parser.add_argument("--verbose", action="store_true", help="print decisions and gains too")
    args = parser.parse_args()
    (learning if args.table == "learning" else transmitter)(args)


if __name__ == "__main__":
    main()
