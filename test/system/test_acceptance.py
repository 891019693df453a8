"""Short versions of the flights in benchmarks/acceptance.py."""

import acceptance_flights as flights
import pytest
from acceptance_flights import OneProcess, configure, frozen
from guard_flights import PAPER_GAINS


@pytest.mark.parametrize(("rate", "seed"), [(25, 0), (25, 1), (400, 1)])
def test_the_initial_gain_recovers_from_a_30_degree_upset(rate, seed):
    rig = OneProcess(configure(seed, rate, learner="fixed"))
    assert flights.recover(rig, seconds=10)["level_after_s"] < 8


def test_it_turns_across_the_wrap_while_learning_and_then_beats_the_initial_gain():
    rate, seed = 50, 1
    rig = OneProcess(configure(seed, rate, **PAPER_GAINS))
    assert flights.recover(rig)["level_after_s"] < 8
    turn = flights.turn_about(rig)
    assert turn["wraps_crossed"] == 1
    assert turn["on_heading_after_s"] < 30
    assert turn["largest_bank_deg"] < 25
    assert turn["heading_rms_deg"] < 5
    gains = rig.gains()
    assert flights.speed_up(rig)["speed_gained_m_s"] == pytest.approx(2.0, abs=0.6)

    paper = configure(seed, rate, learner="fixed", **PAPER_GAINS)
    initial = flights.trial(OneProcess(paper), cruise=1)
    learned = flights.trial(OneProcess(configure(seed, rate, **frozen(gains))), cruise=1)
    assert learned[0] < initial[0]


def test_a_gain_whose_velocity_terms_resist_it_still_reaches_the_airspeed():
    gain = {"longitudinal.gain": [-0.004, -0.207, -0.674, -0.57]}  # learned in turbulence
    config = configure(seed=1, rate=25, upset=0.0, learner="fixed", **gain)
    config["plant_node"]["wind.turbulence"] = 0.0
    rig = OneProcess(config)
    flights.engage(rig)
    rig.request("airspeed", 2.0)
    assert rig.fly(120)[-100:, flights.SURGE].mean() == pytest.approx(2.0, abs=0.25)
    assert rig.mode() == "engaged"


def test_a_gain_learned_behind_the_pilot_is_better_and_flies_engaged():
    rig = OneProcess(configure(seed=0, rate=50, upset=0.0, **PAPER_GAINS), pilot="lively")
    initial = flights.cost_ratios(rig.gains(), rig.rate)
    figures, gains = flights.shadow_then_engage(rig)
    assert sum(flights.cost_ratios(gains, rig.rate)) < sum(initial)
    assert figures["engaged_worst_attitude_deg"] < 20
    assert figures["engaged_heading_rms_deg"] < 5


def test_real_processes_recover_from_the_upset_and_turn_across_the_wrap(ros):
    from acceptance_processes import Processes

    # A loaded machine may stall for a second, which must not end this flight.
    config = configure(seed=0, rate=50, disengage_after=60.0)
    rig = Processes(ros, config)
    flights.engage(rig)
    first = rig.fly(0.1)[0]
    assert first[[flights.PITCH, flights.BANK]] == pytest.approx(flights.UPSET, abs=0.02)
    rig.request("heading", -2.8)

    def level_beyond_the_wrap():
        truth = rig.fly(1)
        level = abs(truth[:, [flights.PITCH, flights.BANK]]).max() < flights.LEVEL
        return level and abs(flights.off_course(truth, -2.8)).max() < flights.LEVEL

    ros.wait_for(level_beyond_the_wrap)
    assert rig.mode() == "engaged"
