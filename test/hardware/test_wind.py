import pytest

from flexwing_control.hardware.mavlink.wind import WindEstimate
from flexwing_control.hardware.mavlink.wire import mavlink


@pytest.mark.parametrize("has_estimate", [True, False])
@pytest.mark.parametrize("corrupt", ["wind", "airspeed", "ground"])
def test_one_absurd_report_leaves_no_trace(corrupt, has_estimate):
    estimate = WindEstimate()
    for tick in range(20):
        now, speeds = tick / 10, {"wind": 3.0, "airspeed": 11.0, "ground": 8.0}
        if tick == 10:
            speeds[corrupt] = 1e30
        if has_estimate:
            estimate.hear(now, mavlink.MAVLink_wind_cov_message(0, -speeds["wind"], *[0.0] * 7))
        estimate.hear(now, mavlink.MAVLink_vfr_hud_message(speeds["airspeed"], 0, 0, 0, 0, 0))
        air = estimate.through_air(now, [speeds["ground"], 0.0, 0.0], 0.0)
        if (tick, corrupt) != (10, "ground"):
            assert air == pytest.approx([11.0, 0.0, 0.0])
    assert estimate.doubt == ""
