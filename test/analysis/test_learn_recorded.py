"""``flexwing learn`` on logs that other programs wrote, and on the awkward bags."""

import numpy as np
import pytest
from bag_kit import flexwing
from late_glider import LateGlider, late_loop
from log_kit import link_config

from benchmarks.error_bars import against_modes, true_poles
from flexwing_control import settings
from flexwing_control.aircraft import glider
from flexwing_control.analysis.flights import find_flights
from flexwing_control.analysis.measured import Measured
from flexwing_control.control.lqr.riccati import cost_ratio
from flexwing_control.recordings.flight_log import read_flight

#: In s, on top of the servo: the link, ArduPlane's estimate and its gyro filter.
FIRMWARE_DELAY = 0.04


@pytest.fixture
def learn(shared, tmp_path):
    flags = ["--out", tmp_path / "learned.json", "--json"]
    flags += ["--config", link_config(tmp_path, travel=[0.7, 0.7])]
    return lambda name: flexwing("learn", shared / "data" / name, *flags)


@pytest.mark.parametrize(
    "name", ["clean", "ned", "late", "parked", "uneven", "clock_step", "mavros_pulses"]
)
def test_an_awkward_bag_gives_the_clean_ones_flight_and_gain(shared, learn, name):
    (flight,) = find_flights(read_flight(shared / "data/awkward" / name))
    assert flight.duration == pytest.approx(40, abs=0.1)
    assert (flight.lost_before.sum(), flight.clock_jumps) == (0, name == "clock_step")
    for axis, found in learn(f"awkward/{name}").json["axes"].items():
        weights = glider.STATE_WEIGHTS[axis], glider.INPUT_WEIGHT
        assert cost_ratio(*glider.MODELS[axis], *weights, found["gain"]) < 1.005


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("awkward/degrees", ["in degrees"]),
        ("awkward/slow_commands", ["the commands (/flexwing/command) at 10 Hz"]),
        ("logs/cuav_flight.tlog", ["ATTITUDE) at 1.9 Hz", "EXTRA1", "RC_CHAN"]),
        ("logs/vtol.tlog", ["ATTITUDE) at 4.1 Hz", "EXTRA1", "RC_CHAN"]),
        ("logs/f16.ulg", ["vehicle_local_position) at 10 Hz", "logger_topics.txt"]),
    ],
)
def test_a_refusal_names_its_cause_and_writes_nothing(learn, tmp_path, name, words):
    outcome = learn(name)
    assert outcome.status == 1 and not (tmp_path / "learned.json").exists()
    for found in outcome.json["axes"].values():
        assert all(word in found["reason"] for word in words), found["reason"]
        assert found["manoeuvre"] is None


@pytest.mark.parametrize("index", [0, 1])
@pytest.mark.parametrize("name", ["arduplane_sim_engaged.tlog", "arduplane_sim_piloted.BIN"])
def test_arduplanes_logs_give_the_gliders_modes_and_a_gain_that_beats_the_papers(
    shared, tmp_path, name, index
):
    config = link_config(tmp_path, travel=[0.7, 0.7])
    (flight,) = find_flights(read_flight(shared / "data/logs" / name, {}, config))
    measured = Measured(flight, settings.resolve("controller_node"), index)
    poles = true_poles(LateGlider(0.0, 0.0), index)
    assert len(measured.modes) == np.sum(poles.imag >= 0)
    for figure, (value, error), truth in against_modes(measured.modes, poles):
        assert abs(value - truth) <= error, figure

    gain, start = measured.assessment.gain, np.array([glider.INITIAL_ACTORS[measured.axis.name]])
    assert gain is not None, measured.assessment.reason
    loop = late_loop(index, delay=FIRMWARE_DELAY)
    assert loop.air_cost(gain) < loop.air_cost(start)
    assert loop.recovery_cost(gain) < loop.recovery_cost(start)
    assert loop.margins(gain).gain >= 6 and loop.margins(gain).phase >= 45
