"""A few seeds of each scenario. ``flexwing campaign`` flies many."""

import numpy as np
import pytest

from flexwing_control.control.lqr.riccati import stabilises
from flexwing_control.launching.graph import FlightOptions, describe
from flexwing_control.sim.offline import OfflineFlight
from flexwing_control.sim.scenarios import SCENARIOS

SCORED = [name for name, scenario in SCENARIOS.items() if scenario.targets]


class StabilityWatch:
    """Fails the moment that a stabilising gain is traded for one that is not."""

    def __init__(self):
        self.gains = None

    def on_tick(self, flight, sample, command):
        gains = [loop.gain for loop in flight.controller.loops]
        for axis, (old, new) in enumerate(zip(self.gains or gains, gains, strict=True)):
            if new is not old:
                A, B = flight.flight.plant.models()[axis]
                assert stabilises(A, B, new) or not stabilises(A, B, old)
        self.gains = gains

    def on_finish(self, flight):
        pass


def fly(scenario, seed, **options):
    flight = OfflineFlight(describe(FlightOptions(scenario=scenario, seed=seed, **options)))
    return flight.fly(SCENARIOS[scenario].scored_at, [StabilityWatch()])


def ratios(score):
    return [axis["cost_ratio"] for axis in score["axes"].values()]


@pytest.mark.parametrize("scenario", SCORED)
def test_each_scenario_meets_its_targets(scenario):
    median, worst = SCENARIOS[scenario].targets
    results = np.array([ratios(fly(scenario, seed)) for seed in range(3)])
    assert (np.median(results, axis=0) <= median).all()
    assert results.max() <= worst


def test_nominal_costs_little_more_than_the_optimal_gain_and_settles_sooner_than_the_paper():
    pitch, roll = OfflineFlight(describe(FlightOptions(scenario="nominal"))).fly()["axes"].values()
    assert pitch["flight_cost"] < 1.05 * 439.9
    assert roll["flight_cost"] < 1.05 * 126.6
    assert pitch["settling_s"] < 10
    assert roll["settling_s"] < 13


def test_with_the_riccati_gain_on_the_sum_reaches_the_true_optimum():
    assert max(ratios(fly("unknown", 0, riccati=True))) < 1.005


def test_a_change_that_makes_the_flown_gain_unstable_is_survived():
    score = fly("changed", 94, duration=90)  # the bar can only recover this one within 4 s
    assert not score["diverged"]
    assert max(ratios(score)) < 1.02


def test_quiet_keeps_the_starting_gain():
    assert ratios(fly("quiet", 0, duration=180)) == ratios(fly("quiet", 0, duration=0.1))


@pytest.mark.parametrize("seed", range(2))
def test_disturbed_costs_hardly_more_for_the_learning(seed):
    learning, fixed = (fly("disturbed", seed, learner=it) for it in ("least_squares", "fixed"))
    for axis, result in learning["axes"].items():
        assert result["flight_cost"] < 1.05 * fixed["axes"][axis]["flight_cost"]
