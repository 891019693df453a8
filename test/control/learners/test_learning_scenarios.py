"""One seed of each kind of scenario, judged on the true loop. ``flexwing campaign`` flies many."""

import pytest

from flexwing_control.launching.graph import FlightOptions, describe
from flexwing_control.sim.offline import OfflineFlight
from flexwing_control.sim.scenarios import SCENARIOS
from flexwing_control.studies.campaign.flight import fly_run
from flexwing_control.studies.campaign.runner import plan_learner


def flown(scenario, seed=0):
    """Return each axis's score, having checked that neither came to harm."""
    (run,) = plan_learner(scenario, "least_squares", range(seed, seed + 1))
    scores = list(fly_run(run).values())
    assert [score.loop.harmed_at_s for score in scores] == [None, None]
    return scores


def fly(scenario, seed, **options):
    return OfflineFlight(describe(FlightOptions(scenario=scenario, seed=seed, **options))).fly()


def ratios(score):
    return [axis["cost_ratio"] for axis in score["axes"].values()]


@pytest.mark.parametrize("scenario", ["blank", "unknown", "biased"])
def test_the_optimal_gain_is_found(scenario):
    assert max(score.cost_ratio for score in flown(scenario)) <= SCENARIOS[scenario].targets[1]


@pytest.mark.parametrize("scenario", ["filtered_paper", "estimated", "uneven", "loss_20", "sgs126"])
def test_the_best_gain_for_the_true_loop_is_found(scenario):
    assert max(score.loop.recovery_ratio for score in flown(scenario)) < 1.02


@pytest.mark.parametrize("scenario", ["delayed_bar", "delayed_low_r"])
def test_a_delay_is_measured_and_the_margins_are_kept(scenario):
    pitch, roll = (score.loop for score in flown(scenario))
    assert abs(pitch.delay_error_s) < 0.015
    for loop in (pitch, roll):
        assert loop.recovery_ratio < 1.05
        assert loop.short_of_margin_at_s is None


def test_a_resonance_that_the_model_lacks_does_not_take_the_margins():
    pitch, _ = flown("swinging", 2)  # here the model's own best gain is unstable
    assert pitch.loop.short_of_margin_at_s is None
    assert pitch.loop.recovery_ratio < 1.5


@pytest.mark.parametrize(("scenario", "seed"), [("one_gust", 0), ("one_gust", 1), ("coupled", 1)])
def test_wind_and_coupling_are_not_taken_for_a_changed_aircraft(scenario, seed):
    for score in flown(scenario, seed):
        assert score.loop.peak_after_event < 1.02
        assert score.loop.claims_true["saving"] >= 0.9 * score.loop.claims_made["saving"]


def test_in_gusts_it_finds_a_gain_for_that_air():
    for score in flown("gusty", 1):
        assert score.loop.air_ratio < 0.9
        assert score.cost_ratio < 1.2


@pytest.mark.parametrize(("seed", "duration"), [(1005, 8), (1002, 25)])
def test_in_gusts_an_early_fit_that_condemns_the_gain_in_use_is_not_believed(seed, duration):
    assert max(ratios(fly("long_gusty", seed, duration=duration))) < 1.14


def test_in_gusts_a_fit_that_reverses_the_sideslip_is_escaped():
    assert ratios(fly("long_gusty", 1004, duration=120))[1] < 1.1


def test_noise_that_grows_with_the_motion_does_not_mislead_it():
    assert max(score.cost_ratio for score in flown("disturbed", 2)) < 1.14


def test_a_change_that_makes_the_flown_gain_unstable_is_survived():
    assert max(score.cost_ratio for score in flown("changed", 94)) < 1.02


def test_nominal_costs_little_more_than_the_optimal_gain_and_settles_sooner_than_the_paper():
    pitch, roll = flown("nominal")
    assert max(pitch.cost_ratio, roll.cost_ratio) < 1.001
    assert pitch.flight_cost < 1.05 * 439.9
    assert roll.flight_cost < 1.05 * 126.6
    assert pitch.settling_s < 10
    assert roll.settling_s < 13


def test_with_the_riccati_gain_on_the_sum_reaches_the_true_optimum():
    assert max(ratios(fly("unknown", 0, riccati=True))) < 1.005


def test_quiet_keeps_the_starting_gain():
    assert ratios(fly("quiet", 0, duration=180)) == ratios(fly("quiet", 0, duration=0.1))
