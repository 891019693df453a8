"""How the flight controller joins its parts: requests, events, the learners and handing back."""

import math

import numpy as np
import pytest
from core_helpers import DT, LEVEL, UPSET, Bench, state_with
from scripted import ScriptedGuard, ScriptedLearner, alarm, gain

from flexwing_control import InputError
from flexwing_control.control.flight import axes
from flexwing_control.control.flight.faults import Fault
from flexwing_control.control.flight.journal import Journal
from flexwing_control.control.learner import Candidate
from flexwing_control.signals import Sample

PITCH_GAIN = [0.0, 0.0, -1.0, -1.0]
SAVED = {"longitudinal": {"gain": [PITCH_GAIN]}}
BAR = [0.3, -0.2]
HEALTHY_LINK = {"faults": {}}


@pytest.fixture
def guards(monkeypatch):
    """The scripted guards of the next bench, by axis."""
    made = [ScriptedGuard(), ScriptedGuard()]
    unused = iter(made)
    monkeypatch.setattr(axes, "Guard", lambda *_: next(unused))
    return made


def scripted(**overrides):
    bench = Bench(ScriptedLearner, **overrides)
    return bench, *(loop.learner for loop in bench.core.loops)


def ramp_while_states_flow(bench):
    bars = []
    for _ in range(50):
        assert bench.tick(step=0.02) is None
        if command := bench.core.watchdog(bench.now):
            assert command.failsafe
            assert command.stamp_ns == bench.stamp_ns
            bars.append(command.bar)
    return bars


def test_each_learner_gets_its_own_axis_and_the_bar_that_acted():
    bench, pitch, roll = scripted()
    first = bench.tick(bar=BAR)
    second = bench.tick()
    assert first.stamp_ns == second.stamp_ns - 10**7
    assert pitch.samples[0] == (UPSET[:4], BAR[:1], UPSET[:4], first.bar[:1])
    assert roll.samples[1] == (UPSET[4:], first.bar[1:], UPSET[4:], second.bar[1:])
    bench.core.learn()
    assert len(roll.samples) == 2


def test_no_learning_outside_the_envelope():
    bench, pitch, roll = scripted(lateral__envelope=[0, 0, 0, 0.5, 0])
    bench.tick(state_with(phi=-0.6))
    bench.ticks(99)
    assert pitch.samples == roll.samples == []
    bench.ticks(3)
    assert pitch.transitions and roll.transitions


def test_leaving_the_envelope_steps_back_and_lets_no_riccati_gain_in():
    bench, _, _ = scripted(lateral__envelope=[0, 0, 0, 0.5, 0])
    proven = bench.gains
    bench.request("restore", SAVED)
    bench.tick(state_with(phi=0.6))
    bench.request("riccati", [0.01] * 9)
    bench.ticks(3)
    assert bench.gains == proven
    assert bench.events("decision")[-1] == {
        "stamp_ns": bench.stamp_ns - 3 * 10**7,
        "kind": "decision",
        "axis": "longitudinal",
        "action": "rolled_back",
        "gain": proven[0][0],
        "reason": "envelope: " + bench.events("fault")[-1]["reason"],
    }


def test_the_guard_watches_through_faults_and_counts_gaps_but_not_clock_jumps(guards):
    bench = Bench(lateral__envelope=[0, 0, 0, 0.1, 0])
    command = bench.tick()
    for stamp_step in (1.2 * DT, 3 * DT, 0.2, 0.3):
        bench.tick(stamp_step=stamp_step)
    assert guards[1].watched[0] == (UPSET[4:], command.bar[1:], bench.gains[1], DT)
    assert [seen[-1] for seen in guards[0].watched] == pytest.approx([DT, DT, 3 * DT, 0.2, DT])


def test_lost_control_hands_back_and_forbids_engaging_for_five_seconds(guards):
    bench = Bench(rate=25)
    bench.ticks(5, step=0.04)
    guards[1].alarm = alarm(gain(1, 0), oscillates=False, has_returned=True)
    bench.tick(step=0.04)
    assert bench.core.mode == "standby"
    assert bench.events("decision")[-1]["gain"] is None
    bench.ticks(124, step=0.04)
    with pytest.raises(InputError, match="lateral: it diverges"):
        bench.request("mode", "engaged")
    bench.ticks(2, step=0.04)
    assert bench.faults == []


def test_handing_back_ramps_to_trim_in_half_a_second_repeats_it_and_falls_silent():
    bench = Bench(longitudinal__limit=0.5, lateral__limit=0.5)
    bench.ticks(5, [10 * x for x in UPSET])
    bench.core.report(Fault.TWO_PUBLISHERS, "two nodes", bench.now)
    bars = ramp_while_states_flow(bench)
    assert [bar[0] for bar in bars[:25]] == pytest.approx(np.linspace(-0.48, 0, 25), abs=1e-9)
    assert 5 <= bars.count([0.0, 0.0]) <= 7
    assert bench.core.release() is None


def test_a_second_hand_back_ramps_like_the_first():
    bench, ramps = Bench(), []
    for _ in range(2):
        bench.request("mode", "engaged")
        bench.ticks(5, bar=BAR)
        assert bench.core.watchdog(bench.now) is None
        bench.core.report(Fault.TWO_PUBLISHERS, "two nodes", bench.now)
        ramps.append(ramp_while_states_flow(bench))
        bench.core.report(Fault.TWO_PUBLISHERS, None, bench.now)
    assert ramps[1][-5:] == [[0.0, 0.0]] * 5
    assert 0.1 < ramps[1][0][0] < BAR[0]


def test_a_stalled_process_resumes_the_ramp_without_a_jump():
    bench = Bench(longitudinal__limit=0.5)
    bench.ticks(5, [10 * x for x in UPSET])
    assert bench.core.watchdog(bench.now + 0.22).bar[0] == pytest.approx(-0.48)
    assert bench.core.watchdog(bench.now + 5.0).bar[0] == pytest.approx(-0.38)
    assert bench.core.release().bar[0] == pytest.approx(-0.36)


def test_the_watchdog_is_silent_before_the_first_state():
    assert Bench().silence(0.5) == []


def test_a_simulation_has_nobody_to_hand_back_to_even_with_a_link():
    bench = Bench(simulated=True)
    bench.request("link", {"faults": {"link_delay": "100 ms"}})
    bench.ticks(30, state_with(phi=3.0))
    assert bench.faults == ["link_delay"]
    assert bench.core.mode == "engaged"


def test_hearing_a_link_brings_in_the_hard_envelope():
    bench = Bench()
    bench.request("link", HEALTHY_LINK)
    bench.ticks(22, state_with(phi=3.0))
    assert bench.core.mode == "standby"


@pytest.mark.parametrize(
    ("given", "patience"),
    [({}, 1.0), ({"disengage_after": 0.5}, 0.5), ({"state_timeout": 1.5}, 1.5)],
)
def test_with_a_link_a_long_silence_always_disengages(given, patience):
    bench = Bench(**given)
    bench.request("link", HEALTHY_LINK)
    bench.tick()
    bench.core.watchdog(bench.now + patience - DT)
    assert bench.core.mode == "engaged"
    bench.core.watchdog(bench.now + patience + DT)
    assert bench.core.mode == "standby"
    assert "no good state" in bench.events("mode")[-1]["reason"]


def test_a_long_silence_does_not_end_shadow():
    bench = Bench(mode="shadow", disengage_after=0.5)
    bench.tick(bar=BAR)
    bench.silence(0.6)
    assert bench.core.mode == "shadow"


def test_shadow_learns_again_once_it_has_a_bar():
    bench = Bench(mode="shadow")
    bench.tick()
    assert "bar_pitch" in bench.core.faults.reasons[Fault.NO_BAR]
    bench.tick(bar=BAR)
    assert bench.faults == []


@pytest.mark.parametrize("bar", [BAR, None])
def test_stopping_just_after_engaging_ramps_from_the_pilots_bar(bar):
    bench = Bench(mode="standby")
    bench.ticks(5, bar=bar)
    assert bench.faults == []
    bench.request("mode", "engaged")
    assert bench.core.release().bar == pytest.approx(bar or [0.0, 0.0], abs=0.05)


def test_engaging_starts_from_where_the_bar_is_by_the_first_command():
    bench = Bench(mode="standby")
    bench.ticks(5, bar=[0.0, 0.0])
    bench.request("mode", "engaged")
    assert bench.tick(bar=BAR).bar == pytest.approx(BAR)


def test_a_failed_learner_is_a_fault_until_a_reset_and_flight_goes_on():
    bench, _, roll = scripted()
    roll.error = ZeroDivisionError()
    assert all(bench.ticks(3))
    assert "lateral learner raised ZeroDivisionError" in bench.events("fault")[-1]["reason"]
    bench.request("freeze", False)
    assert bench.faults == ["learner_failed"]
    bench.request("reset")
    assert bench.faults == []


def test_a_request_succeeds_if_either_axis_can_follow_it():
    bench, pitch, _ = scripted(apply_gains=False, mode="shadow")
    starting = bench.gains
    with pytest.raises(InputError, match=r"longitudinal: .*proposed; lateral: .*proposed"):
        bench.request("accept")
    pitch.script = {"candidate": Candidate(gain(*PITCH_GAIN), "it is cheaper")}
    bench.tick(bar=BAR)
    assert bench.events("decision")[-1]["action"] == "proposed"
    bench.request("accept")
    assert bench.gains == [[PITCH_GAIN], starting[1]]
    assert bench.events("decision")[-1]["action"] == "accepted"
    bench.request("revert")
    assert bench.gains == starting


def test_freezing_reaches_both_learners():
    bench, *learners = scripted()
    for frozen in (True, False):
        bench.request("freeze", frozen)
        assert [learner.frozen for learner in learners] == [frozen] * 2


def test_a_riccati_gain_from_before_the_first_state_flies_from_the_first_command():
    bench = Bench()
    bench.request("riccati", [1] * 9)
    assert bench.tick(state_with(u=0.1, v=0.2)).bar == pytest.approx([0.10317, 0.20808])


def test_disengaging_on_request_keeps_an_unproven_gain_and_drops_the_references():
    bench, _, _ = scripted()
    bench.request("restore", SAVED)
    assert not bench.core.follows_airspeed
    bench.request("airspeed", 1.0)
    assert bench.core.follows_airspeed
    bench.tick()
    bench.request("mode", "shadow")
    assert bench.gains[0] == [PITCH_GAIN]
    assert not bench.core.guidance.has_airspeed_target
    bench.request("airspeed", 1.0)
    assert not bench.core.follows_airspeed


@pytest.mark.parametrize(
    ("name", "argument", "cause"),
    [
        ("loop_the_loop", None, "unknown request"),
        ("mode", "auto", "standby, shadow, engaged"),
        ("riccati", [0.0] * 8, "nine"),
        ("riccati", [0.0] * 8 + [math.inf], "finite"),
        ("link", "[]", "JSON"),
    ],
)
def test_a_bad_request_is_refused_and_logged(name, argument, cause):
    bench = Bench()
    with pytest.raises(InputError, match=cause):
        bench.request(name, argument)
    (event,) = bench.events("request")
    assert (event["name"], event["accepted"]) == (name, False)
    assert cause in event["reason"]


def test_events_tell_of_modes_requests_and_faults_but_not_of_starting_up():
    bench, _, _ = scripted()
    bench.request("link", {"faults": {"link_unchecked": "timing the round trip"}})
    bench.request("link", HEALTHY_LINK)
    bench.tick(LEVEL)
    bench.request("restore", {})
    bench.request("mode", "engaged")
    bench.request("mode", "standby")
    bench.core.report(Fault.RICCATI_LOST, "silent", bench.now)
    bench.silence(0.3)
    bench.tick(LEVEL)
    assert all(event["reason"] for event in bench.core.events)
    stamps = [event.pop("stamp_ns") for event in bench.core.events]
    assert (stamps[0], stamps[-1]) == (0, bench.stamp_ns)
    assert [{k: v for k, v in it.items() if k != "reason"} for it in bench.core.events] == [
        {"kind": "mode", "mode": "engaged"},
        {"kind": "request", "name": "restore", "argument": None, "accepted": True},
        {"kind": "request", "name": "mode", "argument": "engaged", "accepted": True},
        {"kind": "mode", "mode": "standby"},
        {"kind": "request", "name": "mode", "argument": "standby", "accepted": True},
        {"kind": "fault", "fault": "riccati_lost", "active": True},
        {"kind": "fault", "fault": "no_state", "active": True},
        {"kind": "fault", "fault": "no_state", "active": False},
    ]


def test_unread_events_do_not_pile_up():
    bench = Bench()
    for _ in range(300):
        bench.request("heading", 0.0)
    assert len(bench.core.events) == 256


def test_the_journal_holds_every_input_that_replay_needs():
    journal = Journal("a flight", {})
    core = Bench(journal=journal).core
    core.answer(Sample(7, LEVEL), 1.0)
    core.learn()
    core.watchdog(1.1)
    core.watchdog(2.0)
    for now in (3.0, 4.0):
        core.report(Fault.RICCATI_LOST, "silent", now)
    core.release()
    assert journal.entries[1:] == [
        ("state", 1.0, 7, LEVEL, None),
        ("watchdog", 2.0),
        ("request", 3.0, "fault", ["riccati_lost", "silent"]),
        ("release",),
    ]


def test_the_watchdog_hands_back_at_the_third_outage_in_a_row():
    bench = Bench()
    for _ in range(3):
        assert bench.core.mode == "engaged"
        bench.ticks(5)
        ramp = bench.silence(0.3)
    assert bench.core.mode == "standby"
    assert len(ramp) >= 5


def test_engaging_is_allowed_again_once_the_pilot_hands_back():
    bench = Bench()
    bench.ticks(5, bar=BAR)
    bench.request("pilot_override", True)
    bench.request("pilot_override", False)
    bench.request("mode", "engaged")
    assert bench.tick(bar=BAR)


def test_the_bar_moves_no_faster_than_the_slew_rate():
    assert Bench(slew_rate=2.0).tick().bar == pytest.approx([-2.0 * DT] * 2)


def test_an_engaged_controller_steers_back_to_the_heading_it_holds():
    bench = Bench(guidance__hold_heading=True)
    assert bench.core.error == LEVEL
    bench.tick(LEVEL)
    assert bench.tick(state_with(psi=0.1)).bar[1] < 0


def test_the_sample_that_hands_back_gets_no_command_and_the_ramp_follows():
    bench = Bench()
    for _ in range(3):
        bench.ticks(5)
        command = bench.tick(step=0.3)
    assert command is None
    assert bench.core.watchdog(bench.now + 0.02).bar != bench.core.watchdog(bench.now + 0.04).bar


def test_handing_back_from_the_hard_envelope_ramps_from_the_first_watchdog_on():
    bench = Bench(hardware=True, disengage_after=1.0, lateral__limit=0.5)
    assert not all(bench.tick(state_with(phi=3.0)) for _ in range(30))  # up to the first refusal
    assert bench.core.watchdog(bench.now).bar[1] == pytest.approx(-0.5 + DT)


@pytest.mark.parametrize(
    ("status", "mode"),
    [
        ({"holding": False}, "standby"),
        ({"holding": True}, "engaged"),
        ({}, "engaged"),
        ({"holding": False, "faults": {"link_unchecked": "starting"}}, "engaged"),
    ],
)
def test_a_link_that_does_not_take_the_servos_within_a_second_ends_the_flight(status, mode):
    bench = Bench()
    bench.request("link", HEALTHY_LINK | status)
    assert all(bench.ticks(100))
    bench.ticks(4)
    assert bench.core.mode == mode
    if mode == "standby":
        assert "commands reach it" in bench.events("mode")[-1]["reason"]
        bench.ticks(90)
        assert bench.faults == ["not_holding"]
        bench.ticks(20)
        assert bench.faults == []


def test_the_link_has_a_new_second_to_take_the_servos_after_an_outage():
    bench = Bench()
    bench.request("link", HEALTHY_LINK | {"holding": False})
    bench.ticks(60)
    bench.tick(step=0.5)
    assert all(bench.ticks(90))


def test_a_real_aircraft_is_not_engaged_without_the_guard():
    bench = Bench(mode="standby", guard=False)
    bench.ticks(10)
    bench.request("mode", "engaged")
    bench.request("mode", "standby")
    bench.request("link", HEALTHY_LINK)
    with pytest.raises(InputError, match="guard is false"):
        bench.request("mode", "engaged")


def test_a_real_aircraft_is_not_taken_back_after_a_long_outage_whatever_the_settings():
    bench = Bench(hardware=True)
    bench.ticks(10)
    assert bench.tick(step=1.1) is None
    assert bench.core.mode == "standby"


@pytest.mark.parametrize("trouble", ["envelope", "pilot_override"])
@pytest.mark.parametrize("is_turning", [False, True])
def test_a_turn_excuses_the_lateral_gain_alone(guards, trouble, is_turning):
    bench, *_ = scripted(guidance__hold_heading=True)
    bench.request("restore", SAVED | {"lateral": {"gain": [[0.0, 0.0, -1.0, -1.0, -1.0]]}})
    bench.request("heading", 2.0 * is_turning)
    bench.ticks(3, LEVEL)
    for guard in guards:
        guard.is_building_up = True
    bench.request("fault", [trouble, "trouble"])
    kept = ["gain" in loop.gains.saved.export() for loop in bench.core.loops]
    assert kept == [False, is_turning]
    assert [guard.turning_samples for guard in guards] == [0, 3 * is_turning]


def test_a_fault_with_no_reason_still_forbids_engaging():
    bench = Bench(mode="standby")
    bench.ticks(10)
    bench.request("link", {"faults": {"link_lost": ""}})
    with pytest.raises(InputError, match="link_lost"):
        bench.request("mode", "engaged")


@pytest.mark.parametrize("name", ["freeze", "reset"])
def test_a_request_that_is_repeated_does_not_hold_the_bar_still(name):
    bench = Bench()
    bench.ticks(5, LEVEL)
    for _ in range(120):
        bench.request(name, False)
        command = bench.tick()
    assert command.bar == pytest.approx(Bench().tick().bar, abs=0.01)


@pytest.mark.parametrize(("step", "is_taken"), [(DT, True), (2 * DT, False)])
@pytest.mark.parametrize(
    "script", [{"candidate": Candidate(np.array(PITCH_GAIN), "flat")}, {"gain": gain(*PITCH_GAIN)}]
)
def test_no_gain_comes_in_while_a_fault_forbids_learning(script, step, is_taken):
    bench, pitch, _ = scripted()
    bench.ticks(120, step=step)
    pitch.script = script
    bench.ticks(110, step=step)
    assert (bench.gains[0] == [PITCH_GAIN]) == is_taken


def test_a_guarded_controller_engages_behind_a_healthy_link():
    bench = Bench(mode="standby")
    bench.request("link", HEALTHY_LINK)
    bench.ticks(10)
    bench.request("mode", "engaged")
    assert bench.tick()


def test_behind_a_link_a_state_that_freezes_is_not_flown_on():
    bench = Bench()
    bench.request("link", HEALTHY_LINK)
    for tick in range(30):
        bench.tick(state_with(theta=tick / 1000))
    assert bench.ticks(60, LEVEL)[-1] is None
    assert "stuck_sensor" in bench.faults


@pytest.mark.parametrize("is_fading", [False, True])
def test_a_request_never_makes_the_bar_jump(is_fading):
    bench, pitch, _ = scripted()
    pitch.script = {"probing": [0.2]}
    bench.ticks(2)
    if is_fading:
        bench.request("restore", SAVED)
    before = bench.ticks(5)[-1]
    bench.request(*(("reset", None) if is_fading else ("freeze", True)))
    assert bench.tick().bar == pytest.approx(before.bar)
