import os
from pathlib import Path

import pytest

# Before anything can start rclpy or numpy.
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
if os.environ.get("ROS_DISTRO") == "humble":
    os.environ["ROS_LOCALHOST_ONLY"] = "1"
os.environ.pop("ROS_STATIC_PEERS", None)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

ROOT = Path(__file__).resolve().parents[1]
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))


def pytest_collection_modifyitems(items):
    for item in items:
        if "ros" in item.fixturenames:
            item.add_marker(pytest.mark.ros)
        if item.get_closest_marker("ros"):
            item.add_marker(pytest.mark.real_time)


@pytest.fixture(scope="session")
def shared():
    """The folder of public recordings, which is not part of the repository."""
    folder = Path(os.environ.get("FLEXWING_SHARED", ROOT.parent / "shared"))
    if not (folder / "data").is_dir():
        pytest.skip("the public recordings are absent; set FLEXWING_SHARED to their folder")
    return folder


@pytest.fixture
def ros(tmp_path):
    """A DDS domain of this test's own, with a node of its own in it."""
    from ros_harness import Ros

    with Ros(tmp_path) as harness:
        yield harness
