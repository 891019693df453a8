"""recorder_node as a process, over DDS."""

import resource
import signal
from contextlib import suppress

from bag_kit import flexwing, only, read
from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.qos import DurabilityPolicy, QoSProfile
from rosbags.highlevel import AnyReader
from sensor_msgs.msg import JointState
from std_msgs.msg import Float32, String

from flexwing_control.errors import InputError


def recorded(bag, name):
    with suppress(InputError):  # not there yet
        return only(read(bag), name)
    return []


def test_a_real_time_flight_is_recorded_whole_and_replays(ros, tmp_path):
    bag = tmp_path / "flight"
    flown = ros.flexwing(
        "sim", "--scenario", "noisy", "--duration", 3, "--riccati", "true", "--record", bag
    )
    assert flown.returncode == 0, flown.stderr
    listing = flexwing("topics", bag, "--json")
    assert listing.err == ""
    names = ("state", "command", "odometry", "learning", "events", "flight", "riccati/gain")
    assert listing.json["topics"].keys() >= {"/diagnostics", *(f"/flexwing/{it}" for it in names)}
    nodes = {item.document()["node"] for item in recorded(bag, "configuration")}
    assert nodes == {"plant_node", "controller_node", "riccati_node", "recorder_node"}

    replay = flexwing("replay", bag, "--json")
    assert replay.status == 0, replay
    assert replay.json["compared"] == listing.json["topics"]["/flexwing/command"]
    assert replay.json["states_reconstructed"] == 0
    report = flexwing("analyze", bag, "--out", tmp_path / "report", "--json")
    assert report.json["flights"][0]["latency_ms"]["median"] > 0


def test_it_finds_its_namespaces_topics_and_a_kill_leaves_them_readable(ros, tmp_path):
    bag = tmp_path / "bag"
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    ros.publisher(String, "payload/note", latched).publish(String(data="sent before it began"))
    ours, theirs = ros.publisher(Float32, "vane"), ros.publisher(Float32, "/flexwing2/other")
    recorder = ros.start("recorder_node", {"directory": str(bag)})

    def publish():
        ours.publish(Float32(data=0.5))
        theirs.publish(Float32(data=1.0))

    ros.wait_for(lambda: recorded(bag, "vane") and recorded(bag, "note"), publish)
    seen = len(recorded(bag, "vane"))
    recorder.kill()
    recorder.wait()
    assert len(recorded(bag, "vane")) >= seen
    assert not recorded(bag, "other")
    assert recorded(bag, "note")[0].decoded().data == "sent before it began"

    again = ros.start("recorder_node", {"directory": str(bag)})
    assert again.wait(90) == 2
    assert "never overwritten" in ros.output(again)


def test_a_disk_that_takes_no_more_is_reported_and_the_bag_opens(ros, tmp_path):
    bag = tmp_path / "bag"
    words = ros.publisher(String, "words")
    ros.publisher(JointState, "command")  # or it waits a while for a controller
    recorder = ros.start("recorder_node", {"directory": str(bag)})

    def publish():
        words.publish(String(data="word"))

    ros.wait_for(lambda: recorded(bag, "words"), publish)
    room = max((bag / "bag_0.mcap").stat().st_size, 16_000)  # its log must still fit
    resource.prlimit(recorder.pid, resource.RLIMIT_FSIZE, (room + 2000, room + 2000))
    ros.wait_for(
        lambda: ros.diagnostics("recorder_node").get("level") == DiagnosticStatus.ERROR, publish
    )
    recorder.send_signal(signal.SIGINT)
    assert recorder.wait(90) == 2
    assert "recording stopped" in ros.output(recorder)
    assert "Traceback" not in ros.output(recorder)
    with AnyReader([bag]) as reader:
        assert sum(1 for _ in reader.messages()) == len(read(bag)) > 0
