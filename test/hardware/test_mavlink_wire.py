"""Framing, signing, ports and the recorded flight."""

import socket
import statistics
import time
from contextlib import closing

import pytest
from hil_bench import UNUSED, Bench
from hypothesis import given
from hypothesis import settings as examples
from hypothesis import strategies as st
from pymavlink import mavutil

from flexwing_control import settings
from flexwing_control.errors import InputError
from flexwing_control.hardware.mavlink import health
from flexwing_control.hardware.mavlink.link import MavlinkLink
from flexwing_control.hardware.mavlink.port import Port
from flexwing_control.hardware.mavlink.wire import Codec, mavlink, read_key
from flexwing_control.launching.hardware_graph import loopback_pair
from flexwing_control.settings.connection import parse_connection
from flexwing_control.sim.emulator.first_client import FirstClientPort
from flexwing_control.sim.emulator.terminal import PseudoTerminal

KEY = bytes(range(32))


def attitudes(count, key=None):
    codec = Codec(1, 1, key)
    return [codec.encode(mavlink.MAVLink_attitude_message(n, *[0.5] * 6)) for n in range(count)]


def times(messages):
    return [message.time_boot_ms for message in messages]


@examples(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.binary(max_size=30), min_size=5, max_size=5), st.integers(1, 50))
def test_junk_between_frames_loses_none_however_the_bytes_are_split(junk, size):
    stream = b"".join(b"\xfd" + a + b for a, b in zip(junk, attitudes(5), strict=True)) + bytes(300)
    codec = Codec(255, 191)
    messages = [
        m for at in range(0, len(stream), size) for m in codec.decode(stream[at : at + size])
    ]
    assert times(messages) == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("key", [None, KEY])
def test_a_damaged_byte_anywhere_costs_only_its_own_frame(key):
    first, *rest = attitudes(10, key)
    for index in range(len(first)):
        damaged = bytearray(first)
        damaged[index] ^= 0xC0
        assert times(Codec(255, 191, key).decode(bytes(damaged) + b"".join(rest))) == [
            *range(1, 10)
        ]


def test_a_key_refuses_unsigned_wrongly_signed_and_repeated_frames():
    codec = Codec(255, 191, KEY)
    signed = attitudes(1, KEY)[0]
    assert not codec.decode(attitudes(1)[0] + attitudes(1, bytes(32))[0])
    assert times(codec.decode(signed + signed)) == [0]
    assert codec.bad_signatures == 3


def test_a_signed_link_flies_and_a_wrong_key_is_diagnosed_without_showing_it(tmp_path):
    ours, other = tmp_path / "ours", tmp_path / "other"
    ours.write_text(KEY.hex() + "\n")
    other.write_text("ab" * 32)
    bench = Bench(link={"signing_key_file": str(ours)})
    bench.run(1, bar=[0.0, 0.0])
    assert bench.autopilot.overridden
    assert KEY.hex() not in str([bench.link.settings, health.measurements(bench.link, bench.now)])

    bench = Bench(link={"signing_key_file": str(ours)}, link_only={"signing_key_file": str(other)})
    assert not bench.run(1, bar=[0.0, 0.0])
    assert "check signing_key_file" in bench.complaints()


def test_key_files(tmp_path):
    path = tmp_path / "key"
    with pytest.raises(InputError, match="cannot read"):
        read_key(str(path))
    for encoding in ("utf-8-sig", "utf-16"):
        path.write_text(KEY.hex().upper() + "\r\n", encoding=encoding)
        assert read_key(str(path)) == KEY
    path.write_text("my secret phrase")
    with pytest.raises(InputError, match="64 hexadecimal") as refusal:
        read_key(str(path))
    assert "secret phrase" not in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "address"),
    [
        ("/dev/ttyACM0", ("serial", "/dev/ttyACM0", 921600)),
        ("/dev/ttyS1:57600", ("serial", "/dev/ttyS1", 57600)),
        ("/dev/ttyS1,115200", ("serial", "/dev/ttyS1", 115200)),
        ("/dev/serial/by-path/usb-0:1:1.0", ("serial", "/dev/serial/by-path/usb-0:1:1.0", 921600)),
        ("udp:127.0.0.1:14550", ("udpin", "127.0.0.1", 14550)),
        ("udpout:localhost:14550", ("udpout", "localhost", 14550)),
    ],
)
def test_connections(text, address):
    assert parse_connection(text) == address


def test_udpout_calls_from_the_same_port_each_time_as_px4_needs():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as autopilot:
        autopilot.bind(("127.0.0.1", 0))
        autopilot.settimeout(10)
        connection = f"udpout:127.0.0.1:{autopilot.getsockname()[1]}"

        def caller(port):
            port.write(b"hello")
            return autopilot.recvfrom(16)[1]

        with closing(Port(connection)) as first, closing(Port(connection)) as rival:
            address = caller(first)
            assert caller(rival) != address
        with closing(Port(connection)) as restarted:
            assert caller(restarted) == address


def test_an_older_px4_answers_a_restarted_link_but_no_second_client():
    listening, calling = loopback_pair()
    with closing(FirstClientPort(listening)) as px4:

        def is_answered(port, patience=10):
            port.write(b"hello")
            assert px4.read(10) == b"hello"
            px4.write(b"here")
            return port.read(patience) == b"here"

        with closing(Port(calling)) as first, closing(Port(calling)) as second:
            assert is_answered(first)
            assert not is_answered(second, patience=0)
            assert first.read(10) == b"here"
        with closing(Port(calling)) as restarted:
            assert is_answered(restarted)


@pytest.mark.parametrize("text", ["", "tcp:127.0.0.1:5760", "udpin:14550", "udp:127.0.0.1:70000"])
def test_bad_connections(text):
    with pytest.raises(InputError, match=r"^connection: "):
        parse_connection(text)


def read_until(port, done):
    data, deadline = b"", time.monotonic() + 60
    while not done(data):
        assert time.monotonic() < deadline
        data += port.read(0.02)
    return data


def test_udp_answers_whoever_called_and_a_port_in_use_is_named():
    listening, calling = loopback_pair()
    caller = Port(calling)
    caller.write(b"nobody listens yet")
    assert caller.read(0) == b""
    listener = Port(listening)
    with pytest.raises(InputError, match="cannot open"):
        Port(listening)
    caller.write(b"ping")
    assert read_until(listener, bool) == b"ping"
    listener.write(b"pong")
    assert read_until(caller, bool) == b"pong"
    caller.close()
    listener.close()


def test_a_serial_port_that_is_unplugged_is_opened_again(tmp_path):
    path = str(tmp_path / "tty")
    with pytest.raises(InputError, match="cannot open"):
        Port(path)
    terminal = PseudoTerminal(path)
    port = Port(path)
    terminal.close()
    read_until(port, lambda _: port.problem)
    port.write(b"lost")

    terminal = PseudoTerminal(path)
    read_until(port, lambda _: not port.problem)
    terminal.write(bytes(range(256)))
    assert read_until(port, lambda data: len(data) >= 256) == bytes(range(256))
    port.close()
    terminal.close()


def test_the_emulator_does_not_replace_a_file_with_its_terminal(tmp_path):
    (tmp_path / "notes").write_text("kept")
    with pytest.raises(InputError, match="cannot create"):
        PseudoTerminal(str(tmp_path / "notes"))
    assert (tmp_path / "notes").read_text() == "kept"


def test_the_recorded_flight_gives_pymavlinks_attitudes_and_is_too_slow(shared):
    path = shared / "data/tlog/flight.tlog"
    log = mavutil.mavlink_connection(str(path))
    fields = ("time_boot_ms", "roll", "pitch", "yaw", "rollspeed", "pitchspeed", "yawspeed")
    expected, ends = [], []
    while message := log.recv_match(type=["ATTITUDE", "HEARTBEAT"]):
        if message.get_type() == "ATTITUDE":
            expected.append([getattr(message, field) for field in fields])
        if message.get_type() == "HEARTBEAT":
            ends.append((log.f.tell(), message._timestamp))
    log.close()

    link = MavlinkLink(settings.resolve("mavlink_node", UNUSED), write=lambda _: None)
    heard, verdicts = [], []

    def listen(_, message):
        if message.get_type() == "ATTITUDE":
            heard.append([getattr(message, field) for field in fields])

    link.listener = listen
    data, start = path.read_bytes(), 0
    for end, now in ends:  # the log's own time stamps go in too, as so many corrupt bytes
        link.receive(now, data[start:end])
        verdicts += [f.text for f in health.diagnose(link, now) if f.subject == "ATTITUDE"]
        start = end
    link.receive(now, data[start:])

    assert len(expected) > 100
    assert heard == expected
    assert link.vehicle.others
    assert all("too slow to fly on" in verdict for verdict in verdicts)
    rates = [float(verdict.split()[3]) for verdict in verdicts]
    assert 2 <= statistics.median(rates) <= 3  # 2 Hz over the whole log, which has silences
    assert link.vehicle.autopilot is None  # a quadrotor, so its servos would never be taken
