import json
import math
import time

import pytest
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu, JointState
from std_msgs.msg import String
from std_srvs.srv import Trigger

from flexwing_control import settings
from flexwing_control.aircraft.trim_point import TRIM_PITCH
from flexwing_control.hardware.frames import fill_odometry
from flexwing_control.hardware.odometry import OdometryLink
from flexwing_control.nodes import messages

GLIDE = [12.0, 0.5, 0.0, -0.2, 0.1, 0.0, 0.0, 0.02, -3.0]
DEVIATION = [1.2, 0.5, 0.0, -0.2 - TRIM_PITCH, 0.1, 0.0, 0.0, 0.02, -3.0]


def odometry():
    message = Odometry(child_frame_id="base_link")
    message.header.frame_id = "map"
    fill_odometry(message, GLIDE, (0.0, 0.0, 0.0))
    return message


def make_link(**given):
    return OdometryLink(settings.resolve("odometry_node", given))


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda m: setattr(m.pose.pose.orientation, "w", 5.0), "unit quaternion"),
        (lambda m: setattr(m.twist.twist.linear, "y", math.nan), "v is not finite"),
        (lambda m: setattr(m, "child_frame_id", "map"), "body axes"),
        (lambda m: setattr(m, "child_frame_id", "base_link_frd"), "z down"),
        (lambda m: setattr(m.header, "frame_id", "odom_ned"), "z down"),
    ],
)
def test_a_bad_message_is_refused_with_its_reason_and_the_next_one_flies(spoil, reason):
    link, bad = make_link(), odometry()
    spoil(bad)
    assert link.take_odometry(bad, 1, now=0.0) is None
    assert reason in link.complaint(0.0)
    assert link.take_odometry(odometry(), 2, now=3.0).state == pytest.approx(DEVIATION)
    assert link.complaint(3.0) is None


def test_the_imu_paces_the_state_only_while_odometry_is_fresh():
    link = make_link(use_imu=True)
    assert link.take_imu(Imu(), 1, now=0.0) is None
    assert link.take_odometry(odometry(), 2, now=1.0) is None
    assert "on imu" in link.complaint(1.0)
    assert link.take_imu(Imu(), 3, now=1.1).stamp_ns == 3
    assert link.take_imu(Imu(), 4, now=1.3) is None
    assert "on odometry" in link.complaint(1.3)


@pytest.mark.parametrize("source", ["servo_model", "measured"])
def test_a_stale_or_non_finite_bar_is_never_published(source):
    link = make_link(bar_source=source)
    link.take_bar([0.1, 0.2], now=0.0)
    link.take_bar([math.nan, 0.0], now=0.1)
    link.take_bar(None, now=0.1)
    assert link.take_odometry(odometry(), 1, now=0.1).bar == [0.1, 0.2]
    assert link.take_odometry(odometry(), 2, now=0.25).bar is None


def test_the_servo_model_lags_the_command():
    link = make_link(**{"servo.rate_limit": 2.0})
    for tick, command in enumerate([0.0, 0.5, 0.5]):
        link.take_bar([command, 0.0], now=tick / 100)
        sample = link.take_odometry(odometry(), tick * 10_000_000, now=tick / 100)
    assert sample.bar == pytest.approx([0.04, 0.0])


def test_the_plant_s_odometry_round_trips_to_its_state(ros):
    truths, rebuilt = ros.listen(JointState, "state"), ros.listen(JointState, "rebuilt")
    ros.start("odometry_node", {"input_timeout": 60.0}, "-r", "state:=rebuilt")
    ros.wait_for(lambda: "nothing arrives" in ros.diagnostics("odometry_node").get("message", ""))
    ros.start("controller_node", {"mode": "engaged", "learner": "fixed"})
    start = {"longitudinal.initial_state": [1, 0, 0, 0.3], "lateral.initial_state": [0, 0, 0, 1, 0]}
    ros.start("plant_node", {"model": "nonlinear", **start})

    def pairs():
        by_stamp = {truth.stamp_ns: truth for truth in map(messages.read_state, truths[:])}
        samples = [s for s in map(messages.read_state, rebuilt[:]) if s.bar]
        return [(s, by_stamp[s.stamp_ns]) for s in samples if s.stamp_ns in by_stamp]

    ros.wait_for(lambda: len(pairs()) > 50)
    for sample, truth in pairs():
        assert sample.state == pytest.approx(truth.state, abs=1e-9)
    assert any(any(truth.bar) and sample.bar == truth.bar for sample, truth in pairs())


def test_imu_measured_bar_and_trim_capture_over_dds(ros):
    states = ros.listen(JointState, "state")
    events = ros.listen(String, "events", messages.latched(10))
    ros.start("odometry_node", {"use_imu": True, "bar_source": "measured", "input_timeout": 60.0})
    imu = Imu()
    imu.orientation_covariance[0] = -1.0
    imu.angular_velocity.z = 0.01
    bar = JointState(name=["bar_roll", "winch", "bar_pitch"], position=[0.02, 9.0, 0.01])
    inputs = {"odometry": odometry(), "bar": bar, "imu": imu}
    publishers = {topic: ros.publisher(type(m), topic) for topic, m in inputs.items()}

    def send():
        messages.set_stamp(imu.header.stamp, time.monotonic_ns())
        for topic, message in inputs.items():
            publishers[topic].publish(message)

    def latest():
        return messages.read_state(states[-1])

    refusal = ros.call(Trigger, "odometry_node/capture_trim")
    assert not refusal.success
    assert "no states" in refusal.message

    ros.wait_for(lambda: states and latest().bar, send)
    assert latest().bar == [0.01, 0.02]
    assert latest().state == pytest.approx([*DEVIATION[:6], -0.01, *DEVIATION[7:]])

    def capture():
        reply = ros.call(Trigger, "odometry_node/capture_trim", send)
        return reply.success and reply.message

    assert "trim.velocity: [12.0, 0.1, 0.5]" in ros.wait_for(capture, send)
    ros.wait_for(lambda: latest().state[0] == 0, send)
    assert latest().state == pytest.approx([0, 0, 0, 0, 0, 0, -0.01, 0, -3.0], abs=1e-9)
    ros.wait_for(lambda: events and json.loads(events[-1].data)["accepted"])
    assert json.loads(events[-1].data)["stamp_ns"] > 0
