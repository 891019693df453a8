"""The supervisor alone, at 32 Hz, where every time is an exact binary fraction."""

import math

import pytest
from core_helpers import LEVEL, state_with

from flexwing_control import settings
from flexwing_control.control.flight.faults import Fault, Faults
from flexwing_control.control.flight.supervisor import Supervisor
from flexwing_control.signals import Sample

PERIOD, TIMEOUT = 1 / 32, 0.25
BASE = settings.resolve("controller_node", {"rate": 32, "state_timeout": TIMEOUT, "min_rate": 8})


class Stream:
    def __init__(self, **changes):
        self.faults = Faults()
        self.supervisor = Supervisor({**BASE, **changes}, self.faults)
        self.now, self.stamp_ns = 64.0, 10**10

    def send(self, count=1, step=PERIOD, stamp_step=None, state=LEVEL, bar=None):
        """Return whether the last sample was admitted."""
        for _ in range(count):
            self.now += step
            self.stamp_ns += round((step if stamp_step is None else stamp_step) * 1e9)
            if admitted := self.supervisor.admit(Sample(self.stamp_ns, state, bar), self.now):
                self.supervisor.review(state, self.now)
        return admitted

    def reason(self, fault):
        return self.faults.reasons.get(fault, "")

    def objection(self):
        return self.supervisor.objection_to_engaging(self.now)


def flowing(**changes):
    """Return a stream at the start of a window of its rate meter."""
    stream = Stream(**changes)
    stream.send(33)
    assert stream.faults.reasons == {}
    return stream


def test_engaging_needs_five_states_in_a_row_at_the_start_and_after_an_outage():
    stream = Stream()
    for _ in range(2):
        stream.send(step=0.5)
        stream.send(3)
        assert "steadily" in stream.objection()
        stream.send()
        assert stream.objection() is None


def test_states_are_stale_only_after_the_timeout():
    stream = flowing()
    stream.send(step=TIMEOUT)
    stream.now += TIMEOUT
    assert stream.objection() is None
    stream.now += PERIOD
    assert "steadily" in stream.objection()
    stream.supervisor.report_stale(stream.now)
    assert "no good state" in stream.objection()
    assert stream.supervisor.rate == 0


def test_accepted_dropped_and_gaps_are_counted():
    stream = Stream()
    assert stream.supervisor.rate == 0
    stream.send(3, step=2 * PERIOD)
    stream.send(2, state=[])  # the third gap
    stream.send(2)
    supervisor = stream.supervisor
    assert (supervisor.accepted, supervisor.dropped, supervisor.gaps) == (5, 2, 3)


@pytest.mark.parametrize(("periods", "follows"), [(0.5, 0), (0.6, 1), (1.4, 1), (1.5, 0)])
def test_a_step_half_a_period_off_is_a_gap(periods, follows):
    stream = flowing()
    stream.send(step=periods * PERIOD)
    assert stream.supervisor.follows_previous == follows
    assert stream.faults.reasons == {}


def test_unstamped_states_are_timed_by_their_arrival():
    stream = Stream()
    stream.stamp_ns = 0
    stream.send(2, stamp_step=0.0)
    assert stream.supervisor.step == PERIOD


@pytest.mark.parametrize(
    ("trouble", "fault", "cause"),
    [
        ({"state": state_with(u=math.nan, p=math.inf)}, Fault.BAD_SAMPLE, "u, p was not finite"),
        ({"state": [1e308] * 9}, Fault.BAD_SAMPLE, "a state was not finite"),
        ({"state": []}, Fault.BAD_SAMPLE, "lacked"),
        ({"stamp_step": 0.0}, Fault.BAD_SAMPLE, "was repeated"),
        ({"stamp_step": -0.001}, Fault.BAD_SAMPLE, "was out of order"),
        ({"stamp_step": 1.5}, Fault.CLOCK_JUMP, "+1.5 s"),
        ({"state": state_with(q=-2.0)}, Fault.ENVELOPE, "q is -2"),
    ],
)
def test_a_passing_trouble_is_named_for_one_second(trouble, fault, cause):
    stream = flowing(**{"longitudinal.envelope": [0, 0, 1, 0]})
    stream.send(**trouble)
    stream.send(31)
    assert cause in stream.reason(fault)
    stream.send()
    assert not stream.reason(fault)


def test_an_outage_is_no_clock_jump():
    stream = flowing()
    stream.send(step=3.0)
    assert stream.faults.reasons == {}


@pytest.mark.parametrize(("back", "is_believed"), [(0.2, False), (0.25, True)])
def test_only_a_long_step_back_is_a_new_clock_and_only_on_its_third_stamp(back, is_believed):
    stream = flowing()
    stream.send(stamp_step=-back * 0.625)
    assert not stream.send(stamp_step=0.001)
    assert stream.send(stamp_step=0.001) == is_believed
    assert ("jumped back" in stream.reason(Fault.CLOCK_JUMP)) == is_believed


def test_stale_samples_among_good_ones_are_no_new_clock():
    stream = flowing()
    for _ in range(4):
        assert not stream.send(stamp_step=-2.0)
        assert stream.send(stamp_step=2.0 + PERIOD)


@pytest.mark.parametrize("watchdog_runs", [False, True])
def test_the_third_outage_in_a_row_is_a_fault_for_five_seconds(watchdog_runs):
    stream = flowing()
    for _ in range(3):
        stream.send(40)
        assert not stream.reason(Fault.UNSTEADY_STATES)
        for _ in range(2 * watchdog_runs):
            stream.supervisor.report_stale(stream.now + 0.3)
        stream.send(step=0.375)
    stream.send(5 * 32 - 1)
    assert "stopped 3 times" in stream.reason(Fault.UNSTEADY_STATES)
    stream.send()
    assert stream.objection() is None


def test_outages_five_seconds_apart_are_not_in_a_row():
    stream = flowing()
    for _ in range(3):
        stream.send(step=0.375)
        assert not stream.reason(Fault.UNSTEADY_STATES)
        stream.send(5 * 32)


@pytest.mark.parametrize(
    ("where", "has_pilot"),
    [({}, True), ({"simulated": True}, False), ({"simulated": True, "hardware": True}, True)],
)
def test_slow_states_are_handed_to_the_pilot_if_there_is_one(where, has_pilot):
    stream = flowing(**where)
    stream.send(4, step=0.25)
    assert "4 Hz" in stream.reason(Fault.SLOW_RATE)
    assert ("4 Hz" in stream.reason(Fault.UNSTEADY_STATES)) == has_pilot
    stream.send(32)
    assert not stream.reason(Fault.SLOW_RATE)


@pytest.mark.parametrize(("min_rate", "slowest"), [(8, 8), (30, 16)])
def test_states_at_min_rate_or_at_half_the_rate_are_not_too_slow(min_rate, slowest):
    stream = flowing(min_rate=min_rate)
    stream.send(slowest, step=1 / slowest)
    assert list(stream.faults.reasons) == [Fault.WRONG_RATE]
    stream.send(slowest, step=1.1 / slowest)
    assert stream.reason(Fault.SLOW_RATE)


@pytest.mark.parametrize(("outage", "is_slow"), [(1.5, True), (2.5, False)])
def test_one_outage_never_hands_back_and_a_long_one_is_no_rate(outage, is_slow):
    stream = flowing()
    stream.send(3)
    stream.send(step=outage)
    assert list(stream.faults.reasons) == [Fault.SLOW_RATE] * is_slow


@pytest.mark.parametrize(("periods", "is_wrong"), [(0.8, 1), (0.9, 0), (1.1, 0), (1.2, 1), (2, 1)])
def test_stamps_15_percent_off_the_period_stop_learning_until_they_are_even(periods, is_wrong):
    stream = flowing()
    stream.send(64, stamp_step=periods * PERIOD)
    assert ("1/32 s" in stream.reason(Fault.WRONG_RATE)) == is_wrong
    stream.send(32)
    assert stream.faults.reasons == {}


@pytest.mark.parametrize(("gaps", "is_wrong"), [(28, False), (29, True)])
def test_learning_goes_on_while_a_tenth_of_the_steps_are_even(gaps, is_wrong):
    stream = flowing()
    stream.send(gaps, stamp_step=2 * PERIOD)
    stream.send(32 - gaps)
    assert bool(stream.reason(Fault.WRONG_RATE)) == is_wrong


def test_a_value_is_stuck_only_after_stuck_time():
    stream = Stream(stuck_time=0.25)
    admitted = [stream.send(state=[0.0] + [count] * 8) for count in range(11)]
    assert admitted == [True] * 9 + [False] * 2
    assert stream.reason(Fault.STUCK_SENSOR).startswith("u ")
    assert stream.supervisor.dropped == 2


def test_a_real_aircraft_beyond_the_hard_envelope_is_not_engaged_and_soon_a_fault():
    stream = flowing(hardware=True)
    stream.send(state=state_with(phi=3.0))
    assert "bank" in stream.objection()
    assert stream.faults.reasons == {}
    stream.send(7, state=state_with(phi=3.0))
    stream.send(31)
    assert "bank" in stream.reason(Fault.HARD_ENVELOPE)
    stream.send()
    assert stream.objection() is None


@pytest.mark.parametrize(
    ("withheld", "name", "hard"),
    [((3, 0, 0), "u", True), ((0, 3, 0), "v", False), ((0, 0, 3), "w", True)],
)
def test_the_envelopes_see_what_a_link_withholds_of_the_velocity(withheld, name, hard):
    bounds = {"longitudinal.envelope": [4, 4, 0, 0], "lateral.envelope": [4, 0, 0, 0, 0]}
    stream = flowing(hardware=True, **bounds, **{"hard_envelope.airspeed": [-4, 4]})
    state = state_with(**{name: 3.0})
    stream.send(8, state=state)
    assert stream.faults.reasons == {}
    stream.supervisor.withheld_velocity = withheld
    stream.send(8, state=state)
    assert stream.reason(Fault.ENVELOPE).startswith(f"{name} ")
    assert bool(stream.reason(Fault.HARD_ENVELOPE)) == hard
    assert state == state_with(**{name: 3.0})
