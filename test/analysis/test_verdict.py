"""What heads a report, and what it says of real logs."""

from itertools import count
from pathlib import Path

import numpy as np
import pytest
from bag_kit import RoughFlight, flexwing, only, record, write

from benchmarks.error_bars import true_name, true_poles
from flexwing_control import settings
from flexwing_control.aircraft.trim_point import TRIM_STATE
from flexwing_control.signals import STATE_NAMES
from flexwing_control.sim.flight import make_plant

U, PHI = STATE_NAMES.index("u"), STATE_NAMES.index("phi")


def analyze(log, tmp_path, *options):
    outcome = flexwing("analyze", log, "--out", tmp_path / "out", "--json", *options)
    assert outcome.status == 0, outcome.err
    (flight,) = outcome.json["flights"]
    return flight


def texts(flight, of):
    return " ".join(it["text"] for it in flight["verdict"]["findings"] if it["of"] == of)


def landing(bank):
    """Our controller's own bag, which goes on through the flare and some seconds at rest."""
    flight, ticks = RoughFlight("fixed", **{"longitudinal.envelope": [1, 4, 1.5, 0.6]}), count()

    def flaring(sample):
        share, state = np.clip(next(ticks) / 800 - 0.5, 0, 1), 0.1 * np.array(sample.state)
        state[U] -= share * TRIM_STATE[U]
        state[PHI] += bank * np.sin(np.pi * min(3 * share, 1.0))
        return sample._replace(state=state.tolist())

    return flight.fly(1300, corrupt=flaring).contents


def test_a_landing_is_no_fault_but_a_crash_is(tmp_path):
    landed = analyze(write(tmp_path / "landing", landing(bank=0.0)), tmp_path)
    assert (landed["landed"], landed["verdict"]["level"]) == (True, "ok"), landed["verdict"]
    assert 4 < landed["duration_s"] < 7
    assert "envelope" in landed["ground_faults"]
    crashed = analyze(write(tmp_path / "crash", landing(bank=1.4)), tmp_path)
    assert (crashed["verdict"]["level"], crashed["ground_faults"]) == ("failed", [])


def test_an_axis_that_learned_nothing_says_why(tmp_path):
    config = tmp_path / "standby.yaml"
    config.write_text("controller_node:\n  ros__parameters:\n    mode: standby\n")
    record(tmp_path / "bag", scenario="noisy", duration=2, config=str(config))
    found = analyze(tmp_path / "bag", tmp_path)
    assert not found["verdict"]["headline"].startswith("Nothing went wrong")
    why = "Lateral learned nothing in flight: the controller was in standby"
    assert why in texts(found, "flight")


def test_a_quiet_flight_that_measured_nothing_is_not_plainly_good(tmp_path):
    flight = RoughFlight("fixed", probe=0.0).fly(4000)
    contents = only(flight.contents, "state")[-1200:]  # the first upset has died away
    found = analyze(write(tmp_path / "bag", contents), tmp_path)
    assert found["verdict"]["headline"] == "Nothing went wrong, but nothing was learned"
    assert found["verdict"]["gains"] == "No gain is cleared"
    assert "Lateral, not cleared: too little excitation" in texts(found, "gains")


def test_a_flown_gain_with_too_little_margin_is_named(tmp_path):
    record(tmp_path / "bag", scenario="delayed", learner="paper", duration=20)
    found = analyze(tmp_path / "bag", tmp_path)
    assert "of phase margin, where 45° are required" in texts(found, "flight")


@pytest.mark.parametrize(
    ("name", "mend", "seconds"),
    [("cuav_flight.tlog", "SRn_EXTRA1", 60), ("vtol.tlog", "SRn_EXTRA1", 85),
     ("f16.ulg", "logger_topics.txt", 5)],
)  # fmt: skip
def test_a_slow_log_shows_the_flight_and_says_what_to_log(shared, tmp_path, name, mend, seconds):
    found = analyze(shared / "data/logs" / name, tmp_path)
    assert found["duration_s"] == pytest.approx(seconds, rel=0.3)
    assert found["verdict"]["level"] != "failed"
    assert found["verdict"]["headline"] != "Nothing went wrong"
    assert mend in texts(found, "gains")
    assert not any(axis["measured"]["modes"] for axis in found["axes"].values())
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert page.count(mend) == texts(found, "gains").count(mend)
    for title in ("Airspeed and height", "Ground track", "Spectra", "Cost over time"):
        assert f'{{"title": "{title}"' in page


def test_an_absent_critic_is_not_drawn_as_zero(tmp_path):
    record(tmp_path / "bag", scenario="noisy", learner="fixed", duration=1)
    analyze(tmp_path / "bag", tmp_path)
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert '{"title": "Actor weights"' in page
    assert '{"title": "Critic weights"' not in page
    assert '{"title": "Bellman error"' not in page
    assert "never had a critic" in page


@pytest.mark.parametrize("name", ["arduplane_sim_piloted.BIN", "arduplane_sim_engaged.tlog"])
def test_the_modes_behind_real_firmware_are_the_gliders(shared, tmp_path, name):
    config = Path(__file__).parents[2] / "config/hardware.yaml"
    found = analyze(shared / "data/logs" / name, tmp_path, "--config", config)
    assert found["verdict"]["headline"] == "Nothing went wrong"
    glider = make_plant(settings.resolve("plant_node", {"model": "nonlinear"}))
    for index, axis in enumerate(found["axes"].values()):
        poles = true_poles(glider, index)
        truths = {true_name(pole, poles): pole for pole in poles}
        assert {mode["name"] for mode in axis["measured"]["modes"]} == truths.keys()
        for mode in axis["measured"]["modes"]:
            pole = truths[mode["name"]]
            figures = {"growth_per_s": pole.real}
            if pole.imag:
                figures |= {"frequency_rad_s": abs(pole), "damping": -pole.real / abs(pole)}
            for key, truth in figures.items():
                assert abs(mode[key]["value"] - truth) <= mode[key]["error"], (mode, key)
            assert pole.real <= mode["most_growth_per_s"], mode
