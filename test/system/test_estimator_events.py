"""An estimator's resets and blind spots, on the emulated rig and on simulated time."""

import math

import numpy as np
import pytest
from hil_bench import NEARLY_STILL, Bench, Flown

from flexwing_control import InputError
from flexwing_control.control.flight.faults import Fault
from flexwing_control.hardware.mavlink.wire import mavlink

both = pytest.mark.parametrize("kind", ["arduplane", "px4"])
SLOW = {"rate": 50}


def bars(rig, seconds):
    return np.array([rig.fly(0.02).core.output.bar for _ in range(round(seconds * 50))])


@both
@pytest.mark.parametrize("step", [{"heading_step": 0.5}, {"wind_step": 3.0}])
def test_a_step_neither_kicks_the_bar_nor_is_learned_from(kind, step):
    rig = Flown(kind, link=SLOW, plant=NEARLY_STILL).fly(5)
    before = bars(rig, 0.1)[-1]
    rig.inject(**step)
    first = bars(rig, 0.6)
    assert np.abs(first - before).max() < 0.02
    assert rig.core.faults.learning_paused
    rest = bars(rig, 9.5)
    assert np.abs(np.diff(rest, axis=0)).max() < 0.005
    assert Fault.ESTIMATE_STEP in rig.core.faults.reasons
    assert Fault.ESTIMATE_STEP not in rig.fly(1.2).core.faults.reasons
    assert rig.core.mode == "engaged"
    heading = rig.autopilot.glider.state[-1] + step.get("heading_step", 0)
    assert rig.run(0.04)[-1].state[-1] == pytest.approx(heading, abs=0.01)


def test_a_step_beyond_the_hard_envelope_hands_back_before_it_has_been_faded_in():
    rig = Flown(link=SLOW, plant=NEARLY_STILL)
    rig.inject(wind_step=-9.0)
    assert rig.time_to_hand_back() < 1.5
    assert "overspeed" in rig.refusal()


@both
def test_without_gps_it_flies_on_but_learns_nothing_and_the_fix_returns_gently(kind):
    rig = Flown(kind, link=SLOW, plant=NEARLY_STILL)
    rig.inject(gps=False)
    assert rig.fly(0.4).core.faults.learning_paused
    assert "FW GPS has lost its fix" in rig.texts()
    with pytest.raises(InputError, match="GPS"):
        rig.fly(8).link.capture_trim(rig.now)
    before = bars(rig, 0.1)[-1]
    rig.inject(gps=True)
    assert np.abs(bars(rig, 0.5) - before).max() < 0.02
    assert rig.core.faults.reasons.keys() == {Fault.GPS_LOST, Fault.ESTIMATE_STEP}
    assert rig.core.mode == "engaged"


@pytest.mark.parametrize(("kind", "seed"), [("arduplane", 0), ("arduplane", 1), ("px4", 2)])
def test_a_trim_is_captured_in_light_turbulence_where_nothing_passes_for_a_step(kind, seed):
    rig = Bench(kind, {"seed": seed}, SLOW)
    rig.run(12)
    assert not rig.link.faults
    assert rig.link.capture_trim(rig.now).startswith("trim captured")
    u, v, _ = rig.link.trimmer.values["trim.velocity"]
    assert (u, v) == (pytest.approx(10.8, abs=2), 0)
    assert rig.link.status.faults == {Fault.ESTIMATE_STEP: "a new trim"}
    rig.run(0.7)
    assert not rig.link.faults


def captured_velocity(rig):
    rig.link.capture_trim(rig.now)
    return rig.link.trimmer.values["trim.velocity"]


@both
def test_without_a_pitot_tube_no_trim_is_captured_until_a_turn_has_shown_the_wind(kind):
    rig = Bench(kind, NEARLY_STILL, {"rate": 25})
    rig.inject(wind_known=False, pitot=False)
    rig.run(8)
    with pytest.raises(InputError, match="trim not captured: no wind or airspeed is known"):
        captured_velocity(rig)
    while rig.link.vehicle.wind.doubt:
        assert rig.run(1, bar=[0.0, 0.08]) and rig.now < 60
    rig.autopilot._pilot._heading = rig.autopilot.glider.state[-1]
    rig.run(18)
    assert captured_velocity(rig) == pytest.approx([10.8, 0, 0], abs=0.3)


@both
def test_a_pitot_tube_stands_in_until_the_autopilot_knows_the_wind(kind):
    rig = Bench(kind, NEARLY_STILL, {"rate": 25})
    rig.inject(wind_known=False)
    rig.run(14)
    assert captured_velocity(rig) == pytest.approx([10.8, 0, 0], abs=0.3)


def test_a_wind_that_arduplane_estimates_without_a_pitot_tube_or_a_turn_is_not_known():
    rig = Bench(plant=NEARLY_STILL, link={"rate": 25})
    rig.inject(pitot=False)
    rig.run(1)
    rig.link.vehicle.wind.hear(rig.now, mavlink.MAVLink_wind_message(90, 1.0, 0))
    rig.run(0.1)
    with pytest.raises(InputError, match="does not know the wind yet"):
        captured_velocity(rig)


def test_a_wind_that_the_pitot_tube_contradicts_is_not_known():
    rig = Bench(plant=NEARLY_STILL, link={"rate": 25})
    rig.inject(wind_step=4.2)
    rig.run(7)
    with pytest.raises(InputError, match="disagrees with the pitot"):
        rig.link.capture_trim(rig.now)


def test_arduplanes_pitch_trim_is_added_back():
    rig = Bench(plant=NEARLY_STILL, link=SLOW)
    rig.autopilot.set_parameter("PTCH_TRIM_DEG", math.degrees(0.1))
    assert rig.run(3)[-1].state[:4] == pytest.approx(rig.autopilot.glider.state[:4], abs=0.02)
