"""The controller's quick paths against rclpy's own serialiser."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rclpy.serialization import deserialize_message, serialize_message
from rosbags.typesys import Stores, get_typestore
from sensor_msgs.msg import JointState

from flexwing_control.nodes import serialised
from flexwing_control.nodes.messages import read_command, read_state, set_stamp
from flexwing_control.signals import STATE_JOINTS, Command

pytestmark = pytest.mark.ros
TYPES = get_typestore(Stores.LATEST)
quickly = settings(max_examples=60, deadline=None, derandomize=True, database=None)
stamps = st.integers(-(10**18), 2 * 10**18)
numbers = st.floats(-1e300, 1e300)


@st.composite
def states(draw):
    names = draw(st.permutations([*STATE_JOINTS, "flügel"]))[: draw(st.sampled_from([0, 7, 9, 9]))]
    length = st.sampled_from([0, len(names), len(names), 9])
    position, velocity, effort = (
        draw(st.lists(numbers, min_size=size, max_size=size))
        for size in (draw(length), draw(length), draw(length))
    )
    message = JointState(name=names, position=position, velocity=velocity, effort=effort)
    message.header.frame_id = draw(st.text("abé", max_size=9))
    set_stamp(message.header.stamp, draw(stamps))
    return message


@quickly
@given(st.lists(states(), min_size=1, max_size=4))
def test_states_read_as_rclpy_reads_them_and_only_a_new_layout_needs_rclpy(messages):
    reader = serialised.StateReader()
    for message in messages:
        data, expected = serialize_message(message), (read_state(message), message.header.frame_id)
        assert reader.read(data) == expected
        with pytest.MonkeyPatch.context() as patch:
            patch.delattr(serialised, "deserialize_message")
            assert reader.read(data) == expected


def test_a_state_cut_short_is_an_empty_sample():
    data = serialize_message(JointState(name=STATE_JOINTS, position=[1.0] * 8, velocity=[1.0] * 8))
    reader = serialised.StateReader()
    assert reader.read(data)[0].state
    assert reader.read(data[:150])[0].state == []


@quickly
@given(stamps, st.lists(numbers, min_size=2, max_size=2), st.booleans())
def test_commands_are_written_as_rclpy_reads_them(stamp_ns, bar, failsafe):
    command = Command(stamp_ns, bar, failsafe)
    data = serialised.CommandWriter().write(command)
    assert read_command(deserialize_message(data, JointState)) == command
    in_a_bag = TYPES.deserialize_cdr(data, "sensor_msgs/msg/JointState")
    assert in_a_bag.position.tolist() == bar
