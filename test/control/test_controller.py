import math
import subprocess
import sys

import numpy as np
import pytest
from scipy.linalg import expm

import flexwing_control
from flexwing_control import Controller, Estimate, InputError, Knowledge, Status, solve_riccati

GAIN = [[-1.0, -2.0, 0.5], [0.0, 1.0, -3.0]]


def fixed(**arguments):
    return Controller(np.eye(3), np.eye(2), **{"gain": GAIN, "learner": "fixed"} | arguments)


def test_the_command_is_the_saturated_gain_times_the_state():
    controller = fixed(limit=[1.0, 0.25])
    assert controller.step([0.1, 0.1, 0.0]) == pytest.approx([-0.3, 0.1])
    assert controller.step([9, 0, 9]).tolist() == [-1.0, -0.25]
    assert controller.step(np.zeros((3, 1))).shape == (2,)


def test_no_gain_starts_from_zero():
    assert Controller([1, 1], 1).gain.tolist() == [[0.0, 0.0]]


def test_the_gain_cannot_be_changed_from_outside():
    gain = np.array(GAIN)
    controller = fixed(gain=gain)
    gain[:] = 0
    controller.gain[:] = 0
    assert controller.gain.tolist() == GAIN


def test_a_dead_sensor_ramps_the_command_to_zero_and_leaves_no_trace():
    controller = fixed()
    good = controller.step([0.5, 0, 0])
    ramp = [controller.step([math.nan, 0, 0])[0] for _ in range(50)]
    assert good[0] < ramp[0] < ramp[1] < 0
    assert ramp[-1] == 0
    assert controller.step([0.5, 0, 0], applied=[math.inf, 0]).tolist() == good.tolist()


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        ({"Q": [[1, 2], [2, 1]]}, "Q"),
        ({"Q": [1, math.nan]}, "Q"),
        ({"R": 0}, "R"),
        ({"gain": [[1, 2, 3]]}, "gain"),
        ({"limit": 0}, "limit"),
        ({"limit": [1, 1]}, "limit"),
        ({"dt": math.inf}, "dt"),
        ({"probe": -1}, "probe"),
        ({"seed": -1}, "seed"),
        ({"learner": "magic"}, "learner"),
        ({"gain_margin": -1}, "gain_margin"),
        ({"gain_margin": "6"}, "gain_margin"),
        ({"phase_margin": 91}, "phase_margin"),
        ({"phase_margin": math.nan}, "phase_margin"),
    ],
)
def test_a_bad_argument_is_named(arguments, name):
    with pytest.raises(ValueError, match=rf"^{name}\b"):
        Controller(**{"Q": np.eye(2), "R": 1} | arguments)


def test_the_learner_gets_the_margins_and_shows_what_it_knows():
    controller = fixed(gain_margin=np.float32(8), phase_margin=60)
    learner = controller._loop.learner
    assert (learner.problem.gain_margin, learner.problem.phase_margin) == (8.0, 60.0)
    assert controller.knowledge == Knowledge()
    learner.knowledge = Knowledge(delay=Estimate(0.1, 0.01))
    assert controller.knowledge.delay.value == 0.1


def test_a_sample_of_the_wrong_shape_is_named():
    with pytest.raises(InputError, match=r"z: expected shape \(3,\)"):
        fixed().step([1, 2])
    with pytest.raises(InputError, match="applied"):
        fixed().step([1, 2, 3], applied=[1])


def fly(controller, seconds, delay=0, z=(0.5, 0.0)):
    """A lightly damped spring, whose commands act ``delay`` samples late. Returns them."""
    A, B = np.array([[1.0, 0.01], [-0.02, 0.999]]), np.array([0.0, 0.01])
    commands = [0.0] * delay
    for _ in range(round(100 * seconds)):
        commands.append(controller.step(z)[0])
        z = A @ z + B * commands[-1 - delay]
    return np.array(commands)


def test_status_and_decisions_follow_the_gain_and_a_reset():
    controller = Controller([1, 1], 1)
    assert controller.status == Status("learning", "starting", None)
    fly(controller, 15)
    decisions = controller.take_decisions()
    actions = [it.action for it in decisions if it.action != "rejected"]
    assert list(dict.fromkeys(actions)) == ["accepted", "converged", "proven"]
    assert controller.status == Status("converged", "proven", None)
    decisions[-1].gain[:] = 0
    assert controller.gain.all()
    controller.reset()
    assert [it.action for it in controller.take_decisions()] == ["reset"]
    assert not controller.gain.any()


def test_frozen_it_holds_the_gain_and_stops_probing():
    controller = Controller([1, 1], 1)
    controller.freeze()
    assert not fly(controller, 5).any()
    assert controller.status.learning == "frozen"
    controller.freeze(False)
    fly(controller, 5)
    assert controller.gain.all()


@pytest.mark.parametrize(
    ("options", "is_guarded"),
    [({}, True), ({"guard": False}, False), ({"learner": "fixed"}, False)],
)
def test_the_default_learner_has_the_guard_even_when_frozen(options, is_guarded):
    controller = Controller([1, 1], 1, gain=[-10, -25], **options)
    controller.freeze()
    commands = fly(controller, 8, delay=8, z=(0.01, 0.0))
    assert (np.abs(commands[350:]).max() < 0.25) == is_guarded
    assert controller.status.stage == ("lowered" if is_guarded else "starting")


def test_a_gain_is_raised_again_if_something_else_is_shaking_the_plant():
    A, B = np.array([[1.0, 0.01], [0.04, 1.0]]), np.array([0.0, 0.04])  # an upright pendulum
    gain = solve_riccati(A, B, np.eye(2), 1).gain
    controller, z = Controller([1, 1], 1, gain=gain, probe=0), np.zeros(2)
    controller.freeze()
    for tick in range(3000):
        z = A @ z + B * (controller.step(z)[0] + 0.3 * math.sin(math.tau * tick / 100))
        assert abs(z[0]) < 0.2
    assert [it.action for it in controller.take_decisions()][-2:] == ["raised", "lost_control"]
    assert controller.gain == pytest.approx(gain)


@pytest.mark.parametrize(
    ("instability", "stiffness", "damping", "swing"),
    [(4, 6, 0.05, 0.3), (4, 6, 0.05, 0.8), (20, 45, 0.325, 0.3), (20, 38, 0.49, 0.8)],
)
def test_a_gain_that_barely_holds_an_unstable_plant_is_raised_again_in_time(
    instability, stiffness, damping, swing
):
    """It rings, and half of it does not hold the plant. ``swing`` is in shares of the limit."""
    A, B = np.hsplit(expm(0.01 * np.array([[0, 1, 0], [instability, 0, 1], [0, 0, 0]]))[:2], [2])
    gain = [[-stiffness, -damping]]
    controller = Controller([stiffness**2, 1], 1, limit=1, gain=gain, probe=0)
    controller.freeze()
    z = np.array([swing / stiffness, 0])
    for _ in range(2000):
        z = A @ z + B @ controller.step(z)
        assert abs(z[0]) * stiffness < 2.2 * swing
    assert [it.action for it in controller.take_decisions()][:2] == ["lowered", "raised"]
    assert controller.gain.tolist() == gain


def test_a_plant_that_runs_away_is_reported_and_still_commanded():
    controller = Controller([1], 1, gain=[-0.1], probe=0)
    for tick in range(700):
        command = controller.step([0.01 * math.exp(tick / 100)])
    assert "diverges" in controller.status.lost_control
    assert command[0] == pytest.approx(-1.047)


def test_every_public_name_exists():
    assert all(callable(getattr(flexwing_control, name)) for name in flexwing_control.__all__)


def test_the_library_needs_only_numpy_and_scipy():
    code = """
import sys
from flexwing_control import Controller
Controller([1, 1], 1).step([0, 0])
print(*{name.partition(".")[0] for name in sys.modules})
"""
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"rclpy", "yaml", "matplotlib", "joblib", "rosbags", "pymavlink"} & set(loaded)
