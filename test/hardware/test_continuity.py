import math

import numpy as np
import pytest

from flexwing_control import settings
from flexwing_control.control.flight.faults import Fault
from flexwing_control.hardware.continuity import Continuity
from flexwing_control.hardware.frames import fill_odometry
from flexwing_control.hardware.odometry import OdometryLink
from flexwing_control.signals import STATE_NAMES, wrap_angle


def state(**values):
    return [({"u": 10.8} | values).get(name, 0.0) for name in STATE_NAMES]


def smoothed(states, rate=50):
    continuity = Continuity()
    return [
        continuity.smooth(tick / rate, tick * 10**9 // rate, it) for tick, it in enumerate(states)
    ]


@pytest.mark.parametrize("rate", [10, 400])
def test_a_steep_turn_through_south_passes_untouched(rate):
    turn, bank = 1.5, 1.0
    body_rates = {"q": turn * math.sin(bank), "r": turn * math.cos(bank), "phi": bank}
    turning = [state(psi=wrap_angle(turn * tick / rate), **body_rates) for tick in range(5 * rate)]
    assert smoothed(turning, rate) == turning


def test_a_noisy_estimator_passes_untouched():
    noise = np.random.default_rng(0).normal(0, 1, (2000, 4)) * [0.5, 0.5, 0.5, 0.03]
    noisy = [state(u=10 + u, v=v, w=w, psi=psi) for u, v, w, psi in noise.tolist()]
    assert smoothed(noisy) == noisy


def test_a_glitch_of_one_sample_leaves_no_trace():
    level = [state(psi=3.0)] * 50
    assert np.allclose(smoothed([*level, state(psi=-2.0, v=4.0), *level]), level[0])


@pytest.mark.parametrize("change", [{"phi": 1.0}, {"theta": -1.0}, {"u": 3.0}])
def test_an_upset_is_not_hidden_from_the_envelopes(change):
    assert smoothed([state()] * 50 + [state(**change)])[-1] == state(**change)


def test_nor_is_one_that_comes_in_two_steps():
    assert smoothed([state()] * 50 + [state(u=7.0), state(u=3.0)])[-1] == state(u=3.0)


def test_what_is_withheld_of_a_smaller_step_is_told_until_it_has_come_in():
    continuity, told = Continuity(), set()
    for tick in range(600):
        estimate = state(u=10.8 - 4.0 * (tick >= 50), w=1.0 * (tick >= 50))
        u, w, *_ = continuity.smooth(tick / 50, tick * 20_000_000, estimate)
        withheld = continuity.withheld_velocity
        assert [u + withheld[0], w + withheld[2]] == pytest.approx(estimate[:2], abs=0.051)
        told.add(withheld)
    assert continuity.withheld_velocity == (0, 0, 0)
    assert len(told) < 60


def test_a_spike_that_is_passed_on_is_not_prolonged():
    spiked = [*[state()] * 50, state(u=5.7), state(u=10.6)]
    assert smoothed(spiked) == spiked


def test_a_gyros_spike_makes_no_step_in_heading():
    spiked = [*[state()] * 50, state(r=30.0), state()]
    assert smoothed(spiked) == spiked


def test_an_endless_run_of_steps_is_not_hidden():
    stairs = [state(psi=0.05 * (tick // 40)) for tick in range(2000)]
    assert smoothed(stairs, rate=100)[500:] == stairs[500:]


@pytest.mark.ros
def test_the_odometry_route_fades_a_heading_reset_in_and_forbids_learning_meanwhile():
    from nav_msgs.msg import Odometry

    link, odometry, headings = OdometryLink(settings.resolve("odometry_node")), Odometry(), []
    for tick in range(240):
        fill_odometry(odometry, state(psi=0.5 * (tick >= 28)), (0.0, 0.0, 0.0))
        headings.append(link.take_odometry(odometry, tick * 50_000_000, tick / 20).state[-1])
        assert (Fault.ESTIMATE_STEP in link.status.faults) == (28 <= tick <= 238)
    assert np.abs(np.diff(headings)).max() < 0.003
    assert headings[-1] == pytest.approx(0.5)
