"""What the firmware's sensors are told must hang together, from rest to free flight."""

import math

import numpy as np
import pytest

from flexwing_control import settings
from flexwing_control.aircraft.rotation import attitude_of, rotate
from flexwing_control.sim.sitl import protocol
from flexwing_control.sim.sitl.launch_path import LAUNCH_TIME
from flexwing_control.sim.sitl.physics import Physics, frames_per_period

PLANT = {
    "model": "nonlinear",
    "longitudinal.initial_state": [0.5, 0.2, 0.0, 0.3],
    "lateral.initial_state": [0.3, 0.0, 0.0, -0.4, 2.0],
    "wind.velocity": [-2.0, 3.0, 0.0],
}
DT = 1 / 400


@pytest.fixture(scope="module")
def flight():
    """The frames at rest, on tow and free, and the state at the release."""
    physics = Physics(settings.resolve("plant_node", PLANT))
    rest, tow = [physics.step([0.3, 0.3]) for _ in range(10)], []
    physics.begin_tow()
    while not physics.is_posed:
        tow.append(physics.step([0.3, 0.3]))
    state, physics.is_released = physics.glider.state, True
    return rest, tow, [physics.step([0.0, 0.1]) for _ in range(800)], state


def test_at_rest_it_feels_only_gravity(flight):
    motion = flight[0][-1]
    assert motion.specific_force == pytest.approx([0, 0, -9.81])
    assert [*motion.rates, *motion.velocity, motion.airspeed] == [0] * 7


def test_the_tow_is_gentle_and_turns_a_full_circle(flight):
    tow = flight[1]
    assert len(tow) * DT == pytest.approx(LAUNCH_TIME, abs=2 * DT)
    forces = np.array([motion.specific_force for motion in tow])
    assert np.abs(np.diff(forces, axis=0)).max() < 0.05
    assert np.linalg.norm(forces, axis=1).max() < 1.5 * 9.81
    headings = np.unwrap([attitude_of(motion.quaternion)[2] for motion in tow])
    assert headings[-1] - headings[0] == pytest.approx(math.tau)


def test_it_is_released_in_its_initial_state_without_a_jolt(flight):
    _, tow, free, state = flight
    initial = PLANT["longitudinal.initial_state"] + PLANT["lateral.initial_state"]
    assert state == pytest.approx(initial)
    assert free[0].velocity == pytest.approx(tow[-1].velocity, abs=0.03)
    assert free[0].airspeed == pytest.approx(tow[-1].airspeed, abs=0.03)


def test_integrating_the_inertial_sensors_gives_the_attitude_and_the_path(flight):
    from scipy.spatial.transform import Rotation

    motions = [motion for part in flight[:3] for motion in part]
    forces = np.array([rotate(motion.quaternion, motion.specific_force) for motion in motions])
    velocities = np.cumsum(forces + np.array([0, 0, 9.81]), axis=0) * DT
    assert velocities[-1] == pytest.approx(motions[-1].velocity, abs=1e-6)
    assert velocities.sum(axis=0) * DT == pytest.approx(motions[-1].position, abs=0.05)
    turns = np.array([motion.rates for motion in motions[: len(motions) // 4 * 4]]) * DT
    attitude = Rotation.from_euler("z", 2.0)
    for turn in Rotation.from_rotvec(turns.reshape(-1, 4, 3).sum(axis=1)):
        attitude = attitude * turn
    last = attitude_of(motions[len(turns) - 1].quaternion)
    assert attitude.as_euler("ZYX")[::-1] == pytest.approx(last, abs=2e-3)


@pytest.mark.parametrize(("rate", "frames"), [(25, 16), (100, 4), (125, 4), (250, 2)])
def test_each_loop_of_the_firmware_has_whole_frames(rate, frames):
    assert frames_per_period(rate) == frames


def test_the_firmwares_truncating_clock_keeps_time_for_an_hour():
    motion = protocol.Motion(*[(0, 0, 0)] * 3, (1, 0, 0, 0), (0, 0, 0), 0)

    def timestamp(frame):
        return float(protocol.encode_motion(frame, DT, motion).split(b":")[1].split(b",")[0])

    for frame in (*range(1, 500), *range(1_440_000, 1_440_500)):
        clock_us = 2500 * (frame - 1)
        assert int(clock_us + (timestamp(frame) - timestamp(frame - 1)) * 1e6) == 2500 * frame
