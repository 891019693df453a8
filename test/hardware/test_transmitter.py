"""The link reads a receiver's failsafe as the autopilot does."""

import pytest
from hil_bench import Bench

from flexwing_control.sim.emulator import radio


@pytest.mark.parametrize(
    ("kind", "sticks", "parameters", "pulse", "is_failsafe"),
    [
        ("arduplane", [2, 3], {}, 900, True),  # the throttle is then on channel 4
        ("arduplane", [2, 1], {}, 950, True),
        ("arduplane", [2, 1], {}, 951, False),
        ("arduplane", [2, 1], {"THR_FS_VALUE": 975}, 970, True),
        ("arduplane", [2, 1], {"THR_FS_VALUE": 925}, 940, False),
        ("arduplane", [2, 1], {"THR_FS_VALUE": 2050, "RC3_REVERSED": 1}, 2050, True),
        ("arduplane", [2, 1], {"THR_FS_VALUE": 2050, "RC3_REVERSED": 1}, 900, False),
        ("px4", [2, 3], {}, 900, True),
        ("px4", [2, 1], {}, 950, False),
        ("px4", [2, 1], {"RC_FAILS_THR": 975}, 970, True),
        ("px4", [2, 1], {"RC_FAILS_THR": 2050}, 2051, True),
        ("px4", [2, 1], {"RC_FAILS_THR": 2050}, 900, False),
    ],
)
def test_the_failsafe_throttle_follows_the_autopilots_parameters(
    kind, sticks, parameters, pulse, is_failsafe, monkeypatch
):
    monkeypatch.setattr(radio, "FAILSAFE_THROTTLE", pulse)
    rig = Bench(kind, link={"rate": 50, "servo.channel": sticks})
    for name, value in parameters.items():
        rig.autopilot.set_parameter(name, value)
    rig.run(1)
    assert not rig.link.transmitter_loss(rig.now)
    rig.inject(transmitter=False)
    rig.run(0.5)
    assert ("failsafe values" in rig.link.transmitter_loss(rig.now)) == is_failsafe
    assert rig.autopilot.firmware.failsafe == is_failsafe
