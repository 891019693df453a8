"""Tables of named columns, as people and spreadsheets save them."""

import numpy as np
import pytest
from log_kit import TIMES, TRAVEL, assert_true, link_config, truth

from flexwing_control.errors import InputError
from flexwing_control.recordings.flight_log import open_recording, read_flight
from flexwing_control.recordings.series import COMMAND, HAS_BAR, STATE
from flexwing_control.recordings.spreadsheet import csv_file

START = 1000.0  # s in the time column
MOTION = ("attitude", "rates", "velocity")
SI = "time_s,roll,pitch,yaw,p,q,r,vn,ve,vd,bar_pitch,bar_roll"
OURS = "bag,time_s,u,w,q,theta,v,p,r,phi,psi,bar_pitch,bar_roll,command_pitch,command_roll"


def table(headings=SI, time=1.0, angle=1.0, speed=1.0, bar=lambda angles: angles):
    """The arguments scale the numbers from SI."""
    true = truth(TIMES)
    turning = angle * np.hstack([true["attitude"], true["rates"]])
    columns = [time * (START + TIMES), turning, speed * true["velocity"], bar(true["servos"])]
    rows = (",".join(f"{value:.10g}" for value in row) for row in np.column_stack(columns))
    return "\n".join([headings, *rows, ""])


def read(folder, contents, mapping=None, config=None):
    path = folder / "flight.csv"
    path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
    return read_flight(path, mapping, config)


def with_line(text, number, change):
    lines = text.split("\n")
    lines[number - 1] = change(lines[number - 1])
    return "\n".join(lines)


@pytest.fixture(autouse=True)
def short_batches(monkeypatch):
    """So that these short tables are read both ways: cell by cell, and in plain blocks."""
    monkeypatch.setattr(csv_file, "ROWS_AT_ONCE", 16)


SAVED = {
    "plain": lambda text: text,
    "excel": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "unicode text": lambda text: text.replace(",", "\t").encode("utf-16"),
    "unmarked utf-16": lambda text: text.encode("utf-16-le"),
    "german": lambda text: "sep=;\n" + text.replace(",", ";").replace(".", ","),
    "old mac": lambda text: text.replace("\n", "\r"),
    "quoted": lambda text: '"' + text.strip().replace(",", '","').replace("\n", '"\n"') + '"',
    "titled": lambda text: f"Flug über Thun,,\n\n{text},,,\n".encode("cp1252"),
    "typeset minus": lambda text: text.replace(",-", ",\N{MINUS SIGN}"),
    "pasted twice": lambda text: with_line(text, 50, lambda line: f"{SI}\n{line}"),
    "sorted backward": lambda text: "\n".join([SI, *text.split("\n")[:0:-1]]),
}


@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_gives_the_same_flight(tmp_path, form):
    log = read(tmp_path, SAVED[form](table()))
    assert_true(log, [*MOTION, "servos"], START, 1e-6)
    assert {len(signal) for signal in log.signals.values()} == {len(TIMES)}
    assert log.bar_is_measured
    assert not log.warnings


def test_a_time_in_minutes_is_read_if_its_heading_says_so(tmp_path):
    log = read(tmp_path, table(SI.replace("time_s", "time (min)"), time=1 / 60))
    assert np.diff(log.signals["rates"].stamp_ns) / 1e9 == pytest.approx(np.diff(TIMES), abs=1e-5)


def test_a_time_that_may_count_the_rows_is_called_out(tmp_path):
    rows = [f"{n},{line.partition(',')[2]}" for n, line in enumerate(table().split()[1:])]
    log = read(tmp_path, "\n".join([SI.replace("time_s", "time"), *rows]))
    assert any("if it counts the rows" in it for it in log.warnings)


def test_units_come_from_the_headings_or_from_a_row_below_them(tmp_path):
    names = "Time,Roll,Pitch,Heading,Roll rate,Pitch rate,Yaw rate,VN,VE,VD,Bar pitch,Bar roll"
    units = "ms,°,°,°,°/s,°/s,°/s,km/h,km/h,km/h,deg,deg"
    bracketed = ",".join(map("{} ({})".format, names.split(","), units.split(",")))
    for headings in (bracketed, f"{names}\n{units}"):
        text = table(headings, 1000, 180 / np.pi, 3.6, np.degrees)
        assert_true(read(tmp_path, text.encode("cp1252")), [*MOTION, "servos"], START, 1e-6)


def test_angles_too_large_for_rad_are_degrees_and_that_is_said(tmp_path):
    log = read(tmp_path, table(angle=180 / np.pi))
    assert_true(log, MOTION, START, 1e-6)
    assert "roll, pitch, yaw in deg" in log.assumptions[0]
    assert "p, q, r in deg/s" in log.assumptions[0]


def test_pulses_are_calibrated(tmp_path):
    text = table(SI.replace("bar_", "pulse_"), bar=lambda angles: 1400 - 500 * angles / TRAVEL)
    config = link_config(tmp_path, centre=[1400, 1400], direction=[-1, -1])
    log = read(tmp_path, text, config=config)
    assert_true(log, ["servos"], START)
    assert not log.bar_is_measured


def test_an_empty_cell_is_a_value_that_was_not_logged(tmp_path):
    text = table()
    for number in range(2, len(TIMES) + 2, 2):
        text = with_line(text, number, lambda line: line.rsplit(",", 5)[0] + ",,,,,")
    log = read(tmp_path, text)
    assert_true(log, MOTION, START, 1e-6)
    assert [log.signals[name].rate for name in MOTION] == pytest.approx([50, 50, 25])
    assert not log.warnings


def test_damage_is_counted_and_placed(tmp_path):
    text = with_line(table(), 107, lambda line: "#REF!" + line[line.index(",") :] + ",stray")
    text = with_line(text, 159, lambda line: line.rsplit(",", 1)[0] + ",oops")
    log = read(tmp_path, text[:-60])
    assert_true(log, [*MOTION, "servos"], START, 1e-6)
    assert log.warnings == [
        "flight.csv: 2 of its 201 lines could not be read, from line 107",
        "cells that are not numbers: 1, such as 'oops' in line 159",
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table(SI.replace("time_s", "when")), "heading time_s"),
        (table(SI.replace("time_s", "time"), time=1000), "time is not in seconds"),
        (table(SI.replace("time_s", "time"), time=1 / 60), "time is not in seconds"),
        (table(bar=np.degrees), "bar_pitch is too large for rad"),
        (table(SI.replace("vn", "vn (furlongs)")), "unit of 'vn .furlongs.' is not known"),
        (table(SI.replace("vd", "ve")), "two columns are named 've'"),
        (table(SI.replace("vd", "sink")), "lacks velocity; name its columns vn, ve and vd"),
        (SI, "no row has a plain number"),
        ("", "it is empty"),
    ],
    ids=lambda value: value[-20:],
)
def test_what_is_ambiguous_is_refused_by_name(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_our_own_table_gives_states_and_commands_and_one_flight_is_chosen(tmp_path):
    rows = [
        f"{bag},{row / 100},{bag},2,3,4,5,6,7,8,9,,,0.1,-0.2" for bag in (1, 2) for row in (0, 1)
    ]
    text = "\n".join([OURS, *rows])
    with pytest.raises(InputError, match="holds 2 flights; choose one with --map state=NUMBER"):
        read(tmp_path, text)
    log = read(tmp_path, text, {"state": "2"})
    assert log.states.values[:, STATE].tolist() == [[2, 2, 3, 4, 5, 6, 7, 8, 9]] * 2
    assert log.commands.values[:, COMMAND].tolist() == [[0.1, -0.2]] * 2
    assert np.diff(log.states.stamp_ns) == 10**7
    assert not log.states.values[:, HAS_BAR].any()
    assert not log.from_odometry


def test_topics_say_what_each_column_is_taken_for(tmp_path):
    read(tmp_path, table(SI.replace("bar_roll", "volts").replace("yaw", "Heading [rad]")))
    recording = open_recording(tmp_path / "flight.csv")
    recording.list_topics()
    types = dict(recording.topics.keys())
    assert (types["Heading [rad]"], types["volts"]) == ("psi rad", "not used")


def test_a_workbook_is_told_from_a_table(tmp_path):
    (tmp_path / "flight.xlsx").write_bytes(b"PK\3\4")
    with pytest.raises(InputError, match="save its sheet as CSV"):
        read_flight(tmp_path / "flight.xlsx")
