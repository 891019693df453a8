"""Draws the README's figure: ``least_squares`` beside ``paper`` on the nominal scenario.

python -m benchmarks.flight_figure docs/images/flight.png
"""

import argparse

import numpy as np
from matplotlib.figure import Figure

from flexwing_control.launching.graph import FlightOptions, describe
from flexwing_control.signals import AXES, STATE_NAMES, Command, Sample
from flexwing_control.sim.offline import OfflineFlight
from flexwing_control.studies.campaign.flight import GainWatch

SECONDS = 20.0
ANGLES = {"theta": "pitch (rad)", "phi": "roll (rad)"}  # one for each axis


class Track:
    def __init__(self) -> None:
        self.states: list[list[float]] = []

    def on_tick(self, flight: OfflineFlight, sample: Sample, command: Command | None) -> None:
        self.states.append(sample.state)

    def on_finish(self, flight: OfflineFlight) -> None:
        pass


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("image")
    image = parser.parse_args().image

    figure = Figure(figsize=(9, 4.4), constrained_layout=True)
    columns = figure.subplots(2, len(AXES), sharex=True, sharey="row").T
    for learner in ("least_squares", "paper"):
        offline = OfflineFlight(describe(FlightOptions("nominal", learner, duration=SECONDS)))
        track, watches = Track(), [GainWatch(offline, index) for index in range(len(AXES))]
        offline.fly(listeners=[track, *watches])
        states = np.array(track.states)
        times = np.arange(len(states)) * offline.flight.plant.dt
        for (top, bottom), watch, angle in zip(columns, watches, ANGLES, strict=True):
            top.plot(times, states[:, STATE_NAMES.index(angle)], label=learner)
            seconds, ratios = np.array(watch.curve).T
            (line,) = bottom.plot(seconds, ratios, ".-")
            unstable = seconds[np.isinf(ratios)]
            if unstable.size:
                top_edge = np.full(unstable.size, 0.96)
                bottom.plot(
                    unstable, top_edge, "x", color=line.get_color(), label="unstable gain",
                    transform=bottom.get_xaxis_transform(),
                )  # fmt: skip
                bottom.legend(loc="upper right")
    for (top, bottom), axis, label in zip(columns, AXES, ANGLES.values(), strict=True):
        top.set(title=axis.name, ylabel=label)
        bottom.set(xlabel="time (s)", ylabel="cost ratio (1 is optimal)", xlim=(0, SECONDS))
        bottom.set_xticks(np.linspace(0, SECONDS, 5))
        top.grid(alpha=0.3)
        bottom.grid(alpha=0.3)
    columns[0][0].legend()
    figure.savefig(image, dpi=100)


if __name__ == "__main__":
    main()
