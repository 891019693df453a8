from math import inf

import pytest

from flexwing_control.control.flight.rate_meter import RateMeter


def test_a_window_ends_with_the_first_arrival_a_second_after_the_last_window():
    meter = RateMeter()
    assert (meter.count, meter.usual_rate) == (0, inf)
    ends = [now / 4 for now in range(40, 50) if meter.completes_window(now / 4)]
    assert ends == [10, 11, 12]
    assert (meter.elapsed, meter.count, meter.usual_rate) == (1.0, 4, 4.0)


@pytest.mark.parametrize(
    ("arrivals", "usual_rate"),
    [
        ([0.01, 0.02, 0.99, 1.0], 100),
        ([0.01, 0.02, 5.0], 100),
        ([0.4, 0.8, 1.2], 2.5),
        ([0.4, 5.0], inf),
        ([0.0, 0.0, 5.0], inf),
    ],
)
def test_one_outage_does_not_make_a_stream_slow(arrivals, usual_rate):
    meter = RateMeter()
    for now in [0.0, *arrivals]:
        meter.completes_window(10 + now)
    assert meter.usual_rate == pytest.approx(usual_rate)
