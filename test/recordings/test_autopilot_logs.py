"""ArduPilot's .BIN and .tlog and PX4's .ulg: signals, clocks, senders and damage."""

import json
import re
import struct
from collections import Counter

import numpy as np
import pytest
from log_kit import BOOT, TIMES, assert_true, dataflash, tlog, truth, ulog

from flexwing_control.cli.main import main
from flexwing_control.errors import InputError
from flexwing_control.recordings import log_file
from flexwing_control.recordings.flight_log import open_recording, read_flight

MOTION = ["attitude", "rates", "velocity"]
EVERYTHING = [*MOTION, "position", "height", "wind", "airspeed", "servos"]
WRITERS = {".BIN": dataflash, ".tlog": tlog, ".ulg": ulog}
FILLINGS = {
    "zeros": bytes(2000),
    "ones": b"\xff" * 2000,
    "noise": np.random.default_rng(0).bytes(2000),
}


@pytest.fixture(scope="module", params=WRITERS)
def written(request):
    return request.param, WRITERS[request.param]()


@pytest.fixture
def read(tmp_path):
    def read(data, suffix="", config=None):
        (path := tmp_path / f"flight{suffix}").write_bytes(data)
        return read_flight(path, config=config)

    return read


def test_each_signal_is_true_at_its_own_stamps_whatever_the_file_is_named(written, read):
    log = read(written[1], ".dat")
    assert_true(log, [name for name in EVERYTHING if name != "airspeed"])
    assert_true(log, ["airspeed"], tolerance=0.1)  # MAVLink does not stamp it
    assert len(log.signals["rates"]) == len(TIMES)
    assert not log.warnings and not log.wind_doubt


def test_a_cut_log_loses_only_its_last_message(written, read):
    suffix, data = written
    log = read(data[: len(data) // 2 + 7], suffix)
    assert_true(log, MOTION)
    assert len(log.signals["rates"]) >= 0.45 * len(TIMES)
    assert 0 < log.bag.unreadable_bytes < 100
    assert f"is cut short: {log.bag.unreadable_bytes} of its" in log.assumptions[0]
    assert not log.warnings


@pytest.mark.parametrize("damage", FILLINGS)
def test_reading_goes_on_after_damage_and_says_how_much_was_lost(written, read, damage):
    filling = FILLINGS[damage]
    suffix, data = written
    middle = len(data) * 3 // 4
    log = read(data[:middle] + filling + data[middle + len(filling) :], suffix)
    assert_true(log, [*MOTION, "servos"])
    assert log.signals["rates"].stamp_ns[-1] == round((BOOT + TIMES[-1]) * 1e9)
    assert 2000 <= log.bag.unreadable_bytes < 2200
    assert f"is damaged: {log.bag.unreadable_bytes} of its {len(data)} bytes" in log.warnings[0]


def test_any_damage_gives_finite_signals_or_a_plain_error(written, read):
    suffix, data = written
    random, outcomes = np.random.default_rng(1), Counter()
    for _ in range(40):
        spoilt = np.frombuffer(data, np.uint8).copy()
        reach = random.choice([1500, len(data)])  # the definitions come first
        spoilt[random.integers(0, reach, 10)] = random.integers(0, 256, 10)
        try:
            signals = read(spoilt.tobytes(), suffix).signals.values()
        except InputError:
            outcomes["refused"] += 1
        else:
            outcomes["read"] += 1
            assert all(np.isfinite(it.values).all() and len(it) for it in signals)
    assert outcomes["read"] >= 20


@pytest.mark.parametrize("suffix", WRITERS)
def test_what_is_no_log_is_refused(suffix, read, tmp_path):
    for data in (b"", b"\xa3", b"ULog\x01\x12\x35", b"\xfe\xa3\x95" * 1000):
        with pytest.raises(InputError, match="flight"):
            read(data, suffix)
    with (path := tmp_path / f"huge{suffix}").open("wb") as file:
        file.truncate(log_file.MAX_LOG + 2**20)
    with pytest.raises(InputError, match="1025 MiB is over the limit of 1024 MiB"):
        read_flight(path)


def test_a_file_that_turns_to_noise_is_given_up(written, read, monkeypatch):
    monkeypatch.setattr(log_file, "FREE_SEARCHES", 10)
    suffix, data = written
    noise = b"\xa3\x95\xf0\xfeD" * 20_000
    assert read(data + noise + data, suffix).bag.unreadable_bytes >= len(noise) + len(data)


@pytest.mark.parametrize(
    ("data", "advice"),
    [
        (lambda: dataflash(without=["IMU"]), r"lacks rates; set bit 7 \(IMU\) of LOG_BITMASK"),
        (lambda: dataflash(without=["XKF1"]), "lacks velocity; .* EK3_LOG_LEVEL to 0"),
        (lambda: tlog({"SR0_POSITION": 0}, ["LOCAL_POSITION_NED"]), "set SRn_POSITION to 50"),
        (lambda: tlog({"MAV1_EXTRA1": 0}, ["ATTITUDE"]), "set MAVn_EXTRA1 to 50"),
        (lambda: tlog(without=["ATTITUDE"], px4=True), "mavlink stream -d DEVICE -s ATTITUDE"),
        (
            lambda: ulog(without=["vehicle_local_position", "vehicle_odometry"]),
            "logger_topics.txt.*`vehicle_local_position 20`",
        ),
    ],
)
def test_a_missing_signal_is_named_with_what_to_set(read, data, advice):
    with pytest.raises(InputError, match=advice):
        read(data())


def test_the_signals_of_a_bin_keep_their_own_rates_and_advice(read):
    signals = read(dataflash()).signals
    assert [signals[name].rate for name in MOTION] == pytest.approx([25, 50, 25])
    assert "bit 0 (Fast Attitude)" in signals["attitude"].rate_mend
    assert "bit 13 (RC Input-Output)" in signals["servos"].rate_mend


def test_a_core_uses_the_imu_that_the_mask_gives_it(read):
    data = re.sub(rb"(?s)(\xa3\x95\x02.{8})\x01", lambda it: it[1] + b"\x02", dataflash())
    with pytest.raises(InputError, match="lacks rates"):
        read(data)
    masked = dataflash({"EK3_IMU_MASK": 0b101}, times=[])
    assert_true(read(masked + data), ["rates"])


def test_a_bin_from_before_instances_were_numbered(read):
    """Its second core is NKF6 and its second gyro IMU2, and RCOU's columns are named Ch."""
    kinds = {
        "ATT": "Roll,Pitch,Yaw", "IMU": "GyrX,GyrY,GyrZ", "IMU2": "GyrX,GyrY,GyrZ", "NKF4": "PI",
        "NKF1": "VN,VE,VD,PN,PE,PD", "NKF6": "VN,VE,VD,PN,PE,PD", "RCOU": "Ch1,Ch2",
    }  # fmt: skip
    parts = []
    for kind, (name, columns) in enumerate(kinds.items()):
        count = columns.count(",") + 1
        texts = (it.encode() for it in (name, "I" + "f" * count, f"TimeMS,{columns}"))
        parts.append(b"\xa3\x95\x80" + struct.pack("<BB4s16s64s", kind, 7 + 4 * count, *texts))
    for time in TIMES:
        now = {name: values[0] for name, values in truth(time).items()}
        pulses = 1500 + 1500 / np.pi * now["servos"][::-1]
        rows = [np.degrees(now["attitude"]), [0] * 3, now["rates"], [1], [0] * 6]
        for kind, row in enumerate([*rows, [*now["velocity"], 0, 0, 0], pulses]):
            values = struct.pack(f"<I{len(row)}f", round(1000 * (BOOT + time)), *row)
            parts.append(b"\xa3\x95" + bytes([kind]) + values)
    assert_true(read(b"".join(parts)), [*MOTION, "servos"])


@pytest.mark.parametrize("write", [dataflash, tlog])
def test_time_runs_on_through_a_restart(read, write):
    log = read(write(times=TIMES + 30) + write(times=TIMES))
    assert "restarts of the autopilot, over which time runs on: 1" in log.assumptions
    second = log.signals["attitude"].stamp_ns[len(log.signals["attitude"]) // 2]
    for name, signal in log.signals.items():
        assert (np.diff(signal.stamp_ns) > 0).all(), name
        rows = signal.stamp_ns >= second
        log.signals[name] = type(signal)("", signal.stamp_ns[rows], signal.values[rows])
    assert_true(log, [*MOTION, "servos"], second / 1e9)
    assert len(log.signals["rates"]) == len(TIMES)


def test_a_tlogs_servos_are_placed_after_their_clock_wraps(read):
    boot = 2**32 / 1e6 - 2.000296
    assert_true(read(tlog(boot=boot, old=True)), [*MOTION, "servos"], boot)


def test_messages_that_came_by_two_radios_are_taken_once(read):
    log = read(tlog(times=np.concatenate([TIMES[:150], TIMES[40:42], TIMES[120:]])))
    assert_true(log, [*MOTION, "servos"])
    assert len(log.signals["attitude"]) == len(TIMES)
    assert not log.warnings


def test_a_gimbal_or_a_tracking_antenna_is_not_the_vehicle(read):
    others = tlog(boot=7, system=3, component=154) + tlog(boot=9, system=2, type=5)
    log = read(others + tlog(system=3))
    assert_true(log, MOTION)
    assert "the flight is that of vehicle 3, component 1" in log.assumptions


def test_one_of_two_aircraft_must_be_chosen(read, tmp_path):
    data = tlog(boot=7) + tlog(system=2)
    with pytest.raises(InputError, match=r"holds vehicles 1, 2; choose one as .* vehicle_id"):
        read(data)
    (config := tmp_path / "id.yaml").write_text("mavlink_node: {ros__parameters: {vehicle_id: 2}}")
    assert_true(read(data, config=str(config)), MOTION)


def test_arduplanes_pitch_trim_is_added_back_to_a_tlogs_pitch(read):
    plain, trimmed = (read(tlog(it)).signals["attitude"] for it in ({}, {"PTCH_TRIM_DEG": 3}))
    assert np.degrees(trimmed.values - plain.values).mean(axis=0) == pytest.approx([0, 3, 0])


def test_without_the_autopilots_wind_the_pitot_gives_one_and_without_both_there_is_doubt(read):
    log = read(dataflash(without=["XKF2"]))
    assert "taken from airspeed and heading" in log.assumptions[0]
    log = read(dataflash(without=["XKF2", "ARSP"]))
    assert "wind" not in log.signals and "fit a pitot tube" in log.wind_doubt


def test_topics_count_what_pymavlink_and_pyulog_count(shared, capsys):
    from pymavlink import DFReader, mavutil
    from pyulog import ULog

    def ours(name):
        capsys.readouterr()
        assert main(["topics", str(logs / name), "--json"]) == 0
        return json.loads(capsys.readouterr().out)["topics"]

    logs = shared / "data" / "logs"
    datasets = ULog(str(logs / "f16.ulg")).data_list
    assert sorted(ours("f16.ulg").values()) == sorted(len(it.data["timestamp"]) for it in datasets)
    link = mavutil.mavlink_connection(str(logs / "vtol.tlog"))
    assert sum(ours("vtol.tlog").values()) == sum(1 for _ in iter(link.recv_msg, None))
    link.close()
    with DFReader.DFReader_binary(str(logs / "arduplane_sim_piloted.BIN")) as reader:
        theirs = {it.name: reader.counts[kind] for kind, it in reader.formats.items()}
    counts = ours("arduplane_sim_piloted.BIN")
    # It also counts the last message, which is cut.
    assert sum(abs(count - counts.get(name, 0)) for name, count in theirs.items()) <= 1


def test_the_piloted_bin_agrees_with_the_simulators_truth(shared):
    path = shared / "data" / "logs" / "arduplane_sim_piloted.BIN"
    log, true = read_flight(path), open_recording(path).table("SIM")
    attitude = log.signals["attitude"]
    for column, name in enumerate(("Roll", "Pitch")):
        expected = np.interp(attitude.stamp_ns, true["stamp_ns"], np.radians(true[name]))
        assert np.median(abs(attitude.values[:, column] - expected)) < 0.01
    assert np.median(log.signals["wind"].values, axis=0) == pytest.approx([-2, 3, 0], abs=0.6)


@pytest.mark.parametrize(
    ("name", "rates"),
    [
        ("logs/arduplane_sim_engaged.tlog", [100, 100, 100, 100]),
        ("logs/arduplane_sim_piloted.BIN", [25, 50, 25, 25]),
        ("logs/cuav_flight.tlog", [1.9, 1.9, 1.9, 0.95]),
        ("logs/vtol.tlog", [4.5, 4.5, 4.1, 4.1]),
        ("logs/f16.ulg", [20, 50, 10, 10]),
    ],
)
def test_the_public_logs_give_their_signals_and_what_would_log_them_faster(shared, name, rates):
    log = read_flight(shared / "data" / name)
    signals = [log.signals[it] for it in (*MOTION, "servos")]
    assert [it.rate for it in signals] == pytest.approx(rates, rel=0.05)
    assert all(it.rate_mend for it in signals)
    assert not log.warnings


def test_the_public_quadrotors_damage_restart_and_motors_are_told(shared):
    log = read_flight(shared / "data" / "tlog" / "flight.tlog")
    assert "is damaged" in log.warnings[0] and "is a quadrotor" in log.warnings[1]
    assert "servos" not in log.signals
    assert (np.diff(log.signals["attitude"].stamp_ns) > 0).all()
