"""From a hand-flown record to a gain and its verdict, judged on the glider that flew it."""

from dataclasses import replace

import numpy as np
import pytest
from hand_flight import SERVO_DELAY, hand_flight, names, problem

from flexwing_control import settings
from flexwing_control.analysis.dynamics import stretches
from flexwing_control.analysis.dynamics.assessment import LINK_DELAY, assess
from flexwing_control.analysis.dynamics.stretches import Stretch
from flexwing_control.sim.flight import make_plant
from flexwing_control.sim.true_loop import true_loop

PITCH, ROLL = "longitudinal", "lateral"


def truth(axis, added_delay=0.0):
    values = {"model": "linear", "servo.delay": SERVO_DELAY / 100 + added_delay}
    return true_loop(make_plant(settings.resolve("plant_node", values)), int(axis == ROLL))


def holds(estimate, value):
    return abs(estimate.value - value) <= estimate.error


@pytest.mark.parametrize(("axis", "every"), [(PITCH, 4), (ROLL, 2)])
def test_a_slow_hand_flown_log_gives_a_first_gain_for_a_fast_loop_behind_a_link(axis, every):
    no_gain = problem(axis, gain=0 * problem(axis).gain)
    found = assess([hand_flight(axis, 90, every)], no_gain, names(axis), added_delay=LINK_DELAY)
    assert found.gain is not None, found.reason
    loop = truth(axis, LINK_DELAY)
    margins = loop.margins(found.gain)
    assert loop.recovery_ratio(found.gain) < 1.05
    assert margins.gain >= 6 and margins.phase >= 45
    assert holds(found.proposed.gain_margin, margins.gain)
    assert holds(found.proposed.phase_margin, margins.phase)


def test_every_gain_is_rated_with_the_delay_from_command_to_bar():
    start = problem(PITCH).gain
    found = assess([hand_flight(PITCH, 40)], problem(PITCH), names(PITCH), start / 2, LINK_DELAY)
    loop = truth(PITCH, LINK_DELAY)
    assert holds(found.flown.gain_margin, loop.margins(start / 2).gain)
    assert holds(found.start.phase_margin, loop.margins(start).phase)
    assert not holds(found.flown.gain_margin, truth(PITCH).margins(start / 2).gain)


def test_logs_at_different_rates_are_fitted_together():
    logs = [hand_flight(PITCH, 30, every, seed) for seed, every in enumerate((1, 4))]
    found = assess(logs, problem(PITCH), names(PITCH))
    assert found.period == pytest.approx(0.04)
    assert found.identification.findings.excited_time > 55
    assert holds(found.proposed.phase_margin, truth(PITCH).margins(found.gain).phase)


def test_of_a_very_long_record_only_the_liveliest_parts_are_fitted(monkeypatch):
    monkeypatch.setattr(stretches, "RECORD_LENGTH", 800)
    monkeypatch.setattr(stretches, "MOST_RECORDS", 2)
    logs = [hand_flight(PITCH, 30, 4, seed, nudge) for seed, nudge in enumerate((0.08, 0, 0, 0.08))]
    found = assess(logs, problem(PITCH), names(PITCH))
    assert [it[0].stretch for it in found.identification.records] == [0, 3]
    assert truth(PITCH).recovery_ratio(found.gain) < 1.05
    assert "moved least" in found.notes[0]


def test_gaps_missing_values_and_an_estimator_reset_cost_only_themselves():
    log = hand_flight(PITCH, 60, 2)
    log.states[1500:, 3] += 0.3
    log.states[400:420], log.bar[900:1000] = np.nan, np.nan
    time = log.time + 100 * (log.time > 45)
    found = assess([replace(log, time=time)], problem(PITCH), names(PITCH))
    assert found.identification.findings.excited_time > 50


@pytest.mark.parametrize(
    ("logs", "reason"),
    [
        ([], "too little data"),
        ([Stretch(np.zeros(1), np.zeros((1, 4)), np.zeros(1))], "too little data"),
        ([Stretch(np.arange(900) / 100, np.ones((900, 4)), np.full(900, np.nan))], "too little"),
        ([Stretch(np.arange(900) / 100, np.ones((900, 4)), np.ones(900))], "never moved"),
    ],
)
def test_no_data_give_a_reason_and_no_gain(logs, reason):
    found = assess(logs, problem(PITCH), names(PITCH))
    assert found.gain is None and found.proposed is None and reason in found.reason


def test_a_bar_that_has_nothing_to_do_with_the_motion_gives_no_gain():
    log = replace(hand_flight(PITCH, 40, 4), bar=hand_flight(PITCH, 40, 4, seed=1).bar)
    assert assess([log], problem(PITCH), names(PITCH)).gain is None
