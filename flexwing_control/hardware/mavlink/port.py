"""A serial port or UDP socket that never blocks, and opens again when it is lost."""

import contextlib
import os
import select
import socket
import time
from typing import Any

from flexwing_control.errors import InputError
from flexwing_control.settings.connection import Address, parse_connection

REOPEN_PERIOD = 0.5  # s
MOST_PEERS = 8
LONGEST_QUEUE = 512  # bytes waiting to leave a serial port
MOST_READS = 256  # at one time, so that a flood cannot starve the watchdogs
#: Below those that the system hands out. See ``_keep_own_port``.
OWN_PORTS = range(20000, 30000)


class Port:
    """The first opening must succeed, so that a misspelt device is named at once."""

    def __init__(self, connection: str) -> None:
        self.problem = ""  # why the port is closed
        self._address = parse_connection(connection)
        self._device: Any = None
        self._peers: dict[Any, None] = {}  # the most recently heard comes last
        self._reopen_at = 0.0
        try:
            self._device = _open(self._address)
        except (OSError, ValueError) as error:
            raise InputError(f"connection: cannot open {connection}: {_cause(error)}") from None

    def read(self, timeout: float) -> bytes:
        """Return what has arrived, waiting at most ``timeout`` seconds for the first byte."""
        data = bytearray()
        if self._device is None and not self._reopen():
            time.sleep(timeout)
        elif select.select([self._device], [], [], timeout)[0]:
            try:
                self._drain(data)
            except (BlockingIOError, ConnectionRefusedError):
                pass
            except OSError as error:
                self._lose(error)
        return bytes(data)

    def write(self, data: bytes) -> None:
        """Send now or not at all: a command that waited in a queue would be stale."""
        device = self._device
        if device is None:
            return
        with contextlib.suppress(OSError):  # a lost port shows on the next read
            if self._address.kind == "udpin":
                for peer in list(self._peers):
                    device.sendto(data, peer)
            elif self._address.kind == "udpout" or device.out_waiting < LONGEST_QUEUE:
                os.write(device.fileno(), data)

    def close(self) -> None:
        device, self._device = self._device, None
        if device is not None:
            device.close()

    def _drain(self, data: bytearray) -> None:
        if self._address.kind == "serial":
            data += os.read(self._device.fileno(), 65536)
            if not data:
                raise OSError("the device was unplugged")
            return
        for _ in range(MOST_READS):
            datagram, peer = self._device.recvfrom(65536)
            data += datagram
            self._note_peer(peer)

    def _note_peer(self, peer: Any) -> None:
        self._peers.pop(peer, None)
        self._peers[peer] = None
        if len(self._peers) > MOST_PEERS:
            del self._peers[next(iter(self._peers))]

    def _lose(self, error: Exception) -> None:
        self.problem = f"{self._address.place}: {_cause(error)}"
        self._reopen_at = time.monotonic() + REOPEN_PERIOD
        self.close()

    def _reopen(self) -> bool:
        if time.monotonic() >= self._reopen_at:
            try:
                self._device, self.problem = _open(self._address), ""
            except (OSError, ValueError) as error:
                self._lose(error)
        return self._device is not None


def _open(address: Address) -> Any:
    if address.kind == "serial":
        import serial

        # Exclusive, because two readers of one port would each get half of the bytes.
        return serial.Serial(address.place, address.number, timeout=0, exclusive=True)
    udp = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        if address.kind == "udpout":
            _keep_own_port(udp, address)
        attach = udp.bind if address.kind == "udpin" else udp.connect
        attach((address.place, address.number))
    except OSError:
        udp.close()
        raise
    udp.setblocking(False)
    return udp


def _keep_own_port(udp: socket.socket, address: Address) -> None:
    """Call from the same port each time: PX4 sends to its first client's until it is rebooted."""
    with contextlib.suppress(OSError):  # it is taken, and any other will do for a first client
        udp.bind(("", OWN_PORTS[(address.number + 1) % len(OWN_PORTS)]))


def _cause(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)
