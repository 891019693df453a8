"""With no ``stuck_time``: a state that freezes whole."""

import pytest

from flexwing_control.control.flight.faults import Fault, Faults
from flexwing_control.control.flight.stuck_watch import StuckWatch


def verdicts(values, is_hardware=True):
    """At eight samples a second, so that half a second is exactly four of them."""
    faults = Faults()
    watch = StuckWatch(0.0, faults)
    found = [watch.is_stuck([it] * 9, 10 + tick / 8, is_hardware) for tick, it in enumerate(values)]
    assert ("not changed" in faults.reasons.get(Fault.STUCK_SENSOR, "")) == found[-1]
    return found


def test_a_live_state_that_freezes_is_stuck_after_half_a_second_until_it_moves():
    assert verdicts([*range(25), *[24] * 6]) == [False] * 29 + [True] * 2
    assert not verdicts([*range(25), *[24] * 6, 0])[-1]


@pytest.mark.parametrize(
    "values",
    [[0] * 40, [*range(24), *[23] * 9], [tick // 6 for tick in range(200)]],
    ids=["at rest", "hardly live", "in steps"],
)
def test_a_state_that_was_never_live_is_not_stuck(values):
    assert not any(verdicts(values))


def test_a_simulation_may_come_to_rest():
    assert not any(verdicts([*range(30), *[29] * 9], is_hardware=False))
