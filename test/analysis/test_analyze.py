"""``flexwing analyze``: finding the flight, its metrics and its tables."""

import base64
import csv
import json
import math
from operator import add

import numpy as np
import pytest
from bag_kit import Message, RoughFlight, flexwing, message, only, read, record, snapshot, write
from hypothesis import given, settings
from hypothesis import strategies as st

from flexwing_control.aircraft.trim_point import TRIM_STATE
from flexwing_control.analysis.report.traces import peak_rows, signal
from flexwing_control.hardware.frames import fill_odometry
from flexwing_control.recordings import messages
from flexwing_control.recordings.flight_log import read_flight
from flexwing_control.recordings.series import STATE
from flexwing_control.signals import STATE_NAMES, Sample


def analyze(tmp_path, contents, *options, **form):
    bag = write(tmp_path / f"bag{len(list(tmp_path.iterdir()))}", contents, **form)
    return flexwing("analyze", bag, "--out", tmp_path / "out", "--json", *options)


def metrics(tmp_path, contents, *options, **form):
    outcome = analyze(tmp_path, contents, *options, **form)
    assert outcome.status == 0, outcome.err
    return outcome.json["flights"][0]


def table(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def renamed(contents, **topics):
    return [item._replace(topic=topics.get(item.name, item.topic)) for item in contents]


@pytest.fixture(scope="module")
def bare():
    return only(RoughFlight().fly(200).contents, "state", "command")


def test_the_figures_agree_with_the_simulators(tmp_path):
    score = record(tmp_path / "bag", learner="fixed", duration=15)
    before = snapshot(tmp_path / "bag")
    outcome = flexwing("analyze", tmp_path / "bag", "--out", tmp_path / "out", "--json")
    assert outcome.json == json.loads((tmp_path / "out/metrics.json").read_text())
    (flight,) = outcome.json["flights"]
    assert (flight["states"], flight["duration_s"], flight["modes_s"]) == (
        1500,
        15,
        {"engaged": 15},
    )
    assert (flight["verdict"]["level"], flight["latency_ms"]) == ("ok", None)
    for name, axis in score["axes"].items():
        for key in ("flight_cost", "settling_s", "max_command", "cost_ratio", "gain"):
            assert flight["axes"][name][key] == pytest.approx(axis[key], rel=1e-6), key

    samples, state = table(tmp_path / "out/samples.csv"), only(read(tmp_path / "bag"), "state")[9]
    assert (len(samples), float(samples[9]["time_s"])) == (1500, 0.09)
    assert float(samples[9]["q"]) == pytest.approx(state.decoded().velocity[4], rel=1e-6)
    assert len(table(tmp_path / "out/learning.csv")) == 151
    assert snapshot(tmp_path / "bag") == before


def test_losses_faults_and_modes_are_counted(tmp_path):
    flight = RoughFlight().fly(100).fly(3, delivered=False).fly(97).fly(50, published=False).fly(50)
    flight.fly(1, corrupt=lambda sample: sample._replace(state=[math.nan] * 9)).fly(99)
    found = metrics(tmp_path, flight.request("mode", "shadow").fly(100).contents)
    counts = [found[f"{kind}_states"] for kind in ("lost", "unanswered", "invalid")]
    assert counts == [50, 3, 1]
    assert found["modes_s"] == pytest.approx({"engaged": 4, "shadow": 1}, abs=0.011)
    assert found["faults_s"] == pytest.approx({"no_state": 0.3, "bad_sample": 1}, abs=0.03)
    assert found["failsafe_commands"] > 0
    assert found["latency_ms"] == {"median": 1, "p99": 1, "max": 1}
    assert found["period_ms"]["max"] == 510
    assert found["verdict"]["level"] == "failed"
    assert "no_state" in found["verdict"]["findings"][0]["text"]


def test_what_a_late_recorder_hears_of_earlier_events_is_not_part_of_its_flight(tmp_path):
    flight = RoughFlight(mode="standby").fly(50).fly(50, published=False).fly(50)
    earlier = only(flight.request("mode", "engaged").contents, "events")
    flight.fly(10).contents.clear()
    contents = flight.fly(100).contents
    found = metrics(tmp_path, contents + [it._replace(time=contents[99].time) for it in earlier])
    assert (found["modes_s"], found["faults_s"]) == ({"engaged": 1}, {})


def test_states_that_never_come_back_are_reported(tmp_path):
    record(tmp_path / "whole", learner="fixed", duration=1)
    contents = read(tmp_path / "whole")
    last = only(contents, "learning")[-1]
    found = metrics(tmp_path, [*contents, last._replace(time=last.time + 20 * 10**9)])
    assert found["verdict"]["findings"][0]["text"].startswith("The states stopped 20 s before")


def test_a_runaway_is_seen_in_the_states_alone(tmp_path):
    def flight(size):
        samples = [Sample(n * 10**7 + 1, [size(n / 100)] * 9) for n in range(800)]
        contents = [message("/state", it.stamp_ns, messages.state(it)) for it in samples]
        return metrics(tmp_path, contents)["verdict"]

    runaway = flight(lambda time: 0.1 * math.exp(time / 2))
    assert runaway["level"] == "failed"
    assert "ends far from trim" in runaway["findings"][0]["text"]
    assert flight(lambda time: 2.0 * (3 < time < 4))["level"] == "warning"
    assert flight(lambda time: 3 * math.exp(-time))["level"] == "ok"


def test_commands_that_stop_or_name_no_bar_are_reported(tmp_path, bare):
    verdict = metrics(tmp_path, only(bare, "state") + only(bare, "command")[:50])["verdict"]
    assert verdict["findings"][0]["text"].startswith("Commands stopped at 0.5 s")
    odd = message("/glider/command", bare[0].time, messages.joints(0, ["a", "b"], [0, 0]))
    (warning,) = metrics(tmp_path, [*only(bare, "state"), odd, odd])["warnings"]
    assert warning.endswith("lack bar_pitch or bar_roll: 2")


def test_an_outage_is_timed_although_the_stamps_stand_still(tmp_path):
    flight = RoughFlight().fly(50).fly(70, published=False)
    flight.fly(50, corrupt=lambda sample: sample._replace(stamp_ns=sample.stamp_ns - 7 * 10**8))
    faults = metrics(tmp_path, flight.contents)["faults_s"]
    assert faults == pytest.approx({"no_state": 0.5}, abs=0.03)


def test_a_restart_is_reported(tmp_path):
    flight = RoughFlight().fly(100)
    flight.start_controller()
    found = metrics(tmp_path, flight.fly(30, delivered=False).fly(70).contents)
    assert (found["restarts"], found["unanswered_states"], found["faults_s"]) == (1, 30, {})
    assert found["verdict"]["level"] == "failed"


def test_a_clock_that_jumps_does_not_stretch_the_flight(tmp_path):
    flight = RoughFlight().fly(100)
    flight.fly(100, corrupt=lambda sample: sample._replace(stamp_ns=sample.stamp_ns + 10**13))
    found = metrics(tmp_path, flight.contents)
    assert (found["duration_s"], found["clock_jumps"], found["lost_states"]) == (2, 1, 0)


def test_an_unstable_gain_and_an_unsafe_command_fail_the_flight(tmp_path, bare):
    config = tmp_path / "wrong.yaml"
    config.write_text("controller_node:\n  ros__parameters:\n    lateral.gain: [0, 1, 1, 1, 1]\n")
    record(tmp_path / "bag", learner="fixed", duration=1, config=str(config))
    outcome = flexwing("analyze", tmp_path / "bag", "--out", tmp_path / "out")
    assert "Something went wrong" in outcome.out
    assert "Lateral: the gain at 0.0 s does not stabilise the simulated aircraft" in outcome.out

    wild = bare[-1].decoded()
    wild.position = np.array([math.inf, 0.0])
    assert metrics(tmp_path, [*bare, bare[-1].holding(wild)])["unsafe_commands"] == 1


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_state_and_command_are_found_among_other_topics(tmp_path, bare, storage):
    time = bare[0].time
    others = [
        Message("/camera/state", "acme/msg/Mystery", time, b"\0\1\0\0\7"),
        message("/arm/state", time, messages.joints(time, ["elbow"], [0.1])),
        message("/a/b/events", time, messages.text("not JSON")),
        message("/a/b/flight", time, {"axes": 3}),
    ]
    ours = renamed(bare, state="/a/b/state", command="/a/b/command")
    found = metrics(tmp_path, others + ours, storage=storage)
    assert (found["state_topic"], found["states"], found["commands"]) == ("/a/b/state", 200, 200)
    assert (found["modes_s"], found["configured"]) == ({"engaged": 2}, False)
    assert found["warnings"] == ["messages on /a/b/events that cannot be decoded: 1"]


def test_entries_are_found_by_name(tmp_path, bare):
    def reversed_entries(item):
        it = item.decoded()
        it.name, it.position, it.velocity = it.name[::-1], it.position[::-1], it.velocity[::-1]
        it.position, it.velocity = it.position.copy(), it.velocity.copy()
        return item.holding(it)

    assert metrics(tmp_path, map(reversed_entries, bare))["axes"] == metrics(tmp_path, bare)["axes"]


def test_odometry_stands_in_for_the_state(tmp_path, bare):
    states = read_flight(write(tmp_path / "states", bare)).states
    contents = only(bare, "command")
    for row in range(len(states)):
        stamp_ns, state, _ = states.sample(row)
        odometry = messages.blank_odometry()
        odometry.header.stamp = messages.stamp(stamp_ns)
        fill_odometry(odometry, list(map(add, state, TRIM_STATE)), (0, 0, 0))
        contents.append(message("/mavros/local_position/odom", stamp_ns, odometry))
    assert "odometry" in metrics(tmp_path, contents)["warnings"][0]
    rows = table(tmp_path / "out/samples.csv")
    found = np.array([[float(row[name]) for name in STATE_NAMES] for row in rows])
    assert np.ptp(found - states.values[:, STATE], axis=0).max() < 1e-5  # all but the trim


def test_other_names_need_the_option_that_the_refusal_names(tmp_path, bare):
    odd = renamed(bare, state="/nav/joints", command="/servos")
    assert analyze(tmp_path, odd).is_refusal("/nav/joints, /servos", "--map state=TOPIC")
    assert analyze(tmp_path, odd, "--map", "state=/typo").is_refusal("/typo", "/nav/joints")
    assert analyze(tmp_path, odd, "--map", "state=/servos").is_refusal("surge")
    assert analyze(tmp_path, odd, "--map", "gear=/servos").is_refusal("state=TOPIC")
    assert not (tmp_path / "out").exists()
    found = metrics(tmp_path, odd, "--map", "state=nav/joints", "--map", "command=/servos")
    assert found["axes"] == metrics(tmp_path, bare)["axes"]


def test_two_flights_in_a_bag_are_never_mixed(tmp_path, bare):
    both = bare + renamed(only(bare, "state")[:50], state="/other/state")
    assert analyze(tmp_path, both).is_refusal("2 flights", "/glider/state", "/other/state")
    found = metrics(tmp_path, both, "--map", "state=/other/state")
    assert (found["states"], found["commands"]) == (50, 0)


@pytest.mark.parametrize("command", ["analyze", "replay", "learn"])
def test_public_bags_hold_no_flight(shared, tmp_path, command):
    for name, words in (("v4_mcap_talker", ["/topic", "--map"]), ("v4_sqlite_empty", ["no mess"])):
        outcome = flexwing(command, shared / "data/bags" / name, "--out", tmp_path / "out")
        assert outcome.is_refusal("holds no flight", *words)


def test_a_receivers_odometry_can_be_mapped(shared, tmp_path):
    arguments = ["analyze", shared / "data/bags/novatel_bestpos.db3", "--out", tmp_path, "--json"]
    assert flexwing(*arguments).is_refusal("/novatel/oem7/odom")
    assert (
        flexwing(*arguments, "--map", "state=/novatel/oem7/odom").json["flights"][0]["states"] == 11
    )


@pytest.mark.parametrize("command", ["analyze", "replay", "learn"])
def test_nothing_is_written_into_a_bag(tmp_path, bare, command):
    bag = write(tmp_path / "bag", bare)
    before = snapshot(bag)
    for target in (bag, bag / "metadata.yaml", bag / "new"):
        assert flexwing(command, bag, "--out", target).is_refusal("--out")
        assert flexwing(command, bag / "bag.mcap", "--out", target).is_refusal("--out")
    assert snapshot(bag) == before


def test_one_state_or_none_that_is_finite_still_gives_a_report(tmp_path, bare):
    assert metrics(tmp_path, bare[:1])["states"] == 1
    broken = RoughFlight().fly(5, corrupt=lambda sample: sample._replace(state=[math.inf] * 9))
    assert metrics(tmp_path, broken.contents)["invalid_states"] == 5


def test_text_from_a_bag_is_no_formula(tmp_path, bare):
    event = {"kind": "fault", "fault": "@SUM(1)", "active": True, "reason": ' =1+1\r\n"x",\ud800'}
    metrics(tmp_path, [*bare, message("/glider/events", bare[9].time, event)])
    (row,) = table(tmp_path / "out/events.csv")
    assert (row["what"], row["reason"]) == ("'@SUM(1)", '\' =1+1  "x", ')


@settings(derandomize=True, max_examples=50, deadline=None, database=None)
@given(count=st.integers(3, 5000), points=st.integers(4, 300), seed=st.integers(0, 99))
def test_thinning_keeps_the_ends_and_the_peaks(count, points, seed):
    values = np.random.default_rng(seed).standard_cauchy(count)
    values[seed % count] = np.nan
    rows = peak_rows(values, points)
    assert len(rows) <= points
    assert {0, count - 1, np.nanargmin(values), np.nanargmax(values)} <= set(rows)


def test_a_line_is_not_drawn_across_a_silence():
    trace = signal("", np.array([0.0, 1, 9, 10]), np.arange(4.0), points=100, gap=5)
    drawn = np.frombuffer(base64.b64decode(trace["y"]["base64"]), "<f4")
    np.testing.assert_array_equal(drawn, [0, 1, np.nan, 2, 3])
