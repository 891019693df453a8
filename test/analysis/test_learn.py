"""``flexwing learn``, scored on the true aircraft."""

import json
from dataclasses import replace

import numpy as np
import pytest
from bag_kit import flexwing, message, only, read, record, write
from flown_logs import flown, truth

from flexwing_control.aircraft import glider
from flexwing_control.analysis.configuration import read_overrides
from flexwing_control.control.flight.gain_store import LearningStore
from flexwing_control.control.lqr.riccati import cost_ratio
from flexwing_control.launching.graph import FlightOptions, describe
from flexwing_control.recordings import messages
from flexwing_control.settings.files import write_parameters
from flexwing_control.signals import Command
from flexwing_control.sim.flight import Flight
from flexwing_control.sim.offline import OfflineFlight


def ratios(outcome):
    assert outcome.status == 0, outcome
    return [
        cost_ratio(
            *glider.MODELS[name], glider.STATE_WEIGHTS[name], glider.INPUT_WEIGHT, it["gain"]
        )
        for name, it in outcome.json["axes"].items()
    ]


@pytest.fixture(scope="module")
def noisy(tmp_path_factory):
    bag = tmp_path_factory.mktemp("learn") / "noisy"
    record(bag, scenario="noisy", seed=11)
    return bag


def test_a_minute_of_noisy_flight_gives_a_gain_that_the_controller_flies(tmp_path, noisy):
    file = tmp_path / "new/learned.json"
    outcome = flexwing("learn", noisy, "--out", file, "--json")
    assert max(ratios(outcome)) <= 1.01
    assert json.loads(file.read_text())["aircraft"].keys() == glider.MODELS.keys()

    write_parameters(tmp_path / "next.yaml", {"learning_file": str(file)})
    options = ["--scenario", "noisy", "--duration", 1.5, "--config", tmp_path / "next.yaml"]
    second = flexwing("sim", "--fast", "--json", "--record", tmp_path / "next", *options)
    for name, axis in outcome.json["axes"].items():
        assert second.json["axes"][name]["gain"] == pytest.approx(axis["gain"])
    following = OfflineFlight(describe(FlightOptions("noisy", config=str(tmp_path / "next.yaml"))))
    LearningStore(following.settings["controller_node"]).restore(following.controller, now=0.0)
    assert all(loop.learner.aircraft for loop in following.controller.loops)
    file.unlink()  # the restored gain is in the bag
    assert flexwing("replay", tmp_path / "next").status == 0


def test_odometry_and_commands_with_gaps_are_enough(tmp_path, noisy):
    contents = only(read(noisy), "odometry", "command")
    kept = [item for place, item in enumerate(contents) if place % 1999]
    outcome = flexwing("learn", write(tmp_path / "bag", kept), "--out", tmp_path / "a", "--json")
    assert max(ratios(outcome)) <= 1.01


def test_a_flight_at_trim_says_what_to_fly_and_writes_nothing(tmp_path):
    record(tmp_path / "bag", scenario="quiet", duration=15)
    outcome = flexwing("learn", tmp_path / "bag", "--out", tmp_path / "learned.json")
    assert outcome.status == 1
    assert outcome.out.count("no gain") == outcome.out.count("doublets") == 2
    assert not (tmp_path / "learned.json").exists()


def test_a_bag_without_the_bar_says_so(tmp_path, noisy):
    bag = write(tmp_path / "bag", only(read(noisy), "odometry")[:300])
    outcome = flexwing("learn", bag, "--out", tmp_path / "a", "--map", "state=/flexwing/odometry")
    assert outcome.status == 1
    assert "the bar's position is not in the bag" in outcome.out


def test_a_file_that_is_not_ours_is_left_untouched(tmp_path, noisy):
    (tmp_path / "notes.json").write_text("{}")
    assert flexwing("learn", noisy, "--out", tmp_path / "notes.json").is_refusal("notes.json")
    assert (tmp_path / "notes.json").read_text() == "{}"


def test_a_pilots_doublets_on_one_axis_give_that_axis(tmp_path):
    """The pilot flies as the refusal advises, and the controller is not even running."""
    flight, contents = Flight(describe(FlightOptions("noisy"))[0].parameters), []
    doublets = np.repeat([1, -1, 0, 1, -1, 0, 1, -1, 0], [50, 50, 100, 50, 50, 100, 300, 300, 200])
    while not flight.finished:
        sample = flight.sample
        contents.append(message("/state", sample.stamp_ns, messages.state(sample)))
        flight.take(Command(sample.stamp_ns, [0.1 * doublets[flight.ticks % len(doublets)], 0.0]))
        flight.advance()
    outcome = flexwing(
        "learn", write(tmp_path / "bag", contents), "--out", tmp_path / "a", "--json"
    )
    pitch, roll = outcome.json["axes"].values()
    name = "longitudinal"
    weights = glider.STATE_WEIGHTS[name], glider.INPUT_WEIGHT
    assert cost_ratio(*glider.MODELS[name], *weights, pitch["gain"]) < 1.02
    assert roll["gain"] is None
    assert "left and right" in roll["manoeuvre"]
    assert json.loads((tmp_path / "a").read_text())["axes"]["lateral"] is None


def new_glider(folder):
    write_parameters(folder / "new.yaml", {"longitudinal.gain": [0] * 4, "lateral.gain": [0] * 5})
    return "--config", folder / "new.yaml"


def test_two_hand_flown_logs_give_a_new_glider_its_first_gain_as_parameters(tmp_path):
    logs = [flown(30, seed, turbulence=0.4).csv(tmp_path / f"{seed}.csv") for seed in (0, 1)]
    slow = flown()[::10].csv(tmp_path / "slow.csv")
    outcome = flexwing("learn", *logs, slow, "--out", tmp_path / "a", *new_glider(tmp_path))
    assert outcome.status == 0, outcome
    assert outcome.out.count("left out of the lateral fit: logged too slowly") == 1

    (tmp_path / "next.yaml").write_text(outcome.out[outcome.out.index("# As parameters") :])
    given = read_overrides(str(tmp_path / "next.yaml"), "/flexwing")
    saved = json.loads((tmp_path / "a").read_text())["axes"]
    for index, name in enumerate(glider.MODELS):
        gain = np.array([given[f"{name}.gain"]])
        assert gain == pytest.approx(np.array(saved[name]["gain"]), abs=1e-4)
        margins = truth(index).margins(gain)
        assert margins.gain >= 6 and margins.phase >= 45
        assert truth(index).recovery_ratio(gain) < 1.3


@pytest.mark.parametrize("states", [None, 80])
def test_the_same_flight_given_twice_is_refused(tmp_path, states):
    logs = [flown()[:states].csv(tmp_path / name) for name in ("a.csv", "copy.csv")]
    assert flexwing("learn", *logs, "--out", tmp_path / "a").is_refusal("the same flight")


@pytest.mark.parametrize("order", [1, -1])
def test_copies_that_overlap_are_refused_in_either_order(tmp_path, order):
    logs = [flown()[:1500].csv(tmp_path / "a.csv"), flown()[700:].csv(tmp_path / "b.csv")]
    assert flexwing("learn", *logs[::order], "--out", tmp_path / "a").is_refusal("the same flight")


def test_a_gain_that_pushes_the_other_way_is_called_out(tmp_path):
    log = replace(flown(), commands=flown().commands * [-1, 0]).csv(tmp_path / "a.csv")
    outcome = flexwing("learn", log, "--out", tmp_path / "a")
    assert "the longitudinal gain is opposite in sign" in outcome.err
    assert "q, theta, so it pushes the other way" in outcome.out


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--start", "9", "--end", "3"), "not before"),
        (("--start", "nan"), "number of seconds"),
        (("--link-delay", "30"), "in ms"),
    ],
)
def test_a_senseless_time_is_refused(tmp_path, flags, words):
    log = flown().csv(tmp_path / "a.csv")
    assert flexwing("learn", log, "--out", tmp_path / "a", *flags).is_refusal(words)


def test_a_log_without_a_namespace_takes_the_one_gliders_parameters(tmp_path):
    section = "/{0}/controller_node:\n  ros__parameters:\n    aircraft: {0}\n".format
    config = tmp_path / "gliders.yaml"
    flags = flown()[:50].csv(tmp_path / "a.csv"), "--out", tmp_path / "a", "--config", config
    config.write_text(section("red") + "/red/mavlink_node:\n  ros__parameters:\n    rate: 50\n")
    assert flexwing("learn", *flags, "--json").json["aircraft"] == "red"
    config.write_text(section("red") + section("blue"))
    assert flexwing("learn", *flags).is_refusal("/blue and /red")
