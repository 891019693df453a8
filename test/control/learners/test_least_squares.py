"""What the learner does with its gain: accept, blend, prove, retreat, and obey."""

import json

import numpy as np
import pytest
from learner_rig import RATE, Rig

from flexwing_control import InputError, Knowledge
from flexwing_control.control.flight.reviews import Outcome


def test_it_learns_the_optimal_critic_and_then_stops_probing():
    rig = Rig().fly(15)
    assert [a for a in rig.actions if a != "rejected"] == ["accepted", "converged", "proven"]
    assert all(decision.reason for decision in rig.decisions)
    assert rig.learner.critic == pytest.approx(rig.optimum.critic, rel=1e-3, abs=1e-4)
    assert rig.learner.gain == pytest.approx(rig.optimum.gain, abs=1e-4)
    assert abs(rig.learner.bellman_error) < 1e-8
    assert rig.loop.status == "converged"
    assert any(rig.probes[: 2 * RATE])
    assert not any(rig.probes[5 * RATE :])


def test_an_accepted_gain_is_blended_in():
    rig = Rig().fly(4)
    steps = np.abs(np.diff(rig.gains, axis=0)).max()
    assert 0 < steps < 0.02 * np.abs(rig.learner.gain - rig.problem.gain).max()


def test_a_proposed_gain_waits_to_be_accepted():
    rig = Rig(apply_gains=False)
    with pytest.raises(InputError, match="no gain has been proposed"):
        rig.loop.accept()
    rig.fly(8)
    assert rig.actions.count("proposed") == 1
    assert rig.flies_the_starting_gain
    assert not rig.saved
    rig.loop.accept()
    assert rig.fly(2).ratio() < 1.0001


def test_frozen_it_neither_probes_nor_changes_its_gain():
    rig = Rig().fly(0.7)
    rig.loop.freeze(True)
    rig.fly(5)
    assert rig.flies_the_starting_gain
    assert not any(rig.probes[-5 * RATE :])
    rig.loop.freeze(False)
    assert rig.fly(8).ratio() < 1.001


def test_revert_steps_back_once_and_holds():
    rig = Rig()
    with pytest.raises(InputError, match="no earlier gain"):
        rig.loop.revert()
    rig.fly(4).loop.revert()
    assert rig.fly(4).flies_the_starting_gain
    with pytest.raises(InputError, match="no earlier gain"):
        rig.loop.revert()


def test_reset_forgets_and_learns_anew():
    rig = Rig().fly(5)
    rig.loop.reset()
    assert rig.flies_the_starting_gain
    assert not rig.learner.critic.any()
    assert rig.fly(8).ratio() < 1.001


def test_the_learner_supplies_what_a_wrong_riccati_gain_lacks():
    rig = Rig()
    baseline = 0.5 * rig.optimum.gain
    rig.loop.supply_riccati(baseline, at_once=True)
    assert rig.learner.gain == pytest.approx(rig.problem.gain + baseline)
    assert rig.fly(5).ratio() < 1.0001
    rig.loop.supply_riccati(0 * baseline, at_once=True)
    assert rig.ratio() < 1.0001


def test_leaving_the_envelope_returns_to_the_last_proven_gain():
    rig = Rig().fly_until("accepted").fly(0.5)
    rig.loop.step_back("outside the envelope")
    assert rig.flies_the_starting_gain
    assert rig.learner.probing == [0.0]
    assert rig.reasons("rolled_back") == ["outside the envelope"]
    rig.fly_until("proven").loop.step_back("outside the envelope")
    assert rig.ratio() < 1.01


def test_a_restored_gain_flies_on_probation_and_is_proven():
    saved = json.loads(json.dumps(Rig().fly_until("proven").saved))
    rig = Rig(noise=1)
    rig.loop.restore(saved)
    assert rig.ratio() < 1.0001
    assert rig.fly(5).loop.status == "probation"
    assert "rolled_back" not in rig.fly_until("proven").actions


@pytest.mark.parametrize("probe", [0.0, 0.05])
@pytest.mark.parametrize("gain", [[0, 0, 0.5, -2], [0, 0, -40, -1], [0, 0, 0.1, 0.3]])
def test_a_restored_gain_that_oscillates_or_diverges_is_rolled_back(gain, probe):
    rig = Rig(noise=1, probe=probe)
    assert rig.ratio([gain]) == np.inf
    rig.loop.restore({"gain": [gain]})
    rig.fly_until("rolled_back")
    assert len(rig.gains) < 10 * RATE
    assert rig.flies_the_starting_gain
    assert any(word in rig.reasons("rolled_back")[0] for word in ("oscil", "diverges", "destabil"))
    assert "gain" not in rig.saved


def test_an_upset_during_probation_is_not_held_against_the_gain():
    rig = Rig()
    rig.state *= 0
    rig.fly_until("accepted").fly(2)
    rig.state += 3 * rig.upset
    assert "rolled_back" not in rig.fly_until("proven").actions


@pytest.mark.parametrize("saved", [{}, {"gain": [[1.0]]}, {"gain": [[float("nan")] * 4]}])
def test_an_unusable_saved_gain_is_not_flown(saved):
    rig = Rig()
    with pytest.raises(InputError, match="saved gain"):
        rig.loop.restore(saved)
    assert rig.flies_the_starting_gain


def test_behind_a_pilot_it_learns_and_probation_waits_for_flight():
    rig = Rig(noise=1)
    rig.fly(40, pilot=rig.weaving_pilot)
    assert rig.ratio() < 1.01
    assert not any(rig.probes)
    assert "proven" not in rig.actions
    assert "proven" in rig.fly(12).actions


def test_a_change_wakes_the_probing_and_the_new_optimum_is_found():
    rig = Rig(noise=1).fly_until("converged").fly(2)
    rig.B = 0.4 * rig.B
    rig.state += rig.upset
    rig.learner.interrupt()  # so that the misfit must raise the alarm, with no jump to go by
    assert rig.ratio() > 1.02
    assert any(rig.fly_until("change_detected").fly(2).probes[-RATE:])
    assert rig.fly(30).ratio() < 1.01


def test_an_upset_alone_is_no_change():
    rig = Rig(noise=1).fly_until("converged").fly(2)
    rig.state += rig.upset
    assert "change_detected" not in rig.fly(10).actions


def test_after_a_jolt_the_gain_is_checked_and_stays_good():
    rig = Rig(noise=1).fly_until("converged").fly(2)
    rig.state += rig.upset
    assert any(rig.fly_until("checking").fly(3).probes[-100:])
    for _ in range(30):
        assert rig.fly(1).ratio() < 1.02


def test_it_shows_what_it_knows_and_that_is_true():
    rig = Rig(noise=1)
    assert rig.learner.knowledge == Knowledge()
    known = rig.fly_until("converged").learner.knowledge
    saving = 1 - rig.ratio() / rig.ratio(rig.problem.gain)
    assert abs(known.saving.value - saving) < known.saving.error < 0.03
    assert known.delay.value < known.delay.error < 0.015
    assert min(known.gain_margin.value - 20, known.phase_margin.value - 80) > 0
    assert known.progress.value > 0.95
    assert 0.5 < known.fit.value < 1


def test_a_margin_that_is_asked_for_is_kept_at_a_price():
    usual, strict = Rig().fly(6), Rig(gain_margin=26.0).fly(6)
    assert usual.learner.knowledge.gain_margin.value < 26
    assert strict.learner.knowledge.gain_margin.value >= 26
    assert usual.ratio() < strict.ratio() < strict.ratio(strict.problem.gain)


@pytest.fixture(scope="module")
def first_flight():
    return Rig("lateral", noise=1).fly_until("converged").fly(11)


def second_flight(first):
    rig = Rig("lateral", noise=1, seed=1)
    rig.loop.restore(json.loads(json.dumps(first.loop.export())))
    return rig


def test_a_second_flight_checks_the_aircraft_and_hardly_probes(first_flight):
    rig = second_flight(first_flight).fly(40)
    assert rig.loop.status == "converged"
    assert rig.ratio() < 1.002
    assert np.sum(np.square(rig.probes)) < 0.5 * np.sum(np.square(first_flight.probes))


def test_a_second_flight_notices_another_aircraft(first_flight):
    rig = second_flight(first_flight)
    rig.B = 0.4 * rig.B
    assert rig.fly_until("change_detected").fly(45).ratio() < 1.01


def test_a_lost_review_is_asked_for_again():
    rig = Rig()
    rig.fly(1.1).loop.reviews.pending.outcome = Outcome.LOST
    assert rig.fly(5).ratio() < 1.001


def test_it_gives_up_probing_a_bar_that_has_no_effect():
    rig = Rig(noise=1)
    rig.A, rig.B = 0.98 * rig.A, 0 * rig.B
    rig.fly(125)
    assert rig.flies_the_starting_gain
    assert "probing_stopped" in rig.actions
    assert not any(rig.probes[-10 * RATE :])
