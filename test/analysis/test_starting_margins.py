"""The margins that preflight gives for the configured gains."""

import re
from pathlib import Path

import numpy as np
import pytest
from guard_flights import PAPER_GAINS
from late_glider import CONTROLLER, late_loop

from flexwing_control import InputError, settings
from flexwing_control.analysis.starting_margins import StartingMargins
from flexwing_control.hardware.mavlink.health import ERROR, OK, WARN
from flexwing_control.hardware.mavlink.preflight.delay import LoopDelay
from flexwing_control.launching.graph import FlightOptions
from flexwing_control.launching.hardware_graph import hardware_config

OWN_AIRCRAFT = str(Path(__file__).parents[2] / "config/own_aircraft.yaml")
USUAL = LoopDelay({"all": 0.058}, gyro_filter=0.011, servo_lag=0.03, unread=[])


def judged(delay=USUAL, file=None, plant=None, **controller):
    config = hardware_config(FlightOptions(config=file))
    config["plant_node"] |= plant or {}
    values = settings.resolve("controller_node", config["controller_node"], controller)
    return StartingMargins(config, values).judge(delay)


def test_the_shipped_gains_pass_with_the_true_loops_margins_and_the_model_is_named():
    findings = judged(USUAL._replace(transport={"all": 0.11}, gyro_filter=0.0))
    for index, (finding, name) in enumerate(zip(findings, PAPER_GAINS, strict=True)):
        assert finding.level == OK
        assert "with 140 ms, at trim on the built-in Hiway Demon" in finding.text
        gain = CONTROLLER[name]
        said = re.search(r"keeps (\S+) dB and (\d+)°", finding.text).groups()
        assert np.array(said, float) == pytest.approx(late_loop(index).margins(gain), abs=0.5)


@pytest.mark.parametrize(
    ("transport", "words"), [(0.048, "and needs 6 dB and 45°"), (0.1, "is unstable")]
)
def test_the_papers_pitch_gain_fails_behind_real_firmware(transport, words):
    pitch, roll = judged(USUAL._replace(transport={"all": transport}), **PAPER_GAINS)
    assert (pitch.level, roll.level) == (ERROR, OK)
    assert words in pitch.text


def test_the_gyro_filter_counts_and_so_do_the_configured_margins():
    assert judged(USUAL._replace(gyro_filter=0.3))[0].level == ERROR
    assert [finding.level for finding in judged(**{"margins.phase": 89})] == [ERROR] * 2


def test_another_aircraft_is_judged_only_on_a_model_of_its_own():
    for finding in judged(aircraft="kestrel"):
        assert finding.level == WARN
        assert "there is no model of kestrel" in finding.text
    assert all(
        "on the configured" in it.text for it in judged(file=OWN_AIRCRAFT, aircraft="kestrel")
    )
    pitch, roll = judged(plant={"longitudinal.B": [0, 0.04, 0.741, 0.004]}, aircraft="kestrel")
    assert (pitch.level, roll.level) == (ERROR, WARN)


def test_a_bad_model_is_refused_and_an_unknown_or_absurd_delay_fails():
    with pytest.raises(InputError, match="not stabilisable"):
        judged(plant={"longitudinal.B": [0] * 4})
    assert [finding.level for finding in judged(None)] == [ERROR]
    assert [it.level for it in judged(USUAL._replace(transport={"all": 5.0}))] == [ERROR] * 2


def test_the_riccati_nodes_gain_is_judged_with_the_one_that_it_adds_to():
    late = USUAL._replace(transport={"all": 0.11})
    assert judged(late)[0].level == OK
    pitch, _ = judged(late, riccati=True)
    assert pitch.level == ERROR
    assert "longitudinal.gain with riccati_node's" in pitch.text
