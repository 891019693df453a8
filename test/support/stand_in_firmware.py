"""Stands in for ArduPlane's simulator: the same options and packets, and no flight control.

It passes the sticks, or an override, to the servos, and reports the attitude that it is told.
It shares no code with the package, and reads the JSON as strictly as the firmware does.
"""

import json
import os
import re
import socket
import struct
import sys
import time
from pathlib import Path

OVERRIDE_TIME = 0.3  # s
REQUIRED = ("timestamp", "gyro", "accel_body", "position", "quaternion", "velocity", "airspeed")


def install(folder, **habits):
    """Return an executable stand-in. It writes what it was given to ``folder/given.json``.

    Its habits are ``name``, ``refusal`` (to arm), ``channels`` (16 or 32), ``stutters`` (sends each
    packet twice, and rubbish between), and a frame at which it ``dies``, ``hangs`` or ``reboots``.
    """
    path = Path(folder) / "arduplane"
    path.write_text(
        f"#!{sys.executable}\nimport sys\nsys.path.insert(0, {str(Path(__file__).parent)!r})\n"
        f"from stand_in_firmware import StandIn\nStandIn({str(folder)!r}, **{habits!r}).run()\n"
    )
    path.chmod(0o755)
    return path


def given(folder):
    path = Path(folder) / "given.json"
    return json.loads(path.read_text()) if path.exists() else None


def parse_motion(packet):
    _, line, _ = packet.decode().split("\n")
    json.loads(line)
    values = {}
    for key in REQUIRED:  # the firmware skips two characters after a key, and reads from there
        text = re.match(r"\[[^\]]*\]|-?[\d.]+", line[line.index(key) + len(key) + 2 :])[0]
        values[key] = json.loads(text)
    return values


class StandIn:
    def __init__(self, folder, name="ArduPlane V9.9.9", refusal="", channels=16, **habits):
        self.name, self.refusal, self.channels, self.habits = name, refusal, channels, habits
        self.options = options = dict(word[2:].split("=", 1) for word in sys.argv[1:])
        lines = Path(options["defaults"]).read_text().split()
        report = {
            "pid": os.getpid(),
            "folder": os.getcwd(),
            "interfaces": [name for _, name in socket.if_nameindex()],
            "options": options,
            "parameters": {line.split(",")[0]: float(line.split(",")[1]) for line in lines},
        }
        Path(folder, "given.tmp").write_text(json.dumps(report))
        Path(folder, "given.tmp").rename(Path(folder, "given.json"))
        self.clock_us, self.is_heard = 0, False
        self.sticks, self.override, self.overridden_at = [1500] * 16, [0, 0], -1.0

    def run(self):
        physics = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        physics.connect(("127.0.0.1", int(self.options["sim-port-out"])))
        radio = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        radio.bind(("127.0.0.1", int(self.options["rc-in-port"])))
        radio.setblocking(False)
        ports, last = None, 0.0
        for frame in range(sys.maxsize):
            if frame == self.habits.get("dies"):
                sys.exit("the stand-in gives up")
            if frame == self.habits.get("hangs"):
                time.sleep(3600)
            packet = self.servo_packet(0 if frame == self.habits.get("reboots") else frame)
            for each in (packet, b"?", packet) if self.habits.get("stutters") else (packet,):
                physics.send(each)
            motion = parse_motion(physics.recv(65000))
            self.clock_us = int(self.clock_us + (motion["timestamp"] - last) * 1e6)
            last = motion["timestamp"]
            if frame % 4 == 3:
                ports = ports or [Port(self.options[f"serial{number}"]) for number in (0, 2)]
                while pulses := attempt(radio.recv, 64):
                    self.sticks = list(struct.unpack("<16H", pulses))
                self.talk(*ports, motion)

    def servo_packet(self, frame):
        is_fresh = self.clock_us / 1e6 - self.overridden_at < OVERRIDE_TIME
        pairs = zip(self.override, self.sticks, strict=False)
        pulses = [link if link and is_fresh else pilot for link, pilot in pairs]
        pulses += [0] * (self.channels - 2)
        magic = {16: 18458, 32: 29569}[self.channels]
        return struct.pack(f"<HHI{self.channels}H", magic, 400, frame, *pulses)

    def talk(self, ground, link, motion):
        for message in ground.messages():
            command = getattr(message, "command", None)
            if command == ground.dialect.MAV_CMD_DO_SEND_BANNER:
                ground.mav.statustext_send(6, self.name.encode())
            elif command == ground.dialect.MAV_CMD_COMPONENT_ARM_DISARM and self.refusal:
                ground.mav.statustext_send(2, f"Arm: {self.refusal}".encode())
            elif command == ground.dialect.MAV_CMD_COMPONENT_ARM_DISARM:
                ground.mav.heartbeat_send(1, 3, ground.dialect.MAV_MODE_FLAG_SAFETY_ARMED, 0, 4)
        for message in link.messages():
            self.is_heard = True
            if message.get_type() == "RC_CHANNELS_OVERRIDE":
                self.override = [message.chan1_raw, message.chan2_raw]
                self.overridden_at = self.clock_us / 1e6
        if self.is_heard:
            link.mav.attitude_quaternion_send(
                self.clock_us // 1000, *motion["quaternion"], *motion["gyro"]
            )


class Port:
    def __init__(self, device):
        from pymavlink.dialects.v20 import ardupilotmega

        _, host, port = device.split(":")
        self._line = socket.create_connection((host, int(port)))
        self._line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._line.setblocking(False)
        self.write = self._line.send
        self.dialect, self.mav = ardupilotmega, ardupilotmega.MAVLink(self, 1, 1)

    def messages(self):
        data = attempt(self._line.recv, 65536)
        return (data and self.mav.parse_buffer(data)) or []


def attempt(read, size):
    try:
        return read(size)
    except BlockingIOError:
        return b""
