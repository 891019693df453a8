"""One loop, between a scripted learner and a scripted guard."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scripted import ScriptedGuard, ScriptedLearner, alarm, gain

from flexwing_control import InputError
from flexwing_control.control.flight.gain_stages import Stage
from flexwing_control.control.flight.loop import Loop
from flexwing_control.control.learner import Candidate, Decision, Learner, Problem

DT = 0.04
START, BETTER, PART = gain(2, 0), gain(0, 2), gain(0, 4)
PROBLEM = Problem(np.eye(2), np.eye(1), np.ones(1), DT, START, np.zeros(1), seed=0)
STATE, APPLIED, ERROR, COMMAND = [0.3, 0.4], [0.5], [0.1, 0.2], [0.6]


class Rig:
    def __init__(self, guarded=True, **options):
        self.learner, self.guard = ScriptedLearner(PROBLEM), ScriptedGuard()
        self.loop = Loop(self.learner, self.guard if guarded else None, **options)

    def fly(self, seconds=DT, engaged=True, upset=False, **script):
        self.learner.script = script
        command = COMMAND if engaged else None
        for _ in range(round(seconds / DT)):
            self.loop.advance(ERROR, command, DT, upset)
            self.loop.learn(STATE, APPLIED, ERROR, command)

    def offer(self, matrix=BETTER, is_urgent=False, engaged=True):
        self.fly(engaged=engaged, candidate=Candidate(matrix, "it is cheaper", is_urgent))

    def sound(self, **kind):
        self.guard.alarm = alarm(self.loop.gain, **kind)
        self.fly()

    def supply(self, part, seconds=0.0):
        self.loop.supply_riccati(part, at_once=False)
        self.fly(seconds)

    def flies(self, matrix):
        return np.allclose(self.loop.gain, matrix) and self.learner.gain is self.loop.gain

    def reasons(self, action):
        return [it.reason for it in self.loop.gains.decisions if it.action == action]


def on_probation(**options):
    rig = Rig(**options)
    rig.offer(engaged=False)
    rig.fly()
    return rig


def test_the_command_is_feedback_plus_probe_within_the_limit():
    rig = Rig()
    rig.fly(probing=[0.05])
    assert rig.loop.command(ERROR) == pytest.approx([0.25])
    assert rig.loop.command(ERROR, probing=False) == pytest.approx([0.2])
    assert rig.loop.command([-9.0, 0.0]) == [-1.0]
    rig.offer(engaged=False)
    assert rig.loop.command(ERROR) == pytest.approx([0.45])


def test_the_learner_sees_every_sample_and_the_guard_only_those_that_were_flown():
    rig = Rig()
    rig.fly()
    rig.fly(engaged=False)
    assert rig.learner.samples == [(STATE, APPLIED, ERROR, COMMAND), (STATE, APPLIED, ERROR, None)]
    assert rig.guard.watched == [(ERROR, COMMAND, START.tolist(), DT)]
    assert rig.guard.remembered == [(ERROR, DT)]


def test_the_learners_decisions_are_passed_on_once():
    rig, decision = Rig(), Decision("rejected", "a poor fit")
    rig.fly(2 * DT, decisions=[decision])
    assert rig.loop.take_decisions() == [decision]
    assert rig.loop.take_decisions() == []


@pytest.mark.parametrize(("is_urgent", "seconds"), [(False, 1.0), (True, 0.2)])
def test_a_candidate_is_blended_in_on_probation_and_sooner_if_urgent(is_urgent, seconds):
    rig = Rig()
    assert rig.loop.status == "learning"
    rig.guard.is_uneasy = True
    rig.offer(is_urgent=is_urgent)
    assert bool(rig.guard.watched) != is_urgent  # the old gain's motion is not held against it
    rig.fly(seconds - DT)
    assert not rig.flies(BETTER)
    rig.fly()
    assert rig.flies(BETTER)
    assert rig.loop.status == "probation"
    assert rig.reasons("accepted") == ["it is cheaper"]
    assert rig.loop.gains.saved.export() == {}


def test_a_gain_learned_while_the_pilot_flies_is_saved_as_unflown():
    rig = Rig()
    rig.fly()
    rig.loop.disengage(None)
    rig.learner.script = {"candidate": Candidate(BETTER, "it is cheaper")}
    rig.loop.learn(STATE, APPLIED, ERROR, None)
    assert rig.flies(BETTER)
    assert rig.loop.gains.saved.export() == {"gain": BETTER.tolist(), "unflown": True}


def test_without_apply_gains_a_candidate_waits_to_be_accepted():
    rig = Rig(apply_gains=False)
    with pytest.raises(InputError, match="proposed"):
        rig.loop.accept()
    rig.offer(engaged=False)
    assert rig.flies(START)
    assert rig.loop.status == "proposing"
    assert rig.reasons("proposed") == ["it is cheaper"]
    rig.loop.accept()
    assert rig.flies(BETTER)
    assert "request" in rig.reasons("accepted")[0]


@pytest.mark.parametrize("doubt", ["upset", "uneasy", None])
def test_only_calm_flight_proves_a_gain(doubt):
    rig = on_probation()
    rig.guard.is_uneasy = doubt == "uneasy"
    rig.fly(10.0, upset=doubt == "upset")
    assert (rig.loop.gains.current.stage is Stage.PROVEN) == (doubt is None)


def test_an_objection_takes_back_an_unproven_gain_but_never_a_proven_one():
    rig = on_probation()
    rig.fly(objection="a poor fit")
    assert rig.flies(START)
    assert rig.reasons("rolled_back") == ["a poor fit"]
    assert rig.guard.watched == []
    rig = on_probation()
    rig.fly(10.0)
    rig.fly(objection="a poor fit")
    assert rig.flies(BETTER)
    assert rig.guard.watched


def test_an_urgent_candidate_does_not_blind_a_guard_that_has_seen_nothing():
    rig = Rig()
    rig.offer(is_urgent=True)
    assert rig.guard.watched


def test_after_a_step_back_no_candidate_is_taken_however_urgent():
    rig = on_probation()
    rig.loop.step_back("a gust")
    assert rig.learner.fall_backs == rig.reasons("rolled_back") == ["a gust"]
    rig.offer(is_urgent=True, engaged=False)
    assert rig.flies(START)


@pytest.mark.parametrize("is_urgent", [False, True])
def test_with_no_gain_left_an_urgent_candidate_is_taken_even_in_a_hold(is_urgent):
    rig = on_probation()
    rig.guard.is_alarmed = True
    rig.sound(oscillates=False)
    rig.sound(oscillates=False, has_returned=True)
    rig.offer(is_urgent=is_urgent, engaged=False)
    assert rig.flies(BETTER if is_urgent else START)


@pytest.mark.parametrize("is_urgent", [False, True])
@pytest.mark.parametrize("has_proven_gain", [False, True])
def test_a_hold_gives_way_only_to_the_rescue_of_a_diverging_start(is_urgent, has_proven_gain):
    rig = on_probation()
    if has_proven_gain:
        rig.fly(10.0)
        rig.offer(gain(1, 1), engaged=False)
    rig.loop.step_back("a gust")
    rig.guard.sees_growth = True
    rig.offer(PART, is_urgent=is_urgent, engaged=False)
    is_rescued = is_urgent and not has_proven_gain
    assert rig.flies(PART) == is_rescued
    assert ["step back" in it for it in rig.reasons("rejected")] == [True] * (not is_rescued)


@pytest.mark.parametrize(("obstacle", "word"), [("frozen", "frozen"), ("paused", "fault")])
def test_a_candidate_that_is_passed_over_is_told_why(obstacle, word):
    rig = Rig()
    setattr(rig.loop, obstacle, True)
    rig.offer(engaged=False)
    (decision,) = rig.loop.take_decisions()
    assert (decision.action, decision.gain.tolist()) == ("rejected", BETTER.tolist())
    assert word in decision.reason


def test_a_candidate_that_comes_with_an_objection_is_passed_over():
    rig = on_probation()
    rig.fly(objection="a poor fit", candidate=Candidate(PART, "it is cheaper"))
    assert rig.flies(START)
    assert "objection" in rig.reasons("rejected")[0]


@pytest.mark.parametrize(
    ("sign", "is_turning", "is_diverging"),
    [
        ("sees_growth", False, True),
        ("sees_growth", True, False),
        ("has_diverged", True, True),
        ("is_building_up", False, False),
    ],
)
def test_the_learner_is_told_of_a_divergence(sign, is_turning, is_diverging):
    rig = Rig()
    rig.loop.is_turning = is_turning
    setattr(rig.guard, sign, True)
    rig.fly()
    assert rig.learner.is_diverging is is_diverging
    rig.sound(oscillates=False, has_returned=True)
    assert rig.learner.is_diverging


def test_the_learner_is_told_when_a_hold_begins_and_ends():
    rig = on_probation()
    rig.sound()
    assert rig.flies(START)
    assert rig.learner.standing.is_holding
    rig.fly(5.0)
    assert not rig.learner.standing.is_holding


@pytest.mark.parametrize("guarded", [True, False])
def test_an_adapting_gain_is_flown_except_in_a_guarded_hold(guarded):
    rig = Rig(guarded)
    rig.fly(gain=BETTER)
    assert rig.flies(BETTER)
    rig.loop.step_back("a gust")
    rig.fly(gain=BETTER)
    assert rig.flies(START if guarded else BETTER)


def test_control_is_lost_once_and_for_as_long_as_the_trouble_lasts():
    rig = Rig()
    rig.sound(oscillates=False)
    assert rig.loop.lost_control is None
    rig.guard.is_alarmed = True
    for _ in range(2):
        rig.sound(oscillates=False, has_returned=True)
    rig.fly()
    assert "diverges" in rig.loop.lost_control
    assert rig.reasons("lost_control") == [rig.loop.lost_control]
    rig.guard.is_alarmed = False
    rig.fly()
    assert rig.loop.lost_control is None


def test_a_divergence_is_over_once_the_pilot_flies():
    rig = Rig()
    rig.sound(oscillates=False, has_returned=True)
    assert rig.loop.lost_control
    rig.loop.disengage("lost control")
    rig.fly(engaged=False)
    assert rig.loop.lost_control is None


def test_control_stays_lost_until_a_reset_if_lowering_the_gain_failed():
    rig = Rig()
    for _ in range(3):
        rig.sound()
    rig.fly()
    rig.loop.disengage("lost control")
    assert "oscillates" in rig.loop.lost_control
    rig.loop.reset()
    assert rig.loop.lost_control is None
    assert rig.flies(START)


@pytest.mark.parametrize(("trouble", "kept"), [(None, BETTER), ("a takeover", START)])
def test_an_unproven_gain_outlasts_disengaging_only_on_request(trouble, kept):
    rig = on_probation()
    rig.loop.disengage(trouble)
    assert rig.flies(kept)
    assert rig.reasons("rolled_back") == ([trouble] if trouble else [])
    assert rig.guard.watched == []


def test_a_gain_that_oscillates_as_the_pilot_takes_over_is_neither_kept_nor_saved():
    rig = on_probation()
    rig.fly(10.0)
    rig.guard.is_swinging = True
    rig.loop.disengage(None)
    assert rig.flies(START)
    assert "gain" not in rig.loop.gains.saved.export()
    assert "oscillating" in rig.reasons("rolled_back")[0]


@pytest.mark.parametrize("way_out", ["step_back", "disengage"])
@pytest.mark.parametrize(("is_turning", "kept"), [(False, START), (True, BETTER)])
def test_a_proven_gain_is_blamed_for_motion_that_builds_up_except_in_a_turn(
    way_out, is_turning, kept
):
    rig = on_probation()
    rig.fly(10.0)
    rig.guard.is_building_up = True
    rig.loop.is_turning = is_turning
    getattr(rig.loop, way_out)("a stall")
    assert rig.flies(kept)
    assert ("gain" in rig.loop.gains.saved.export()) == is_turning
    assert ["a stall" in it for it in rig.reasons("rolled_back")] == [True] * (not is_turning)
    assert rig.learner.fall_backs == ["a stall"]
    assert bool(rig.guard.watched) == (is_turning and way_out == "step_back")


def test_disengaging_on_request_blames_no_gain_for_motion_that_builds_up():
    rig = on_probation()
    rig.guard.is_building_up = True
    rig.loop.disengage(None)
    assert rig.flies(BETTER)


def test_a_cut_that_was_no_cure_is_undone_and_not_made_again():
    rig = Rig()
    rig.guard.is_uncured = True
    rig.fly()
    assert rig.loop.lost_control is None  # nothing had been lowered
    rig.sound()
    rig.guard.is_uncured = True
    rig.fly()
    assert "did not calm" in rig.reasons("raised")[0]
    rig.sound()
    rig.fly()
    assert rig.flies(START)
    assert "whatever the gain" in rig.loop.lost_control
    rig.loop.reset()
    rig.sound()
    assert rig.flies(START / 2)
    assert rig.loop.lost_control is None


@pytest.mark.parametrize("guarded", [True, False])
def test_a_gain_that_falls_to_zero_has_lost_control_until_there_is_another(guarded):
    rig = Rig(guarded)
    rig.offer(engaged=False)
    rig.offer(0 * START, engaged=False)
    rig.fly(2 * DT)
    assert ("now zero" in str(rig.loop.lost_control)) == guarded
    rig.offer(engaged=False)
    rig.fly()
    assert rig.loop.lost_control is None


def test_a_loop_may_start_from_a_zero_gain_and_be_reset_to_it():
    loop = Loop(ScriptedLearner(replace(PROBLEM, gain=0 * START)), ScriptedGuard())
    loop.engage()
    assert loop.lost_control is None
    loop.restore({"gain": BETTER.tolist()})
    loop.reset()
    assert loop.lost_control is None


@pytest.mark.parametrize(("saved", "is_kept"), [(START / 2, True), (2 * START, False)])
def test_a_saved_gain_is_not_blamed_if_the_starting_gain_would_oscillate_worse(saved, is_kept):
    rig = Rig()
    rig.loop.restore({"gain": saved.tolist()})
    rig.sound()
    assert ("gain" in rig.loop.gains.saved.export()) == is_kept
    assert rig.flies(START / 2 if is_kept else START)


def test_a_reset_from_the_starting_gain_leaves_the_file_alone():
    rig = Rig()
    rig.loop.restore({"gain": BETTER.tolist()})
    rig.loop.step_back("a gust")
    rig.loop.reset()
    assert rig.loop.gains.saved.export() == {"gain": BETTER.tolist()}


def test_freezing_holds_the_gain_against_blends_candidates_and_adapting_and_stops_probing():
    rig = Rig()
    rig.offer()
    rig.fly(0.4, probing=[0.05])
    held = rig.loop.gain
    rig.loop.freeze(True)
    rig.offer(PART, is_urgent=True)
    rig.fly(1.0, gain=PART)
    assert rig.flies(held)
    assert rig.learner.frozen
    assert rig.loop.status == "frozen"
    assert rig.loop.command([0.0, 0.0]) == [0.0]
    rig.loop.freeze(False)
    assert rig.loop.command([0.0, 0.0]) == [0.05]


def test_freezing_leaves_the_way_back_open():
    rig = on_probation()
    rig.loop.freeze(True)
    rig.sound()
    assert rig.flies(START)


def test_a_learner_that_learns_nothing_is_fixed_whatever_else_goes_on():
    loop = Loop(Learner(PROBLEM), ScriptedGuard())
    loop.supply_riccati(PART, at_once=True)
    loop.advance(ERROR, COMMAND, DT, upset=False)
    loop.freeze(True)
    assert loop.status == "fixed"
    with pytest.raises(InputError, match="least_squares"):
        loop.restore({"gain": BETTER.tolist()})


@pytest.mark.parametrize("request_name", ["revert", "reset"])
def test_the_operators_ways_back_reach_the_learner_and_the_guard(request_name):
    rig = on_probation()
    getattr(rig.loop, request_name)()
    assert rig.flies(START)
    assert rig.guard.watched == []


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ({"error": ZeroDivisionError()}, "ZeroDivisionError"),
        ({"probing": [math.nan]}, "probing"),
        ({"probing": [0.1, 0.1]}, "probing"),
        ({"gain": gain(math.inf, 0)}, "finite matrix"),
        ({"gain": gain(1, 2, 3)}, "shape"),
        ({"candidate": Candidate(gain(math.nan, 0), "")}, "its gain must"),
        ({"candidate": Candidate(gain(1, 2, 3), "")}, "its gain must"),
    ],
)
def test_a_failed_learner_is_left_out_until_a_reset_and_the_proven_gain_flies(script, cause):
    rig = on_probation()
    rig.fly(2 * DT, **script)
    assert rig.loop.status == "failed"
    assert cause in rig.reasons("failed")[0]
    assert cause in rig.reasons("rolled_back")[0]
    seen = len(rig.learner.samples)
    rig.learner.error = None
    rig.fly()
    rig.loop.step_back("a gust")
    assert (len(rig.learner.samples), rig.learner.fall_backs) == (seen, [])
    assert rig.loop.command(ERROR) == pytest.approx([0.2])
    rig.loop.reset()
    assert (rig.loop.learner_error, rig.learner.resets) == (None, 1)


def test_an_exception_outside_observe_fails_the_learner_too():
    rig = Rig()
    rig.learner.error = KeyError()
    rig.loop.interrupt()
    assert rig.loop.learner_error is rig.learner.error


def test_a_restored_gain_must_prove_itself_and_a_fault_does_not_cost_it_its_file():
    rig, file = Rig(), {"gain": BETTER.tolist(), "withdrawn": {"gain": [[9, 9]], "reason": ""}}
    rig.loop.restore(file)
    assert rig.flies(BETTER)
    assert "saved" in rig.reasons("restored")[0]
    rig.fly()
    rig.loop.step_back("a gust")
    assert rig.flies(START)
    rig.fly(5.0)
    rig.offer(PART, engaged=False)
    assert rig.flies(PART)
    assert rig.loop.gains.saved.export()["gain"] == file["gain"]


def test_a_withdrawn_gain_is_not_restored():
    rig = Rig()
    rig.loop.restore({"withdrawn": {"gain": BETTER.tolist(), "reason": "it oscillates"}})
    assert rig.flies(START)


@pytest.mark.parametrize("saved", [{}, {"gain": [[1.0]]}, {"gain": [[math.nan, 0.0]]}])
def test_an_unusable_saved_gain_is_refused(saved):
    with pytest.raises(InputError, match=r"^saved gain"):
        Rig().loop.restore(saved)


@pytest.mark.parametrize("guarded", [True, False])
def test_a_riccati_gain_is_blended_in_and_is_on_probation_if_there_is_a_guard(guarded):
    rig = Rig(guarded)
    rig.supply(PART, 0.4)
    assert rig.flies(START + 0.4 * PART)
    rig.supply(PART.copy(), 0.6)  # the node repeats itself
    assert rig.flies(START + PART)
    assert np.array_equal(rig.learner.baseline, PART)
    assert rig.loop.gains.is_on_probation == guarded


def test_a_riccati_gain_from_before_the_first_state_is_in_use_at_once():
    rig = Rig()
    rig.loop.supply_riccati(PART, at_once=True)
    assert rig.flies(START + PART)


def test_a_riccati_gain_that_the_guard_objects_to_is_refused_once_and_never_flown():
    rig = Rig()
    rig.supply(PART, 1.0)
    rig.guard.objection = "the other way"
    rig.supply(-PART, 2 * DT)
    rig.supply(-PART, DT)
    assert rig.flies(START + PART)
    assert rig.guard.rehearsed[1:] == [((START - PART).tolist(), (START + PART).tolist())]
    (refusal,) = [it for it in rig.loop.take_decisions() if it.action == "refused"]
    assert "the other way" in refusal.reason
    assert np.array_equal(refusal.gain, START - PART)
    rig.guard.objection = None
    rig.loop.reset()
    rig.fly(1.0)
    assert rig.flies(START - PART)


@pytest.mark.parametrize("objection", [None, "the other way"])
def test_an_unflown_riccati_gain_is_rehearsed_on_engaging(objection):
    rig = Rig()
    rig.loop.supply_riccati(PART, at_once=True)
    rig.guard.objection = objection
    rig.loop.engage()
    assert rig.guard.rehearsed[-1] == ((START + PART).tolist(), START.tolist())
    assert rig.flies(START if objection else START + PART)
    assert [objection in it for it in rig.reasons("rolled_back")] == [True] * bool(objection)


def test_engaging_rehearses_no_gain_that_has_flown_or_passed_a_gate():
    flown, learned = Rig(), Rig()
    flown.supply(PART, 11.0)
    learned.offer(engaged=False)
    for rig in (flown, learned):
        rig.guard.objection = "the other way"
        rig.loop.engage()
        assert not rig.reasons("rolled_back")
        assert rig.guard.watched == []


def test_a_riccati_gain_on_probation_outlasts_a_takeover_but_not_a_step_back():
    rig = Rig()
    rig.supply(PART, 2.0)
    rig.loop.disengage("a takeover")
    assert rig.flies(START + PART)
    rig.loop.step_back("a gust")
    assert rig.flies(START)


def test_a_riccati_gain_waits_out_a_freeze_an_upset_and_a_hold():
    rig = on_probation()
    rig.loop.step_back("a gust")
    rig.supply(PART, 5.0)
    rig.fly(upset=True)
    rig.loop.freeze(True)
    rig.loop.supply_riccati(PART, at_once=True)
    rig.fly()
    assert rig.flies(START)
    assert "freeze" in rig.reasons("held")[0]
    rig.loop.freeze(False)
    rig.fly(1.0)
    assert rig.flies(START + PART)


@pytest.mark.parametrize("steps_back", [False, True])
def test_a_riccati_blend_that_a_freeze_halted_goes_on_unless_it_was_stepped_back_from(steps_back):
    rig = Rig()
    rig.supply(PART, 0.4)
    rig.loop.freeze(True)
    if steps_back:
        rig.loop.step_back("a gust")
    rig.loop.freeze(False)
    rig.fly(6.0)
    assert rig.flies(START if steps_back else START + PART)


def test_a_riccati_gain_that_flew_badly_is_not_tried_again_but_another_is():
    rig = Rig()
    rig.supply(PART, 1.0)
    rig.sound()
    rig.supply(PART.copy(), 6.0)
    assert rig.flies(START)
    rig.supply(PART / 2, 1.0)
    assert rig.flies(START + PART / 2)


def test_a_riccati_gain_that_a_learned_one_replaced_returns_when_that_one_fails():
    rig = Rig()
    rig.supply(PART, 1.0)
    rig.offer(-START, engaged=False)
    rig.sound()
    rig.fly(6.0)
    assert rig.flies(START + PART)


def test_no_riccati_gain_is_added_to_a_lowered_gain():
    rig = Rig()
    rig.sound()
    rig.supply(PART, 6.0)
    assert rig.flies(START / 2)


def test_a_return_to_the_riccati_gain_in_use_is_no_new_gain():
    rig = Rig()
    rig.supply(PART, 1.0)
    in_use = rig.loop.gains.current
    rig.guard.objection = "the other way"
    rig.supply(-PART, DT)
    rig.guard.objection = None
    rig.supply(PART.copy(), DT)
    assert rig.loop.gains.current is in_use


def test_a_reset_raises_a_lowered_gain_that_a_learned_one_flies_over():
    rig = Rig()
    rig.sound()
    rig.fly(5.0)
    rig.offer(engaged=False)
    assert rig.loop.gains.is_lowered
    rig.loop.reset()
    assert rig.flies(START)


def test_a_learner_that_tests_no_gains_may_use_the_same_names_for_its_own_ends():
    rig = Rig()
    rig.fly(tests_gains=False, candidate=np.ones(3), standing="mine")
    rig.loop.freeze(False)
    assert (rig.loop.learner_error, rig.learner.standing) == (None, "mine")


def test_a_lowered_gain_that_diverges_is_raised_and_given_up():
    rig = Rig()
    rig.sound()
    rig.guard.is_ringing_on = True
    rig.sound(oscillates=False)  # the oscillation's last swings
    assert rig.flies(START / 2) and not rig.loop.lost_control
    rig.guard.is_ringing_on = False
    rig.sound(oscillates=False)
    assert rig.flies(START)
    assert "diverges on less" in rig.loop.lost_control


def test_another_gains_divergence_leaves_the_starting_gain_lowered():
    rig = Rig()
    rig.sound()
    rig.fly(5.1)
    rig.offer(engaged=False)
    assert rig.flies(BETTER)
    rig.sound(oscillates=False)
    assert rig.flies(START / 2) and not rig.loop.lost_control
