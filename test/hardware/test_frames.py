import math
from types import SimpleNamespace as Fields

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from flexwing_control.aircraft.rotation import attitude_of, quaternion_of
from flexwing_control.errors import InputError
from flexwing_control.hardware import frames

ENU_TO_NED = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
FRD_TO_FLU = np.diag([1, -1, -1])
ATTITUDES = np.random.default_rng(0).uniform(-1, 1, (50, 3)) * [math.pi, 1.57, math.pi]


def matrix_of(attitude):
    return Rotation.from_euler("ZYX", attitude[::-1]).as_matrix()


def blank_odometry():
    return Fields(
        pose=Fields(pose=Fields(position=Fields(), orientation=Fields())),
        twist=Fields(twist=Fields(linear=Fields(), angular=Fields())),
    )


def test_body_and_ned_vectors_agree_with_scipy():
    vector = [10.0, -2.0, 1.0]
    for attitude in ATTITUDES:
        matrix = matrix_of(attitude)
        assert frames.body_to_ned(attitude, vector) == pytest.approx(matrix @ vector)
        assert frames.ned_to_body(attitude, vector) == pytest.approx(matrix.T @ vector)


def test_rep103_orientations_agree_with_a_change_of_basis():
    for attitude in ATTITUDES:
        quaternion = Rotation.from_matrix(ENU_TO_NED @ matrix_of(attitude) @ FRD_TO_FLU).as_quat()
        assert frames.attitude_from_rep103(*quaternion) == pytest.approx(attitude)
        assert frames.attitude_from_rep103(*-1.01 * quaternion) == pytest.approx(attitude)
        assert abs(quaternion @ frames.attitude_to_rep103(attitude)) == pytest.approx(1)


def test_the_identity_orientation_heads_east():
    assert frames.attitude_from_rep103(0, 0, 0, 1) == pytest.approx([0, 0, math.pi / 2])


@pytest.mark.parametrize("pitch", [math.pi / 2, -math.pi / 2])
def test_a_vertical_attitude_keeps_its_rotation(pitch):
    attitude = (0.4, pitch, -1.0)
    assert matrix_of(attitude_of(quaternion_of(attitude))) == pytest.approx(matrix_of(attitude))


@pytest.mark.parametrize("w", [0.0, 0.9, 2.0, 1e300, math.nan, math.inf])
def test_an_invalid_quaternion_is_refused(w):
    with pytest.raises(InputError, match="unit quaternion"):
        frames.attitude_from_rep103(0.0, 0.0, 0.0, w)


def test_odometry_is_forward_left_up_and_round_trips():
    state = [11.0, 1.0, 0.2, -0.1, 2.0, 0.1, 0.3, 0.5, -3.0]
    odometry = blank_odometry()
    frames.fill_odometry(odometry, state, (100.0, 20.0, 3.0))
    assert odometry.pose.pose.position == Fields(x=20.0, y=100.0, z=-3.0)
    assert odometry.twist.twist.linear == Fields(x=11.0, y=-2.0, z=-1.0)
    assert odometry.twist.twist.angular == Fields(x=0.1, y=-0.2, z=-0.3)
    assert frames.state_from_odometry(odometry) == pytest.approx(state)


@pytest.mark.parametrize(("covariance", "heading"), [(0.0, math.pi / 2), (-1.0, 1.0)])
def test_an_imu_supplies_only_what_it_estimates(covariance, heading):
    odometry = blank_odometry()
    frames.fill_odometry(odometry, [11.0, 0, 0, 0, 0, 0, 0, 0, 1.0], (0, 0, 0))
    imu = Fields(
        orientation=Fields(x=0, y=0, z=0, w=1),
        orientation_covariance=[covariance],
        angular_velocity=Fields(x=0.1, y=0.2, z=0.3),
        angular_velocity_covariance=[0.0],
    )
    expected = [11.0, 0, -0.2, 0, 0, 0.1, -0.3, 0, heading]
    assert frames.state_from_odometry(odometry, imu) == pytest.approx(expected)
