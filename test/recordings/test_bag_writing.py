"""The writer and the recorder of flights without ROS, checked with other people's readers."""

import errno
import os
from collections import Counter

import pytest
from bag_kit import flexwing, only, read, snapshot
from mcap.reader import make_reader
from rosbags.highlevel import AnyReader
from rosbags.interfaces import QosDurability, QosReliability

from flexwing_control import __version__
from flexwing_control.errors import InputError
from flexwing_control.recordings import messages
from flexwing_control.recordings.bag.types import STRING, definition
from flexwing_control.recordings.bag.writer import BagWriter


def decode_with_rosbags(path):
    """With no types of its own, so the bag's definitions must do."""
    with AnyReader([path]) as reader:
        return [
            (connection.topic, reader.deserialize(data, connection.msgtype))
            for connection, _, data in reader.messages()
        ]


def write_words(bag, channel, *words):
    for word in words:
        bag.write(channel, bag.count + 1, messages.serialise(messages.text(word)))


def test_a_fast_flight_is_a_standard_bag_of_everything(tmp_path):
    bag = tmp_path / "flight"
    options = ["--duration", 2, "--seed", 7, "--learner", "paper", "--namespace", "/a/b"]
    assert flexwing("sim", "--fast", "--riccati", "true", "--record", bag, *options).status == 0
    counts = Counter(topic for topic, _ in decode_with_rosbags(bag))
    assert counts == flexwing("topics", bag, "--json").json["topics"]
    assert {counts[name] for name in ("/a/b/state", "/a/b/command", "/a/b/odometry")} == {200}
    others = ("learning", "events", "journal", "flight", "riccati/gain")
    assert counts.keys() >= {"/clock", "/diagnostics", *(f"/a/b/{name}" for name in others)}
    nodes = {it.document()["node"]: it.document() for it in only(read(bag), "configuration")}
    assert nodes["controller_node"]["version"] == __version__
    assert nodes["plant_node"]["parameters"]["seed"] == 7

    with (bag / "flight_0.mcap").open("rb") as file:
        reader = make_reader(file, validate_crcs=True)
        assert reader.get_header().profile == "ros2"
        assert reader.get_summary().statistics.message_count == counts.total()
        assert sum(1 for _ in reader.iter_messages()) == counts.total()
    with AnyReader([bag]) as reader:
        offers = {it.topic: it.ext.offered_qos_profiles[0] for it in reader.connections}
    assert offers["/a/b/configuration"].durability == QosDurability.TRANSIENT_LOCAL
    assert offers["/a/b/state"].reliability == QosReliability.RELIABLE


def test_a_bag_that_was_never_closed_opens_anywhere(tmp_path):
    bag = BagWriter(tmp_path / "bag")
    channel = bag.add_topic("/words", STRING)
    for word in ("one", "two"):
        write_words(bag, channel, word)
        bag.sync()
    write_words(bag, channel, "lost")
    bag.abandon()
    assert [it.data for _, it in decode_with_rosbags(bag.directory)] == ["one", "two"]
    outcome = flexwing("topics", bag.directory, "--json")
    assert outcome.json["topics"] == {"/words": 2}
    assert "was not closed" in outcome.err


def test_a_full_disk_leaves_the_bag_as_of_the_last_sync(tmp_path, monkeypatch):
    bag = BagWriter(tmp_path / "bag")
    channel = bag.add_topic("/words", STRING)
    write_words(bag, channel, "kept")
    bag.sync()
    room, pwrite = (bag.directory / "bag_0.mcap").stat().st_size + 20, os.pwrite

    def write_until_full(descriptor, data, offset):
        if offset >= room:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return pwrite(descriptor, data[: room - offset], offset)

    monkeypatch.setattr(os, "pwrite", write_until_full)
    write_words(bag, channel, "lost")
    with pytest.raises(OSError, match="No space"):
        bag.sync()
    bag.close()
    assert [it.data for _, it in decode_with_rosbags(bag.directory)] == ["kept"]


def test_a_bag_is_never_overwritten(tmp_path):
    BagWriter(tmp_path).close()  # an empty directory will do
    before = snapshot(tmp_path)
    with pytest.raises(InputError, match="never overwritten"):
        BagWriter(tmp_path)
    assert flexwing("sim", "--fast", "--record", tmp_path).is_refusal("never overwritten")
    assert flexwing("sim", "--fast", "--record", tmp_path / "metadata.yaml").is_refusal("record")
    assert snapshot(tmp_path) == before


def test_a_users_own_type_is_defined_from_the_workspace(tmp_path, monkeypatch):
    folder = tmp_path / "share/vane_msgs/msg"
    folder.mkdir(parents=True)
    (folder / "Vanes.msg").write_text("std_msgs/Header header\nVane[] vanes\n")
    (folder / "Vane.msg").write_text("float32 angle  # rad\n")
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    assert "MSG: vane_msgs/Vane\nfloat32 angle" in definition("vane_msgs/msg/Vanes")
    assert definition("vane_msgs/msg/Absent") is None
