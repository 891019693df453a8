"""Which parts of a recording are flights, and how their time runs."""

from dataclasses import replace

import numpy as np
import pytest
from flown_logs import RATE, flown, on_the_ground

from flexwing_control.aircraft.glider import TRIM_AIRSPEED
from flexwing_control.aircraft.trim_point import TRIM_PITCH
from flexwing_control.analysis.flights import find_flights, stretch_of
from flexwing_control.errors import InputError
from flexwing_control.hardware.kinematics import VELOCITY
from flexwing_control.recordings.flight_log import read_flight


def spans(flights):
    return [(it.start, it.start + it.duration) for it in flights]


def two_flights():
    """In the air from 14 to 34 s, and from 61 to 81 s."""
    run_up, roll_out = on_the_ground(4, (0, 10)), on_the_ground(3, (9, 0))
    first = on_the_ground(10).then(run_up).then(flown()[: 20 * RATE]).then(roll_out)
    return first.then(on_the_ground(20)).then(run_up).then(flown()[20 * RATE :]).then(roll_out)


def test_the_ground_and_its_runs_are_left_out_and_flights_are_split():
    flights = find_flights(two_flights().log())
    for (start, end), first in zip(spans(flights), (14, 61), strict=True):
        assert first <= start < first + 1.5 and first + 18.5 < end <= first + 20
    assert [(it.number, it.took_off, it.landed) for it in flights] == [
        (1, True, True),
        (2, True, True),
    ]
    assert not any(reason for it in flights for reason in it.objections.values())


def test_start_and_end_choose_by_hand():
    assert spans(find_flights(two_flights().log(), 5, 40)) == [pytest.approx((5, 40), abs=0.03)]
    assert [round(it.start) for it in find_flights(two_flights().log(), start=40)] == [62]
    with pytest.raises(InputError, match=r"no flight between them.*84\.0 s"):
        find_flights(two_flights().log(), start=90)


def test_a_log_from_the_bench_is_no_flight():
    (flight,) = find_flights(on_the_ground(20).log())
    assert "never left the ground" in flight.objections["lateral"]


def test_a_short_flight_in_a_table_is_found_after_a_long_wait(tmp_path):
    table = on_the_ground(400).then(flown()[: 15 * RATE]).csv(tmp_path / "a.csv")
    assert spans(find_flights(read_flight(table))) == [pytest.approx((400, 415), abs=0.2)]


def test_a_moment_of_standing_still_in_a_headwind_is_no_landing():
    whole = flown()
    lull = np.where(np.abs(whole.time - 20) < 0.5, 0.0, 1.0)[:, None]
    assert len(find_flights(whole.changed(VELOCITY, lambda it: it * lull).log())) == 1


def test_the_trim_is_from_steady_flight_and_not_from_a_longer_manoeuvre():
    diving = flown().changed([0, 3], lambda it: it + np.array([3.0, -0.2]))
    swinging = diving.changed(0, lambda it: it + 2 * np.sin(diving.time))
    (flight,) = find_flights(swinging.then(flown(20, manner="steady")).log())
    assert flight.trim[0] == pytest.approx(TRIM_AIRSPEED, abs=0.05)
    assert flight.trim[3] == pytest.approx(TRIM_PITCH, abs=0.005)


@pytest.mark.parametrize("step", [3600.0, 2.0, -2.0, -15.0, -1e6])
def test_a_clock_step_is_not_lost_data(step):
    whole = flown()
    (flight,) = find_flights(replace(whole, time=whole.time + step * (whole.time > 20)).log())
    assert (flight.clock_jumps, flight.lost_before.sum()) == (1, 0)
    assert flight.duration == pytest.approx(40)
    assert flight.answer_to(0) == pytest.approx(whole.commands[:, 0])


@pytest.mark.parametrize("seed", range(3))
def test_jitter_is_not_loss_and_loss_is_counted_through_it(seed):
    whole = flown()
    jitter = np.random.default_rng(seed).uniform(-0.4, 0.4, len(whole.time)) / RATE
    uneven = replace(whole, time=whole.time + jitter)
    assert find_flights(uneven.log())[0].lost_before.sum() == 0
    (flight,) = find_flights(uneven[(whole.time < 15) | (whole.time >= 18)].log())
    assert flight.clock_jumps == 0
    assert flight.lost_before.sum() == pytest.approx(3 * RATE, abs=1)


@pytest.mark.parametrize("tick", [0.1, 1.0, 1e4])
def test_a_time_that_a_spreadsheet_rounded_is_not_called_slow_logging(tmp_path, tick):
    table = replace(flown(), time=np.round(flown().time / tick) * tick).csv(tmp_path / "a.csv")
    with pytest.raises(InputError, match="time is rounded"):
        read_flight(table)


@pytest.mark.parametrize("step", [2.0, -0.3, -3.0, 3600.0])
@pytest.mark.parametrize("when", [10, 30])
def test_the_states_clock_may_be_set_without_the_commands(step, when):
    log = flown().log()
    stamp_ns = log.states.stamp_ns + round(step * 1e9) * (flown().time > when)
    log.states = replace(log.states, stamp_ns=stamp_ns)
    (flight,) = find_flights(log)
    assert flight.answer_to(0) == pytest.approx(flown().commands[:, 0])


@pytest.mark.parametrize("burst", [2, 5, 10])
def test_states_that_were_stamped_in_bursts_are_fitted_at_their_own_times(burst):
    whole, log = flown(), flown().log()
    last = np.arange(len(whole.time)) // burst * burst + burst - 1
    log.states = (
        replace(whole, time=whole.time[last] + (whole.time - whole.time[last]) / 1e3).log().states
    )
    stretch = stretch_of(find_flights(log)[0], 0)
    assert np.diff(stretch.time) == pytest.approx(1 / RATE, rel=0.25)
    assert stretch.bar[20:] == pytest.approx(whole.commands[19:-1, 0], abs=0.02)
