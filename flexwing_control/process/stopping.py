"""Turns every request to stop into an entry in a list, so that a flight can be ended in order."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager

from flexwing_control.process.launcher import stop_with_launcher
from flexwing_control.process.output import relayed_stderr

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT)


def catch_stop_signals() -> list[int]:
    """Return a list that grows with each stop signal. The launcher's death counts as one."""
    caught: list[int] = []
    for number in STOP_SIGNALS:
        is_under_nohup = number == signal.SIGHUP and signal.getsignal(number) == signal.SIG_IGN
        if not is_under_nohup:
            signal.signal(number, lambda received, _: caught.append(received))
    stop_with_launcher()
    return caught


def ignore_stop_signals() -> None:
    """For a process that is exiting. Launchers and shells repeat the terminal's signals."""
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)


@contextmanager
def stop_signals() -> Iterator[list[int]]:
    """Catch them while a command flies, and keep standard error from delaying its answer."""
    previous = {number: signal.getsignal(number) for number in STOP_SIGNALS}
    try:
        caught = catch_stop_signals()
        with relayed_stderr():
            yield caught
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
