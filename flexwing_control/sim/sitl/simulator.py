"""ArduPlane's simulator as a process, stepped one frame at a time through its ports."""

import json
import os
import select
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from flexwing_control.errors import InputError
from flexwing_control.sim.sitl import keeper, protocol

SHARE_NETWORK = "FLEXWING_SITL_SHARE_NETWORK"
LOOPBACK = "127.0.0.1"
#: Latitude, longitude, height (m) and heading of a launch from a hill. There is no ground.
HOME = "-35.363261,149.165230,500,0"
START_TIME = 1_750_000_000  # s since 1970, fixed so that a flight repeats
PATIENCE = 20.0  # s for a frame, which takes well under a millisecond
POLL_PERIOD = 0.1  # s
SERIAL_PORTS = 9
GROUND_PORT, LINK_PORT, GPS_PORT = 0, 2, 3  # USB, TELEM2 and the first GPS


class Interrupted(Exception):
    """The owner asked to stop while the firmware was being waited for."""


class SerialPort:
    """One of the firmware's serial ports, which it connects to us when it gets round to it."""

    def __init__(self, listener: socket.socket) -> None:
        listener.listen()
        listener.setblocking(False)
        self.device = f"tcpclient:{LOOPBACK}:{listener.getsockname()[1]}"
        self._listener = listener
        self._line: socket.socket | None = None

    def read(self) -> bytes:
        with suppress(BlockingIOError, ConnectionError):  # a death shows in the next frame
            if self._line is None:
                self._line, _ = self._listener.accept()
                self._line.setblocking(False)
                self._line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return self._line.recv(65536)
        return b""

    def write(self, data: bytes) -> None:
        if data and self._line is not None:
            with suppress(BlockingIOError, ConnectionError):
                self._line.send(data)

    def close(self) -> None:
        if self._line is not None:
            self._line.close()


class Simulator:
    """Call ``servos`` and ``advance`` in turn. Every failure is an InputError of one line.

    ``go_on`` is asked during any long wait, which ends in Interrupted if it disagrees.
    """

    def __init__(
        self,
        binary: Path,
        parameters: Mapping[str, float],
        frame_time: float,
        go_on: Callable[[], bool] = lambda: True,
    ) -> None:
        self._binary, self._frame_time, self._go_on = binary, frame_time, go_on
        self._frames = 0
        self._last_heard: int | None = None
        self._peer: Any = None
        with ExitStack() as stack:
            self._start(stack, parameters)
            self._opened = stack.pop_all()

    def close(self) -> None:
        self._opened.close()

    def servos(self) -> Sequence[int]:
        """Wait for the firmware to finish its frame, and return each output's pulse."""
        deadline = time.monotonic() + PATIENCE
        while time.monotonic() < deadline:
            ready, _, _ = select.select([self._physics, self._keeper], [], [], POLL_PERIOD)
            if self._keeper in ready:
                raise InputError(f"sitl: {self._binary} {self._obituary()}")
            if ready:
                packet, peer = self._physics.recvfrom(1024)
                servos = protocol.decode_servos(packet)
                if servos and servos.frame != self._last_heard:
                    if servos.frame < (self._last_heard or 0):
                        raise InputError(f"sitl: {self._binary} rebooted, which ends the flight")
                    self._last_heard, self._peer = servos.frame, peer
                    return servos.pulses
            elif not self._go_on():
                raise Interrupted
        if self._frames:
            raise InputError(f"sitl: {self._binary} has not answered for {PATIENCE:g} s")
        raise InputError(
            f"sitl: {self._binary} did not ask for physics within {PATIENCE:g} s; "
            "is it ArduPlane, built for the sitl board?"
        )

    def advance(self, motion: protocol.Motion) -> None:
        self._frames += 1
        packet = protocol.encode_motion(self._frames, self._frame_time, motion)
        self._physics.sendto(packet, self._peer)

    def set_channels(self, pulses: Sequence[int]) -> None:
        """Set what the receiver puts out, until the next call."""
        self._radio.sendto(protocol.encode_channels(pulses), (LOOPBACK, self._rc_port))

    def _start(self, stack: ExitStack, parameters: Mapping[str, float]) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="flexwing-sitl-"))
        stack.callback(shutil.rmtree, self.folder, ignore_errors=True)
        sockets = self._start_keeper(stack)
        for each in sockets:
            each.set_inheritable(False)
            each.bind((LOOPBACK, 0))
        self._physics, self._radio, ground, link = sockets
        self.ground_port, self.link_port = SerialPort(ground), SerialPort(link)
        stack.callback(self.ground_port.close)
        stack.callback(self.link_port.close)
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:  # for a shared network
            probe.bind((LOOPBACK, 0))
            self._rc_port = probe.getsockname()[1]
        while self._rc_port in (each.getsockname()[1] for each in sockets):
            self._rc_port -= 1
        lines = (f"{name},{value:.9g}\n" for name, value in parameters.items())
        (self.folder / "defaults.param").write_text("".join(lines))
        self._keeper.sendall(json.dumps(self._command()).encode() + b"\n")

    def _start_keeper(self, stack: ExitStack) -> list[socket.socket]:
        self._keeper, theirs = socket.socketpair()
        with theirs:
            process = subprocess.Popen(
                [sys.executable, "-I", keeper.__file__, str(theirs.fileno()), self.folder],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                start_new_session=True,  # out of reach of Ctrl-C, so that a flight ends in order
            )
        stack.callback(process.wait)
        stack.enter_context(self._keeper)
        stack.callback(self._keeper.shutdown, socket.SHUT_RDWR)  # a fork may hold a copy
        text, descriptors, _, _ = socket.recv_fds(self._keeper, 1024, len(keeper.SOCKET_KINDS))
        sockets = [stack.enter_context(socket.socket(fileno=each)) for each in descriptors]
        obstacle = json.loads(text) if text else "its keeper failed"
        if obstacle and not (sockets and os.environ.get(SHARE_NETWORK) == "1"):
            raise InputError(
                f"sitl: cannot give the firmware a network of its own ({obstacle}), so two of its "
                f"UDP ports would listen on every interface; set {SHARE_NETWORK}=1 to accept that"
            )
        return sockets

    def _command(self) -> list[str]:
        devices = dict.fromkeys(range(SERIAL_PORTS), "none") | {
            GROUND_PORT: self.ground_port.device,
            LINK_PORT: self.link_port.device,
            GPS_PORT: "GPS1",
        }
        options = {
            "model": f"JSON:{LOOPBACK}",
            "sim-port-out": self._physics.getsockname()[1],
            "rc-in-port": self._rc_port,
            "defaults": "defaults.param",
            "home": HOME,
            "start-time": START_TIME,
            **{f"serial{number}": device for number, device in devices.items()},
        }
        return [str(self._binary), *(f"--{name}={value}" for name, value in options.items())]

    def _obituary(self) -> str:
        news = json.loads(self._keeper.recv(1024) or "null")
        if isinstance(news, str):
            return f"cannot be run: {news}"
        if news is None:
            return "was stopped from outside"
        how = f"was killed by signal {-news}" if news < 0 else f"exited with status {news}"
        if self._frames:
            return how
        log = (self.folder / keeper.LOG).read_text(errors="replace").strip().splitlines()
        said = f", saying {log[-1]!r:.100}" if log else ""
        return f"{how} at once{said}; is it ArduPlane, built for the sitl board?"
