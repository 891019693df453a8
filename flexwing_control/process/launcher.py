"""Stops a process when its launcher dies. ``ros2 launch`` and ``ros2 run`` leave theirs flying.

A parent is not always a launcher: a shell may start a node and exit, and mean it to run on.
"""

import os
import select
import signal
import threading
import time
from contextlib import suppress
from functools import cache
from itertools import pairwise
from pathlib import Path

LAUNCHER_VARIABLE = "FLEXWING_LAUNCHER_PID"
POLL_PERIOD = 0.1  # s


def launcher_environment() -> dict[str, str]:
    """Return what ties a child to this process, even if we die before the child can look."""
    return {LAUNCHER_VARIABLE: str(os.getpid())}


@cache
def stop_with_launcher() -> None:
    """Send this process SIGTERM once its launcher has gone, if it has one."""
    named = os.environ.pop(LAUNCHER_VARIABLE, "")
    if launcher := int(named) if named.isdecimal() else _ros2_parent():
        threading.Thread(target=_stop_after, args=[launcher], name="launcher", daemon=True).start()


def _ros2_parent() -> int | None:
    parent = os.getppid()
    try:
        words = Path(f"/proc/{parent}/cmdline").read_bytes().split(b"\0")
        is_detached = os.getsid(parent) != os.getsid(0)
    except OSError:
        return None
    is_ros2 = any(
        os.path.basename(program) == b"ros2" and verb in (b"run", b"launch")
        for program, verb in pairwise(words[:4])  # after the interpreter, and any flag of its own
    )
    return parent if is_ros2 and not is_detached else None


def _stop_after(launcher: int) -> None:
    with suppress(ProcessLookupError):
        _wait_for_exit(launcher)
    os.kill(os.getpid(), signal.SIGTERM)


def _wait_for_exit(pid: int) -> None:
    try:
        process = os.pidfd_open(pid)
    except (AttributeError, OSError):  # not Linux 5.3 or later, or already gone
        while True:
            with suppress(PermissionError):  # alive, under another user
                os.kill(pid, 0)
            time.sleep(POLL_PERIOD)
    select.select([process], [], [])
