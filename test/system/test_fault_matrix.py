"""The fault matrix, through real processes and the MAVLink link. One rig suffers it all."""

import pytest
from fault_matrix import FAULTS, make_rig, suffer
from ros_harness import Ros

pytestmark = pytest.mark.ros


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with Ros(tmp_path_factory.mktemp("rig")) as ros:
        yield make_rig(ros)


@pytest.mark.parametrize("name", FAULTS)
def test_fault(rig, name):
    suffer(rig, name)
