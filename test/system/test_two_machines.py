import math

import pytest

from benchmarks import two_machines


def fly(*arguments, **faults):
    try:
        return two_machines.fly(*arguments, **faults)
    except two_machines.NotPermitted as reason:
        pytest.skip(str(reason))


@pytest.fixture(autouse=True)
def own_domain(ros, monkeypatch):
    monkeypatch.setenv("ROS_DOMAIN_ID", str(ros.domain))


def test_the_graph_spreads_over_two_machines():
    result = fly(4.0)
    assert result["finished"]
    assert result["missed"] < result["ticks"]
    assert all(axis["max_command"] > 0 for axis in result["axes"].values())


def test_it_flies_on_through_loss_and_a_partition():
    result = fly(25.0, loss=5, partition_at=10.0)
    assert result["finished"]
    assert not result["diverged"]
    assert result["missed"] > 0  # so the traffic really crossed the wire
    outages = [line for line in result["news"] if line.startswith("fault no_state")]
    assert "no good state" in outages[0]
    assert "fault no_state: cleared" in outages
    assert all(math.isfinite(axis["cost_ratio"]) for axis in result["axes"].values())
    assert result["missed"] < result["ticks"] - 1100  # so answers came after the partition too
