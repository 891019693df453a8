"""Bags of MAVROS, of px4_msgs and of plain odometry give the flight that was flown."""

import sqlite3
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest
from log_kit import (
    EPOCH,
    NED_TO_ENU,
    TIMES,
    TRAVEL,
    RosBag,
    assert_true,
    link_config,
    mavros_bag,
    moments,
    px4_bag,
    truth,
)

from flexwing_control.errors import InputError
from flexwing_control.hardware.frames import state_vector
from flexwing_control.recordings import messages
from flexwing_control.recordings.flight_log import read_flight
from flexwing_control.recordings.series import STATE
from flexwing_control.signals import Command, Sample

AROUND = ("servos", "airspeed", "wind", "position", "height")
MOTION = ("attitude", "rates", "velocity")
FEW = TIMES[:40]


def forget_definitions(bag):
    """As Humble's sqlite3 storage has them."""
    with closing(sqlite3.connect(next(bag.glob("*.db3")))) as database:
        database.execute("DROP TABLE message_definitions")
    return bag


def assert_states_true(log, times):
    expected = [
        state_vector(now["turn"].inv().apply(now["velocity"]), now["rates"], now["attitude"])
        for _, now in moments(times)
    ]
    found = log.states.values[:, STATE]
    np.testing.assert_allclose(found - found[0], np.subtract(expected, expected[0]), atol=1e-9)


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_mavros_gives_the_bar_and_the_air_by_their_own_stamps(tmp_path, storage):
    log = read_flight(mavros_bag(times=FEW).write(tmp_path / "bag", storage))
    assert (log.state_topic, log.from_odometry) == ("/mavros/local_position/odom", True)
    assert_states_true(log, FEW)
    assert_true(log, AROUND, EPOCH)
    assert "servo.travel [1.0472, 1.0472] assumed" in log.assumptions[0]
    mend = log.signals["servos"].rate_mend
    assert "MAVn_RC_CHAN" in mend and "SERVO_OUTPUT_RAW_0" in mend


def test_the_imu_is_preferred_to_the_odometrys_copy_of_it(tmp_path):
    log = read_flight(mavros_bag(imu=True, times=FEW).write(tmp_path / "bag"))
    assert (len(log.states), log.signals["rates"].source) == (0, "/mavros/imu/data")
    assert_true(log, MOTION + AROUND, EPOCH)


def test_the_imu_and_the_velocity_serve_without_the_odometry(tmp_path):
    bag = mavros_bag(imu=True, times=FEW)
    bag.contents = [it for it in bag.contents if not it[1].endswith("/odom")]
    for time, now in moments(FEW):
        twist = bag.twist(NED_TO_ENU.apply(now["velocity"])).twist
        velocity = bag.make("geometry_msgs/TwistStamped", bag.header(time), twist)
        bag.put(time + 0.05, "/mavros/local_position/velocity_local", velocity)
    log = read_flight(bag.write(tmp_path / "bag"))
    assert_true(log, ["attitude", "rates", "velocity", "servos", "wind", "airspeed"], EPOCH)


def test_pulses_are_read_from_a_bag_without_definitions(tmp_path):
    bag = forget_definitions(mavros_bag(times=FEW).write(tmp_path / "bag", "sqlite3"))
    assert_true(read_flight(bag), ["servos"], EPOCH)


def test_the_pulses_clock_starts_again_after_72_minutes(tmp_path):
    bag = mavros_bag(servo_clock=-(2**32) / 1e6, times=FEW).write(tmp_path / "bag")
    assert_true(read_flight(bag), ["servos"], EPOCH)


def test_calibration_is_the_users_then_the_autopilots(tmp_path):
    wired = {"SERVO1_FUNCTION": 19, "SERVO2_FUNCTION": 4, "SERVO1_REVERSED": 1}
    bag = mavros_bag(wired | {"SERVO2_REVERSED": 0}, times=FEW).write(tmp_path / "bag")
    log = read_flight(bag, config=link_config(tmp_path, travel=[0.7, 0.7]))
    expected = truth(FEW)["servos"][:, ::-1] * [-1, 1] * 0.7 / TRAVEL
    np.testing.assert_allclose(log.signals["servos"].values, expected, atol=0.001)
    assert "servo.direction [-1, 1] from the log's parameters" in log.assumptions[0]
    assert "servo.travel [0.7, 0.7] from --config" in log.assumptions[0]


def test_commands_outrank_pulses_unless_those_are_named(tmp_path):
    bag = mavros_bag(times=FEW)
    bag.put(0, "/command", messages.command(Command(1, [0.0, 0.0])))
    path = bag.write(tmp_path / "bag")
    assert "servos" not in read_flight(path).signals
    named = read_flight(path, {"command": "mavros/rc/out"})
    assert not len(named.commands)
    assert_true(named, ["servos"], EPOCH)


def test_outputs_that_the_message_lacks_are_named(tmp_path):
    bag = mavros_bag(times=FEW).write(tmp_path / "bag")
    log = read_flight(bag, config=link_config(tmp_path, output=[12, 1]))
    assert "servos" not in log.signals
    assert any("no pulses were logged on outputs 12 and 1" in it for it in log.warnings)


def test_the_awkward_bags_pulses_and_frames_give_the_clean_flight(shared, tmp_path):
    config = link_config(tmp_path, travel=[0.7, 0.7])
    clean, pulses, ned = (
        read_flight(shared / "data/awkward" / name, config=config)
        for name in ("clean", "mavros_pulses", "ned")
    )
    commands = clean.commands.values[:, :2]
    np.testing.assert_allclose(pulses.signals["servos"].values, commands, atol=0.00071)
    np.testing.assert_allclose(ned.states.values, clean.states.values, atol=1e-9)


@pytest.mark.parametrize(
    ("world", "body"),
    [
        ("odom_ned", "base_link_frd"),
        ("odom", "base_link_frd"),
        ("map_NED", "base_link"),
        ("odom", "odom"),
        ("odom_ned", "odom_ned"),
    ],
)
def test_odometry_is_converted_from_the_frames_that_it_names(tmp_path, world, body):
    bag = RosBag()
    for time, now in moments(FEW):
        odometry = bag.odometry(time, now, world.lower(), body)
        odometry.header.frame_id = world
        bag.put(time, "/odom", odometry)
    log = read_flight(bag.write(tmp_path / "bag"), {"state": "/odom"})
    assert_states_true(log, FEW)
    assert_true(log, ["position", "height"], EPOCH)
    assert f"{world} and {body}" in log.assumptions[0]


def test_our_own_bags_give_references_and_a_track_on_the_states_clock(tmp_path):
    bag, recorder_ahead = RosBag(), 1000.0
    for time, now in moments(FEW):
        state = messages.state(Sample(EPOCH * 10**9 + round(time * 1e9), [0.0] * 9))
        bag.put(time + recorder_ahead, "/glider/state", state)
        bag.put(time + recorder_ahead, "/glider/odometry", bag.odometry(time, now))
    bag.put(0.25 + recorder_ahead, "/glider/reference/heading", bag.make("std_msgs/Float64", 1.5))
    log = read_flight(bag.write(tmp_path / "bag"))
    heading = log.signals["heading_reference"]
    assert heading.stamp_ns.tolist() == [EPOCH * 10**9 + 250_000_000]
    assert heading.values.tolist() == [[1.5]]
    assert_true(log, ["position", "height"], EPOCH)


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_px4_msgs_are_read_by_the_bags_definitions(tmp_path, storage):
    log = read_flight(px4_bag(times=FEW).write(tmp_path / "bag", storage))
    assert_true(log, MOTION + AROUND, EPOCH)
    assert log.signals["velocity"].source == "/fmu/out/vehicle_local_position_v1"
    assert not log.warnings


def test_px4s_odometry_and_servo_shares_are_enough(tmp_path):
    others = ("vehicle_attitude", "vehicle_angular_velocity", "vehicle_local_position")
    bag = px4_bag((*others, "actuator_outputs"), times=FEW)
    assert_true(read_flight(bag.write(tmp_path / "bag")), MOTION + AROUND, EPOCH)


def test_px4s_default_topics_lack_the_bar_and_say_how_to_get_it(tmp_path):
    bag = px4_bag(("actuator_outputs", "actuator_servos"), times=FEW)
    (warning,) = read_flight(bag.write(tmp_path / "bag")).warnings
    assert "/fmu/out/actuator_outputs" in warning and "dds_topics.yaml" in warning


def test_one_of_two_px4_vehicles_must_be_chosen(tmp_path):
    bag = px4_bag(vehicles=("", "/px4_1"), times=FEW).write(tmp_path / "bag")
    with pytest.raises(InputError, match="holds 2 flights"):
        read_flight(bag)
    log = read_flight(bag, {"state": "/px4_1/fmu/out/vehicle_attitude"})
    assert all(signal.source.startswith("/px4_1/") for signal in log.signals.values())


def test_px4_msgs_without_definitions_are_never_guessed(tmp_path, monkeypatch):
    monkeypatch.delenv("AMENT_PREFIX_PATH", raising=False)
    bag = forget_definitions(px4_bag(times=FEW).write(tmp_path / "bag", "sqlite3"))
    with pytest.raises(InputError, match=r"does not define its px4_msgs.*source the workspace"):
        read_flight(bag)


def test_bags_need_neither_pymavlink_nor_pyulog(tmp_path):
    script = (
        "import sys; sys.modules.update(pymavlink=None, pyulog=None)\n"
        "from flexwing_control.recordings.flight_log import read_flight\n"
        "assert 'servos' in read_flight(sys.argv[1]).signals"
    )
    bag = mavros_bag(times=FEW).write(tmp_path / "bag")
    subprocess.run([sys.executable, "-c", script, bag], check=True)
