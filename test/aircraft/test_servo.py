import math

import numpy as np
import pytest

from flexwing_control.aircraft.servo import Servo


def respond(servo, commands):
    return [servo.step(command) for command in commands]


def test_an_ideal_servo_passes_the_command_unchanged():
    commands = [0.3, -1.047, 1e-9, 0.1]
    assert respond(Servo(0.01), commands) == commands


def test_a_delay_of_whole_periods_shifts_the_command():
    assert respond(Servo(0.01, delay=0.03), [1, 2, 3, 4, 5]) == [0, 0, 0, 1, 2]


def test_a_delay_within_a_period_shares_it_between_two_commands():
    assert respond(Servo(0.04, delay=0.03), [1, 1]) == pytest.approx([0.25, 1])


@pytest.mark.parametrize("rate", [25, 100, 400])
def test_lag_delivers_the_same_impulse_at_any_rate(rate):
    area = sum(respond(Servo(1 / rate, lag=0.05), [1.0] * (rate // 5))) / rate
    assert area == pytest.approx(0.2 - 0.05 * (1 - math.exp(-4)))


@pytest.mark.parametrize("lag", [0.0, 0.05])
def test_the_rate_limit_binds_and_the_bar_still_arrives(lag):
    angles = respond(Servo(0.01, lag=lag, rate_limit=2.0), [1.0] * 200)
    assert np.diff([0, *angles]).max() == pytest.approx(0.02)
    assert angles[-1] == pytest.approx(1.0)


def test_backlash_holds_the_bar_until_the_play_is_taken_up():
    angles = respond(Servo(0.01, backlash=0.1), [0.04, 0.3, 0.22, 0.1])
    assert angles == pytest.approx([0.0, 0.25, 0.25, 0.15])


def test_reset_leaves_the_servo_at_rest():
    servo = Servo(0.01, 0.03, 0.05, 2.0, 0.01)
    respond(servo, [1.0] * 5)
    servo.reset(-0.2)
    assert respond(servo, [-0.2] * 9) == [-0.2] * 9
