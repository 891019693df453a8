"""odometry_node's link, fed a flight in the right frames and in wrong ones."""

import numpy as np
import pytest
from flown_logs import FAULTS, flown

from flexwing_control import settings
from flexwing_control.control.flight.faults import Fault
from flexwing_control.hardware.frames import fill_odometry
from flexwing_control.hardware.kinematics import ATTITUDE, RATES, VELOCITY, wrapped
from flexwing_control.hardware.odometry import OdometryLink
from flexwing_control.recordings.messages import blank_odometry


def make_link():
    return OdometryLink(settings.resolve("odometry_node", {"rate": 25}))


def relay(link, record, since=0.0):
    """Return the times at which no state went out."""
    message, withheld = blank_odometry(), []
    for time, state in zip(since + record.time[::2], record.states[::2].tolist(), strict=True):
        fill_odometry(message, state, (0.0, 0.0, 0.0))
        if not link.take_odometry(message, round(time * 1e9) + 1, time):
            withheld.append(time)
        link.frames.check(time)
    return withheld


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("manner", "turbulence"), [("lively", 0), ("steady", 0), ("steady", 1.0)])
def test_a_sound_estimator_is_never_stopped(seed, manner, turbulence):
    link = make_link()
    assert not relay(link, flown(20, seed, manner, turbulence).in_wind([-4.0, 3.0 * seed, 0.0]))
    assert link.frames.verdict == "right" or manner == "steady"


@pytest.mark.parametrize("name", FAULTS)
def test_a_wrong_frame_or_unit_stops_the_states_and_says_why(name):
    link, (spoil, words, _) = make_link(), FAULTS[name]
    withheld = relay(link, spoil(flown())[:1300])
    assert withheld[0] < 21 and withheld[-1] > 25.9
    assert words in link.complaint(withheld[-1])
    assert words in link.status.faults[Fault.LINK_ERROR]


def test_it_stays_stopped_through_a_restart_until_the_motion_agrees():
    link = make_link()
    relay(link, FAULTS["rates in degrees"][0](flown())[:1300])
    withheld = relay(link, flown()[:1000], since=30.0)
    assert withheld[0] == 30 and 40 <= withheld[-1] < 46
    assert (link.frames.verdict, link.status.faults.get(Fault.LINK_ERROR)) == ("right", None)


def test_an_estimator_that_has_the_aircraft_upside_down_is_stopped():
    link, record = make_link(), flown().changed(ATTITUDE[0], lambda it: wrapped(it + np.pi))
    record = record.changed(VELOCITY[1:] + RATES[1:], np.negative)
    assert "tilted by 1" in link.complaint(relay(link, record[:700])[-1])
