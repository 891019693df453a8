"""The fault table, and that the controller does what each of its rows says."""

import pytest
from core_helpers import DT, LEVEL, UPSET, Bench
from scripted import ScriptedLearner

from flexwing_control import InputError
from flexwing_control.control.flight.faults import (
    PILOT_HAS_SERVOS,
    Fault,
    Faults,
    Forbids,
    Response,
)

every_fault = pytest.mark.parametrize("fault", Fault, ids=lambda fault: fault.label)
UNPROVEN = {"longitudinal": {"gain": [[0.0, 0.0, -1.0, -1.0]]}}
#: The controller clears the others by itself, on the first sample that shows no cause for them.
IMPOSED = [fault for fault in Fault if fault is not Fault.NO_BAR]


def steady(**overrides):
    bench = Bench(ScriptedLearner, **overrides)
    bench.ticks(5, bar=[0.0, 0.0])
    return bench


@every_fault
def test_a_fault_forbids_engaging_if_its_row_says_so(fault):
    bench = steady(mode="standby")
    bench.core.report(fault, "the cause", bench.now)
    if Forbids.ENGAGING in fault.row.forbids:
        with pytest.raises(InputError, match="the cause"):
            bench.request("mode", "engaged")
        assert bench.core.mode == "standby"
        bench.core.report(fault, None, bench.now)
    bench.request("mode", "engaged")
    assert bench.core.mode == "engaged"


@pytest.mark.parametrize("fault", IMPOSED, ids=lambda fault: fault.label)
def test_a_fault_forbids_learning_if_its_row_says_so(fault):
    bench = steady(mode="shadow")
    bench.core.report(fault, "the cause", bench.now)
    bench.ticks(2, bar=[0.0, 0.0])
    expected = 4 if Forbids.LEARNING in fault.row.forbids else 6
    assert [loop.learner.transitions for loop in bench.core.loops] == [expected] * 2


@every_fault
def test_an_engaged_controller_responds_to_a_fault_as_its_row_says(fault):
    bench, response = steady(), fault.row.response
    proven = bench.gains
    bench.request("restore", UNPROVEN)
    bench.ticks(2)
    bench.core.report(fault, "the cause", bench.now)
    assert (bench.gains == proven) == (response in (Response.STEP_BACK, Response.HAND_BACK))
    ramp = bench.core.watchdog(bench.now + DT)
    if response is Response.HAND_BACK:
        assert bench.core.mode == ("shadow" if fault in PILOT_HAS_SERVOS else "standby")
        assert bench.events("mode")[-1]["reason"] == "the cause"
        assert bool(ramp and ramp.failsafe) == (fault not in PILOT_HAS_SERVOS)
        bench.core.report(fault, None, bench.now)
        assert bench.tick(UPSET) is None
    else:
        assert bench.core.mode == "engaged"
        assert ramp is None
        assert bench.tick(UPSET)


@pytest.mark.parametrize(
    "fault", [it for it in Fault if it.row.response is not Response.HAND_BACK], ids=str
)
def test_there_is_no_probing_during_faults_that_forbid_learning(fault):
    bench = steady()
    for loop in bench.core.loops:
        loop.learner.probing = [0.05]
    bench.core.report(fault, "the cause", bench.now)
    probe = 0.0 if Forbids.LEARNING in fault.row.forbids else 0.05
    assert bench.tick(LEVEL).bar == [probe, probe]


@every_fault
def test_a_row_forbids_undoing_its_own_response(fault):
    response, forbids = fault.row.response, fault.row.forbids
    stays_in_control = response in (Response.GO_ON, Response.STOP_LEARNING, Response.STEP_BACK)
    assert stays_in_control or Forbids.ENGAGING in forbids
    stops_learning = response in (Response.STOP_LEARNING, Response.STEP_BACK)
    assert not stops_learning or Forbids.LEARNING in forbids


def test_bad_states_the_hard_envelope_two_publishers_and_link_errors_all_hand_back():
    warnings = {Fault.LINK_UNCHECKED, Fault.GPS_LOST, Fault.ESTIMATE_STEP}
    link_errors = {it for it in Fault if it.row.from_link} - warnings
    assert len(link_errors) >= 7
    others = {Fault.UNSTEADY_STATES, Fault.HARD_ENVELOPE, Fault.TWO_PUBLISHERS, Fault.TRIM_LOST}
    for fault in link_errors | others | {Fault.LOST_CONTROL, Fault.CONTROL_ERROR}:
        assert fault.row.response is Response.HAND_BACK
        assert fault.is_error
    assert not Fault.PILOT_OVERRIDE.is_error


def test_a_fault_is_one_change_however_often_it_is_reported_and_keeps_its_latest_reason():
    faults = Faults()
    faults.clear(Fault.ENVELOPE)
    faults.report(Fault.ENVELOPE, "first")
    faults.report(Fault.ENVELOPE, "second")
    assert faults.ranked() == [(Fault.ENVELOPE, "second")]
    faults.clear(Fault.ENVELOPE)
    assert faults.changes == [(Fault.ENVELOPE, "first"), (Fault.ENVELOPE, None)]


def test_a_fault_expires_at_its_latest_deadline_and_leaves_none_behind():
    faults = Faults()
    faults.report(Fault.ENVELOPE, "banked", until=1.0)
    faults.report(Fault.ENVELOPE, "banked", until=2.0)
    faults.expire(1.9)
    assert faults.learning_paused
    faults.expire(2.0)
    assert not faults.learning_paused
    faults.report(Fault.ENVELOPE, "banked")
    faults.expire(9.0)
    assert faults.learning_paused


def test_the_gravest_fault_is_the_objection_to_engaging():
    faults = Faults()
    for fault in (Fault.BAD_SAMPLE, Fault.ENVELOPE, Fault.NO_STATE, Fault.LINK_LOST):
        faults.report(fault, fault.label)
    assert faults.objection_to_engaging() == "no_state"
    assert Fault.NO_STATE.rank == 1
