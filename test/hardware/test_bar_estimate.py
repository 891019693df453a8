import pytest

from flexwing_control.aircraft.servo import Servo
from flexwing_control.hardware.bar import BarEstimator

MODEL = {"delay": 0.03, "lag": 0.05, "rate_limit": 3.0, "backlash": 0.01}
SETTINGS = {"rate": 100.0, **{f"servo.{name}": value for name, value in MODEL.items()}}
PERIOD_NS = 10_000_000


def test_the_estimate_follows_the_servo_through_lost_states():
    estimator, servo = BarEstimator(SETTINGS), Servo(0.01, **MODEL)
    estimator.drive([0.0, 0.0])
    estimator.advance(0)
    estimator.drive([0.4, -0.4])
    for tick in range(1, 30):
        angle = servo.step(0.4)
        if not 5 <= tick < 9:
            assert estimator.advance(tick * PERIOD_NS) == pytest.approx([angle, -angle])


def test_the_bar_is_unknown_while_nothing_drives_it():
    estimator = BarEstimator(SETTINGS)
    assert estimator.advance(0) is None
    estimator.drive([0.2, 0.1])
    assert estimator.advance(PERIOD_NS) == [0.2, 0.1]
    estimator.drive(None)
    assert estimator.advance(2 * PERIOD_NS) is None


@pytest.mark.parametrize("jump_ns", [-(10**18), 10**18])
def test_a_clock_jump_costs_bounded_work(jump_ns):
    estimator = BarEstimator(SETTINGS)
    estimator.drive([0.2, 0.1])
    estimator.advance(0)
    assert estimator.advance(jump_ns) == [0.2, 0.1]
