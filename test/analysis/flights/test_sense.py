"""Data that make no sense are converted or refused, by name."""

import re
from dataclasses import replace

import numpy as np
import pytest
from flown_logs import FAULTS, RATE, flown

from flexwing_control.analysis.configuration import controller_settings
from flexwing_control.analysis.flights import find_flights
from flexwing_control.analysis.learning import assess_axes, assess_axis
from flexwing_control.hardware.kinematics import ATTITUDE, RATES, VELOCITY, wrapped
from flexwing_control.recordings.series import STATE


def found(record, **options):
    (flight,) = find_flights(record.log(**options))
    return flight


def with_commands(change):
    return replace(flown(), commands=change(flown().commands))


def held(values, rows):
    return np.repeat(values[::rows], rows, axis=0)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("manner", "turbulence"), [("lively", 0), ("steady", 0), ("steady", 1.0)])
def test_sound_data_pass_in_any_air(seed, manner, turbulence):
    record = flown(20, seed, manner, turbulence).in_wind([-4.0, 3.0 * seed, 0.0])
    flight = found(record)
    assert not any(flight.objections.values())
    assert not any("converted" in it for it in flight.log.warnings)


@pytest.mark.parametrize("name", FAULTS)
def test_a_wrong_frame_or_unit_is_converted_exactly_or_refused(name):
    spoil, words, is_unambiguous = FAULTS[name]
    flight = found(spoil(flown()))
    if is_unambiguous:
        assert any(words in it and "converted" in it for it in flight.log.warnings)
        assert not any(flight.objections.values())
        states = flight.log.states.values[:, STATE]
        assert states == pytest.approx(found(flown()).log.states.values[:, STATE], abs=1e-9)
    else:
        assert all(words in (it or "") for it in flight.objections.values()), flight.objections


@pytest.mark.parametrize("brief", [lambda it: it[:400], lambda it: replace(it, time=it.time / 60)])
def test_a_flight_too_short_to_be_checked_gives_no_gain(brief):
    assert all("too little to check" in it for it in found(brief(flown())).objections.values())


@pytest.mark.parametrize("degrees", [180, -90])
def test_a_flight_on_its_back_or_its_side_is_in_the_wrong_frame(degrees):
    """As a sensor that is turned about the nose reports it, which breaks no kinematics."""
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    turned = flown().changed(ATTITUDE[0], lambda it: wrapped(it + np.radians(degrees)))
    for vector in (VELOCITY, RATES):
        turned = turned.changed(vector[1:], lambda it: it @ [[cos, -sin], [sin, cos]])
    for objection in found(turned).objections.values():
        tilt = re.search(r"tilted by (\d+)°.*z down", objection)
        assert int(tilt[1]) == pytest.approx(abs(degrees), abs=10)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (np.degrees, "in degrees"),
        (lambda it: np.degrees(it) * [1, 0.05], "in degrees"),
        (lambda it: 100 * it, "per cent"),
        (lambda it: 1500 + 500 * it, "pulses in µs"),
        (lambda it: it[:, ::-1], "swapped"),
    ],
)
def test_a_bar_in_another_unit_or_on_the_other_axis_is_refused(change, words):
    assert all(words in (it or "") for it in found(with_commands(change)).objections.values())


@pytest.mark.parametrize(
    "slow", [lambda it: it[::5], lambda it: replace(it, states=held(it.states, 5))]
)
def test_slow_states_are_named_even_if_they_are_repeated(slow):
    assert "the states (/odometry) at 10 Hz" in found(slow(flown())).objections["lateral"]


@pytest.mark.parametrize(
    ("flight", "words"),
    [
        (lambda: found(flown(), command_delay=0.15), "0.10 s after the aircraft answers"),
        (lambda: found(flown(), command_delay=-1.0), "1.05 s before the aircraft answers"),
        (lambda: found(flown(), command_delay=7.0), "s after the aircraft answers"),
        (lambda: found(flown(), command_delay=-7.0), "s before the aircraft answers"),
        (lambda: found(flown(), command_delay=1.0 * (flown().time > 20)), "s after at the end"),
        (lambda: found(with_commands(np.radians)), "must be an angle in rad"),
    ],
)
def test_what_only_a_fit_can_show_is_refused_too(flight, words):
    flight = flight()
    assert flight.period == pytest.approx(1 / RATE)
    pitch = assess_axis([flight], controller_settings(flight), 0)
    assert pitch.gain is None and pitch.is_senseless and words in pitch.reason, pitch.reason


def test_a_reversed_axis_that_one_fit_shows_stops_both_gains():
    flight = found(flown().changed(VELOCITY[2], np.negative))
    for axis in assess_axes([flight], controller_settings(flight)):
        assert axis.gain is None and axis.is_senseless
        assert "w answers q the wrong way round" in axis.reason


def test_a_slow_bar_that_is_repeated_in_every_row_is_named():
    flight = found(with_commands(lambda it: held(it, 20)))
    pitch = assess_axis([flight], controller_settings(flight), 0)
    assert pitch.gain is None and "bar_pitch is new only at 2.5 Hz" in pitch.reason


def test_a_gain_for_a_loop_as_slow_as_a_wrong_stamp_would_make_it_says_so():
    flight = found(flown(), command_delay=-0.25)
    pitch = assess_axis([flight], controller_settings(flight), 0)
    assert any("answers bar_pitch only after 0.30 s" in it for it in pitch.notes), pitch.notes
