import math

import numpy as np
import pytest

from flexwing_control import settings
from flexwing_control.control.flight.guidance import HEADING, PITCH, Guidance
from flexwing_control.errors import InputError
from flexwing_control.signals import wrap_angle


def make(hold_heading=True):
    return Guidance(settings.resolve("controller_node", {"guidance.hold_heading": hold_heading}))


def state(psi=0.0, u=0.0):
    return [u, 0, 0, 0, 0, 0, 0, 0, psi]


def turn(guidance, heading, seconds):
    """Fly an aircraft that only turns away from its heading error, as its compass reads it."""
    track = []
    for _ in range(100 * seconds):
        seen, error = guidance.track(state(wrap_angle(heading)), engaged=True)
        track.append((seen[HEADING], error[HEADING]))
        heading -= 0.01 * error[HEADING]
    return np.array(track).T


def test_without_references_the_error_is_the_state():
    assert make(hold_heading=False).track(state(2.0), True) == (state(2.0), state(2.0))


@pytest.mark.parametrize("side", [1, -1])
def test_a_turn_takes_the_short_way_across_the_wrap_with_no_jump(side):
    guidance = make()
    guidance.set_heading(-2.5 * side)
    heading, error = turn(guidance, 2.5 * side, 20)
    assert heading[-1] == pytest.approx((math.tau - 2.5) * side, abs=1e-3)
    assert np.abs(np.diff([heading, error])).max() < 0.002


@pytest.mark.parametrize(("hold_heading", "final"), [(True, 3.0), (False, 0.0)])
def test_engaging_starts_from_the_heading_that_the_pilot_left(hold_heading, final):
    guidance = make(hold_heading)
    for heading in (1.0, 2.0, 3.0):
        guidance.track(state(heading), engaged=False)
    heading, error = turn(guidance, 3.0, 30)
    assert np.abs(error).max() < 0.16
    assert heading[-1] == pytest.approx(final, abs=1e-3)


def test_the_reference_waits_for_an_aircraft_that_cannot_keep_up():
    guidance = make()
    guidance.set_heading(3.0)
    for _ in range(3000):
        guidance.track(state(), engaged=True)
    assert guidance.heading_reference == pytest.approx(0.5, abs=0.002)


@pytest.mark.parametrize("wild", [2.0, 1e308, -1e308])
def test_one_wild_sample_is_bounded_and_leaves_no_mark(wild):
    guidance = make()
    guidance.set_airspeed(0.0)
    guidance.track(state(0.3), engaged=True)
    assert abs(guidance.track(state(wild, u=wild), engaged=True)[1][HEADING]) <= 0.5
    assert guidance.track(state(0.3), engaged=True)[1] == pytest.approx([0] * 9, abs=1e-3)


def test_flying_too_slowly_lowers_the_pitch_reference_up_to_a_bound():
    guidance = make()
    guidance.set_airspeed(2.0)
    errors = [guidance.track(state(), engaged=True)[1][PITCH] for _ in range(3000)]
    assert errors[99] == pytest.approx(0.02)
    assert errors[-1] == 0.5
    assert guidance.track(state(), engaged=False)[1][PITCH] == 0


@pytest.mark.parametrize("airspeed", [-2.0, 12.0, math.nan])
def test_an_airspeed_out_of_range_is_refused(airspeed):
    with pytest.raises(InputError, match=r"between -1\.5 and 4"):
        make().set_airspeed(airspeed)


def test_a_heading_that_is_not_finite_is_refused():
    with pytest.raises(InputError, match="not finite"):
        make().set_heading(math.inf)


def test_the_airspeed_range_must_include_trim():
    with pytest.raises(InputError, match="airspeed_range"):
        settings.resolve("controller_node", {"guidance.airspeed_range": [9, 14]})


def test_with_no_reference_the_wrap_is_no_jump_and_leaves_no_turn_to_unwind():
    guidance = make(hold_heading=False)
    errors = [guidance.track(state(psi), True)[1][HEADING] for psi in (3.1, -3.1, -1.0, 0.0)]
    assert errors == pytest.approx([3.1, math.tau - 3.1, -1.0, 0.0])


def test_a_first_reference_in_flight_steers_from_the_present_heading():
    guidance = make(hold_heading=False)
    guidance.track(state(3.1), engaged=True)
    guidance.set_heading(-3.1)
    heading, error = turn(guidance, 3.1, 10)
    assert np.abs(error).max() < 0.1
    assert heading[-1] == pytest.approx(math.tau - 3.1, abs=1e-3)


def test_a_weak_gain_gets_a_larger_reference_which_a_stronger_gain_does_not_inherit():
    guidance = make()
    guidance.set_airspeed(2.0)
    guidance.take_pitch_gain(-0.5, keeps_bar=True)
    for _ in range(5000):
        _, error = guidance.track(state(), engaged=True)
    assert error[PITCH] == pytest.approx(1.0)
    assert guidance.whole_error(error)[PITCH] == pytest.approx(0.5)

    guidance.take_pitch_gain(-3.0, keeps_bar=True)
    assert -3.0 * guidance.pitch_reference == pytest.approx(-0.5 * -1.0)
