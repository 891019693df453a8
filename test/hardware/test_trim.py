import math

import numpy as np
import pytest
import yaml

from flexwing_control.errors import InputError
from flexwing_control.hardware.trim import Trimmer
from flexwing_control.signals import STATE_NAMES

SETTINGS = {"trim.velocity": [10.8, 0, 0], "trim.attitude": [0, -0.134], "trim.bar": [0.01, 0]}
GLIDE = [12.0, 0.5, 0.0, -0.2, 0.1, 0.0, 0.0, 0.02, 3.0]
BAR = [0.05, -0.02]


def fly(trimmer, start, end, **changes):
    """Feed a noisy glide at 50 Hz; each change maps time to an addition to one state."""
    random = np.random.default_rng(0)
    for now in np.arange(start, end, 0.02):
        state = GLIDE + random.normal(0, 0.003, 9)
        for name, change in changes.items():
            state[STATE_NAMES.index(name)] += change(now)
        trimmer.sample(now, 0, state.tolist(), BAR)


def test_the_configured_trim_is_subtracted_and_heading_is_not():
    sample = Trimmer(SETTINGS).sample(0.0, 7, GLIDE, BAR)
    assert sample.stamp_ns == 7
    assert sample.state == pytest.approx([1.2, 0.5, 0, -0.066, 0.1, 0, 0, 0.02, 3.0])
    assert sample.bar == pytest.approx([0.04, -0.02])


def test_a_capture_leaves_a_gap_and_prints_values_that_restore_it():
    trimmer = Trimmer(SETTINGS)
    fly(trimmer, 0, 7, psi=lambda t: -math.tau * (t > 4), u=lambda t: math.nan if t == 3 else 0)
    message = trimmer.capture(7.0)
    *skipped, sample = [trimmer.sample(7.0, 0, GLIDE, BAR) for _ in range(3)]
    assert skipped == [None, None]
    assert sample.state == pytest.approx([0] * 8 + [3.0], abs=1e-3)
    assert sample.bar == [0, 0]
    saved = yaml.safe_load("{" + message.split("parameters: ")[1] + "}")
    assert Trimmer(saved).sample(0.0, 0, GLIDE, BAR) == sample


def test_a_link_that_cannot_move_the_bar_reports_it_and_leaves_it_untrimmed():
    trimmer = Trimmer(SETTINGS, trims_bar=False)
    fly(trimmer, 0, 7)
    assert "the bar stood at [0.05, -0.02]" in trimmer.capture(7.0)
    assert trimmer.bar == [0, 0]


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"u": math.sin}, "u varies"),
        ({"theta": lambda t: 0.1 * math.sin(t)}, "theta varies"),
        ({"r": lambda t: 0.1}, "turning"),
        ({"phi": lambda t: 0.3}, "banked"),
        ({"u": lambda t: -12}, "not flying"),
    ],
)
def test_unsteady_flight_is_refused_and_the_trim_kept(changes, reason):
    trimmer = Trimmer(SETTINGS)
    fly(trimmer, 0, 7, **changes)
    with pytest.raises(InputError, match=reason):
        trimmer.capture(7.0)
    assert trimmer.sample(7.0, 0, GLIDE, BAR) == Trimmer(SETTINGS).sample(0.0, 0, GLIDE, BAR)


def test_missing_stale_and_broken_data_are_refused():
    trimmer = Trimmer(SETTINGS)
    with pytest.raises(InputError, match="no states"):
        trimmer.capture(0.0)
    fly(trimmer, 0, 7)
    with pytest.raises(InputError, match="no states"):
        trimmer.capture(8.0)
    fly(trimmer, 8, 10)
    with pytest.raises(InputError, match=r"there are 2\.0 s"):
        trimmer.capture(10.0)
