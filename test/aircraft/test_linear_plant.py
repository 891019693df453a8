import math

import numpy as np
import pytest

from flexwing_control import settings
from flexwing_control.aircraft.glider import MODELS
from flexwing_control.aircraft.linear import LinearAircraft
from flexwing_control.launching.graph import FlightOptions, describe
from flexwing_control.signals import Command, Sample, decode_state, encode_state
from flexwing_control.sim.flight import Flight
from flexwing_control.sim.offline import OfflineFlight

AT_TRIM = {"longitudinal.initial_state": [0] * 4, "lateral.initial_state": [0] * 5}


def plant_settings(overrides=None, scenario="nominal", seed=0):
    values = describe(FlightOptions(scenario, seed=seed))[0].parameters
    return settings.resolve("plant_node", values, overrides or {})


def first_steps(overrides, count=2000):
    """The state after one period, over many draws."""
    plant = LinearAircraft(plant_settings(overrides))
    start, ends = plant.state, []
    for _ in range(count):
        plant.state = start
        plant.step([0.0, 0.0])
        ends.append(plant.state)
    return np.array(start), np.array(ends)


def test_the_frozen_initial_actors_score_their_known_costs():
    axes = OfflineFlight(describe(FlightOptions(learner="fixed", duration=60))).fly()["axes"]
    assert [axis["flight_cost"] for axis in axes.values()] == pytest.approx(
        [442.3, 132.2], abs=0.05
    )
    assert [axis["cost_ratio"] for axis in axes.values()] == pytest.approx([1.120, 1.138], abs=1e-3)


def test_the_riccati_gain_alone_scores_the_known_optimum(tmp_path):
    file = tmp_path / "zero.yaml"
    gains = "longitudinal.gain: [0, 0, 0, 0], lateral.gain: [0, 0, 0, 0, 0]"
    file.write_text(f"controller_node: {{ros__parameters: {{{gains}}}}}")
    options = FlightOptions(learner="fixed", riccati=True, duration=60, config=str(file))
    axes = OfflineFlight(describe(options)).fly()["axes"].values()
    assert [axis["flight_cost"] for axis in axes] == pytest.approx([439.9, 126.6], abs=0.05)
    assert [axis["settling_s"] for axis in axes] == pytest.approx([7.6, 10.2], abs=0.06)


def test_the_model_disturbance_leaves_the_unit_diagonal_alone():
    start, ends = first_steps({"disturbance.model": 0.5})
    pitch_change = (ends[:, 3] - start[3]) / (MODELS["longitudinal"].A[3, 2] * start[2])
    assert 0.5 - 1e-9 <= pitch_change.min() < 0.6
    assert 1.4 < pitch_change.max() <= 1.5 + 1e-9


def test_state_error_enters_the_dynamics_or_the_sensors_by_name():
    _, shaken = first_steps({"disturbance.state": 0.2})
    assert shaken[:, 0].std() == pytest.approx(28 * 0.2 / 3, rel=0.1)
    start, steady = first_steps({"sensors.relative_noise": 0.2})
    assert np.ptp(steady, axis=0).max() == 0
    plant = LinearAircraft(plant_settings({"sensors.relative_noise": 0.2}))
    errors = np.array([plant.measure() for _ in range(2000)]) / start - 1
    assert 0.15 < np.abs(errors).max() <= 0.2 + 1e-12


def test_sensors_have_the_scenarios_noise_and_offsets():
    plant = LinearAircraft(plant_settings(AT_TRIM, "biased"))
    readings = np.array([plant.measure() for _ in range(5000)])
    sigma = np.array([0.1, 0.1, 0.005, 0.003, 0.1, 0.005, 0.005, 0.003, 0.005])
    assert readings.std(axis=0) == pytest.approx(sigma, rel=0.05)
    assert np.abs(readings.mean(axis=0)) == pytest.approx(3 * sigma, rel=0.05)


def test_wind_has_its_strength_and_correlation_and_enters_through_the_model():
    plant = LinearAircraft(plant_settings(AT_TRIM | {"gusts.correlation_time": 0.1}, "gusty"))
    change = MODELS["longitudinal"].A - np.eye(4)
    winds = []
    for _ in range(20_000):
        plant.state = [0.0] * 9
        plant.step([0.0, 0.0])
        winds.append(plant.state[:4])
    surge = np.linalg.lstsq(-change[:, :2], np.transpose(winds), rcond=None)[0][0]
    assert surge.std() == pytest.approx(0.5, rel=0.06)
    assert np.corrcoef(surge[10:], surge[:-10])[0, 1] == pytest.approx(math.exp(-1), abs=0.06)


def test_the_aircraft_changes_once_at_the_given_time():
    plant = LinearAircraft(plant_settings({"variation.time": 0.05}, "changed"))
    inputs = []
    for _ in range(10):
        plant.step([0.0, 0.0])
        inputs.append(plant.models()[0].B[2, 0])
    assert inputs[:5] == [0.0741] * 5
    assert len(set(inputs[5:])) == 1
    assert 0 < abs(inputs[5] / 0.0741 - 1) <= 0.5


def test_another_rate_flies_the_same_aircraft():
    ends = []
    for rate in (25, 100, 400):
        plant = LinearAircraft(plant_settings({"rate": rate}))
        for _ in range(rate):
            plant.step([0.1, -0.1])
        ends.append(plant.state)
    assert ends[0] == pytest.approx(ends[1], abs=1e-8)
    assert ends[2] == pytest.approx(ends[1], abs=1e-8)


def test_the_bar_follows_the_newest_good_command_within_its_limit_then_returns_to_trim():
    flight = Flight(plant_settings())
    for bar in ([0.1, 0.1], [5.0, -0.2], [math.nan, 0.0]):
        flight.take(Command(flight.sample.stamp_ns, bar))
    bars = []
    for _ in range(25):
        flight.advance()
        bars.append(flight.sample.bar)
    assert bars == [[math.pi / 3, -0.2]] * 20 + [[0.0, 0.0]] * 5
    assert (flight.missed, flight.refused) == (24, 1)


def test_a_diverging_aircraft_ends_the_flight_before_anything_overflows():
    unstable = (1.2 * MODELS["longitudinal"].A).ravel().tolist()
    flight = Flight(plant_settings({"longitudinal.A": unstable}))
    while not flight.finished:
        flight.advance()
    assert flight.diverged
    assert np.isfinite(flight.sample.state).all()


def test_state_entries_are_found_by_name():
    sample = Sample(1, [float(index) for index in range(1, 10)], [0.1, 0.2])
    names, position, velocity = encode_state(sample)
    assert (velocity[:6], position[:6]) == ([1, 5, 2, 6, 3, 7], [0, 0, 0, 8, 4, 9])
    assert (
        decode_state(1, ["flap", *names[::-1]], [0, *position[::-1]], [0, *velocity[::-1]])
        == sample
    )
    assert decode_state(1, names[:6], position[:6], velocity[:6]).bar is None
    assert decode_state(1, names[1:], position[1:], velocity[1:]).state == []
    assert decode_state(1, names, position, []).state == []
