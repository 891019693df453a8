"""The fault matrix, through real processes and the MAVLink link. One rig a firmware suffers all."""

import pytest
from fault_matrix import FAULTS, make_rig, suffer
from ros_harness import Ros

pytestmark = pytest.mark.ros


@pytest.fixture(scope="module", params=["arduplane", "px4"])
def rig(request, tmp_path_factory):
    with Ros(tmp_path_factory.mktemp("rig")) as ros:
        yield make_rig(ros, request.param)


@pytest.mark.parametrize("name", FAULTS)
def test_fault(rig, name):
    suffer(rig, name)
