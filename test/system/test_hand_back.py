"""What ends an engaged flight on the emulated rig, in one process and on simulated time."""

import math
from types import SimpleNamespace

import pytest
from guard_flights import optimal
from hil_bench import NEARLY_STILL, Bench, Flown

from flexwing_control import InputError
from flexwing_control.aircraft.rigid_body import motion_of
from flexwing_control.hardware.mavlink.link import MavlinkLink

both = pytest.mark.parametrize("kind", ["arduplane", "px4"])
OPTIMAL = [*optimal("longitudinal"), *optimal("lateral")]


@both
@pytest.mark.parametrize("hertz", [2, 4, 10])
def test_slow_attitudes_end_the_flight_and_forbid_another(kind, hertz):
    rig = Flown(kind)
    rig.inject(attitude_rate=hertz)
    assert rig.time_to_hand_back() < 3
    assert rig.largest_attitude(10) < 0.4
    assert rig.refusal()
    assert "100 Hz was refused" in rig.complaints()
    rig.inject(attitude_rate=0)
    assert not rig.fly(8).autopilot.overridden
    assert rig.engage().fly(0.1).autopilot.overridden


@both
def test_one_short_outage_is_flown_through_but_three_are_not(kind):
    rig, modes = Flown(kind), []
    for _ in range(3):
        rig.inject(nan=1)
        rig.fly(0.4).inject(nan=0)
        modes.append(rig.fly(2).core.mode)
    assert modes == ["engaged", "engaged", "standby"]
    assert "stopped 3 times" in rig.refusal()


@both
@pytest.mark.parametrize(
    ("state", "words"),
    [
        ([0, 0, 0, 0, 0, 0, 0, math.pi, 0], "bank"),
        ([0, 0, 0, 0, 0, 0, 0, -1.4, 0], "bank"),
        ([0, 0, 0, -1.3, 0, 0, 0, 0, 0], "pitch"),
        ([-6, 5, 0, 0.3, 0, 0, 0, 0, 0], "stall"),
        ([12, 0, 0, 0, 0, 0, 0, 0, 0], "overspeed"),
    ],
)
def test_the_hard_envelope_ends_the_flight_and_forbids_another(kind, state, words):
    rig = Flown(kind)
    rig.autopilot.glider._motion = motion_of(state)
    assert rig.time_to_hand_back() < 1.2
    assert any(it["kind"] == "mode" and words in it["reason"] for it in rig.core.events)
    assert "hard_envelope" in rig.refusal()


def test_a_stall_that_the_controller_flies_into_hands_back():
    firm = {"longitudinal.gain": optimal("longitudinal").tolist()}  # the shipped one is too gentle
    rig = Flown(controller=firm | {"guidance.airspeed_range": [-4.0, 4.0]})
    rig.core.request("airspeed", -4.0, rig.now)
    while rig.fly(0.1).core.mode == "engaged":
        assert rig.now < 60
    assert any(it["kind"] == "mode" and "stall" in it["reason"] for it in rig.core.events)


def test_a_gust_that_the_glider_rides_is_no_stall():
    rig = Flown(link={"rate": 25}, plant=NEARLY_STILL)
    glider, start, slowest = rig.autopilot.glider, rig.now, 0.0

    def headwind():
        part = min((rig.now - start) / 24, 1.0)
        return [-2.4 * (1 - math.cos(math.tau * part)), *[0.0] * 5]

    glider._turbulence = SimpleNamespace(step=headwind)
    while rig.fly(0.2).now - start < 20:
        slowest = min(slowest, glider.state[0])
        assert glider.airspeed > 9
    assert slowest < -4.6
    assert rig.core.mode == "engaged"


@both
def test_a_slow_link_forbids_engaging_from_its_first_state(kind):
    rig = Bench(kind)
    rig.inject(delay=0.1)
    core = rig.controller()
    for _ in range(40):
        rig.run(0.1, core)
        with pytest.raises(InputError) as refused:
            core.request("mode", "engaged", rig.now)
    assert "a round trip takes 1" in str(refused.value)


@both
def test_a_link_that_turns_slow_ends_the_flight(kind):
    rig = Flown(kind)
    rig.inject(delay=0.1)
    assert rig.time_to_hand_back() < 1.6
    assert "round trip" in rig.refusal()


def test_a_gentle_gain_may_be_given_a_slower_link():
    gentle = {"longitudinal.gain": [0.01, 0.0, -0.5, -0.7]}
    rig = Flown(controller=gentle, link={"longest_round_trip": 0.15})
    rig.inject(delay=0.1)
    assert rig.fly(5).core.mode == "engaged"


def test_commands_that_reach_the_link_too_seldom_end_the_flight(monkeypatch):
    rig = Flown()
    command = rig.interlock.command
    monkeypatch.setattr(
        rig.interlock, "command", lambda now, it: rig.autopilot.ticks % 25 or command(now, it)
    )
    assert rig.time_to_hand_back() < 3
    assert any(it.get("fault") == "slow_commands" for it in rig.core.events)


@both
def test_commands_that_go_nowhere_do_not_take_the_servos_later(kind, monkeypatch):
    rig = Flown(kind)
    monkeypatch.setattr(rig.interlock, "command", lambda now, it: None)
    assert rig.time_to_hand_back() < 1.5
    monkeypatch.undo()
    assert not rig.fly(3).autopilot.overridden


def with_riccati_alone(gain):
    """A rig whose starting gain is zero, in standby, that has been sent a Riccati gain."""
    rig = Bench()
    core = rig.controller(
        learner="fixed", **{"longitudinal.gain": [0] * 4, "lateral.gain": [0] * 5}
    )
    core.request("riccati", gain, rig.now)
    rig.run(1, core)
    core.request("mode", "engaged", rig.now)
    rig.run(2, core)
    return rig, core


def test_a_takeover_does_not_cost_the_riccati_gain():
    rig, core = with_riccati_alone(OPTIMAL)
    for takeover in (True, False):
        rig.inject(takeover=takeover)
        rig.run(1, core)
    core.request("mode", "engaged", rig.now)
    assert [entry for loop in core.loops for entry in loop.gain[0]] == pytest.approx(OPTIMAL)


def test_a_gain_that_falls_to_zero_hands_back_rather_than_hold_the_bar_at_trim():
    rig, core = with_riccati_alone(OPTIMAL)
    core.request("riccati", [0.0] * 9, rig.now)
    rig.run(8, core)
    assert not rig.autopilot.overridden
    with pytest.raises(InputError, match="gain is now zero"):
        core.request("mode", "engaged", rig.now)


@pytest.mark.parametrize("times", [-5, -100])
def test_a_bad_riccati_gain_from_before_the_flight_is_not_engaged(times):
    rig = Bench()
    core = rig.controller(learner="fixed")
    start = [loop.gain for loop in core.loops]
    core.request("riccati", [times * entry for entry in OPTIMAL], rig.now)
    rig.run(2, core)
    core.request("mode", "engaged", rig.now)
    assert all(loop.gain is gain for loop, gain in zip(core.loops, start, strict=True))


def test_no_trim_is_captured_while_an_airspeed_reference_stands_nor_from_its_flight():
    rig = Flown(plant=NEARLY_STILL)
    rig.core.request("airspeed", -1.0, rig.now)
    with pytest.raises(InputError, match="airspeed reference"):
        rig.fly(30).link.capture_trim(rig.now)
    rig.core.request("mode", "shadow", rig.now)
    with pytest.raises(InputError, match="unbroken data"):
        rig.fly(1).link.capture_trim(rig.now)
    assert rig.fly(20).link.capture_trim(rig.now).startswith("trim captured")


def test_a_link_that_restarts_without_its_captured_trim_forbids_engaging():
    rig = Flown(plant=NEARLY_STILL | {"servo.trim_error": 0.03}).fly(15)
    rig.link.capture_trim(rig.now)
    configured, captured = rig.link.settings, rig.link.trimmer.values

    def restart(trim):
        rig.fly(0.1).link = MavlinkLink(configured | trim, rig.autopilot.receive, 10**9)
        return rig.fly(7)

    assert restart({}).core.mode == "standby"
    assert str(captured["trim.bar"]) in rig.refusal()
    assert restart(captured).engage().fly(0.1).autopilot.overridden
