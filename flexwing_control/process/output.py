"""Keeps standard output and error from blocking or ending a process.

C++ libraries write to the descriptors directly, and rclpy's logger holds the GIL as it does. So
each descriptor is replaced by a non-blocking pipe of our own, and what does not fit is dropped.
The inherited one cannot be made non-blocking, because other processes share that flag.

A process empties the pipe, not a thread: it takes no GIL or real-time priority from the control
loop, and it outlives a crash to pass on the reason.
"""

import atexit
import ctypes
import io
import os
import select
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, suppress
from functools import cache
from typing import Any, TextIO

from flexwing_control.process import relay

STDOUT, STDERR = 1, 2
FLUSH_TIMEOUT = 1.0  # s to wait for a relay, which otherwise finishes when its reader wakes


@cache
def relay_output() -> None:
    """Relay standard output and error for the rest of this process's life."""
    _open_closed_descriptors()
    sys.stdout, sys.stderr = _lossy_text(STDOUT), _lossy_text(STDERR)
    # One pipe for one destination, so that the lines stay in order.
    is_shared = os.path.sameopenfile(STDOUT, STDERR)
    for descriptors in [[STDOUT, STDERR]] if is_shared else [[STDOUT], [STDERR]]:
        relaying = _start_relay(descriptors)
        atexit.register(_end_relay, relaying, descriptors, os.open(os.devnull, os.O_WRONLY))


@contextmanager
def relayed_stderr() -> Iterator[None]:
    """For a command, whose standard output is its result and must not be dropped."""
    _open_closed_descriptors()
    with redirect_stderr(_lossy_text(STDERR)):
        original = os.dup(STDERR)
        relaying = _start_relay([STDERR])
        try:
            yield
        finally:
            _end_relay(relaying, [STDERR], original)


def discard_lost_output() -> bool:
    """Send to nowhere what has lost its reader, or exit would flush it and fail. Say if any has."""
    poller = select.poll()
    for descriptor in (STDOUT, STDERR):
        poller.register(descriptor, select.POLLHUP | select.POLLERR)
    lost = poller.poll(0)
    for descriptor, _ in lost:
        os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
    return bool(lost)


class _LossyFile(io.FileIO):
    """Python's own streams raise when a non-blocking pipe is full."""

    def __init__(self, descriptor: int) -> None:
        super().__init__(descriptor, "w", closefd=False)
        self._leads_to_terminal = os.isatty(descriptor)

    def isatty(self) -> bool:
        return self._leads_to_terminal

    def write(self, data: Any) -> int:
        with suppress(OSError):
            super().write(data)
        return len(data)


def _lossy_text(descriptor: int) -> TextIO:
    file = _LossyFile(descriptor)
    return io.TextIOWrapper(file, errors="backslashreplace", line_buffering=True)


def _open_closed_descriptors() -> None:
    """Otherwise a pipe, or the autopilot's port, would be given one of their numbers."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= STDERR:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)


def _start_relay(descriptors: Sequence[int]) -> "subprocess.Popen[bytes]":
    if STDERR in descriptors and os.isatty(STDERR):
        os.environ.setdefault("RCUTILS_COLORIZED_OUTPUT", "1")  # ROS will see only a pipe
    reading, writing = os.pipe()
    relaying = subprocess.Popen(
        [sys.executable, "-I", "-S", relay.__file__],
        stdin=reading,
        stdout=descriptors[0],
        stderr=subprocess.DEVNULL,
        start_new_session=True,  # out of reach of the terminal's signals
    )
    os.set_blocking(writing, False)
    for descriptor in descriptors:
        os.dup2(writing, descriptor)
    os.close(reading)
    os.close(writing)
    return relaying


def _end_relay(
    relaying: "subprocess.Popen[bytes]", descriptors: Sequence[int], successor: int
) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(getattr(stream, "buffer", None), _LossyFile):
            stream.flush()
    ctypes.CDLL(None).fflush(None)
    for descriptor in descriptors:
        os.dup2(successor, descriptor)
    os.close(successor)
    with suppress(subprocess.TimeoutExpired):
        relaying.wait(FLUSH_TIMEOUT)
