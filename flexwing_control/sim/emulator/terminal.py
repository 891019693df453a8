"""A pseudo-terminal that stands in for the autopilot's serial port."""

import contextlib
import os
import select
import tty
from pathlib import Path

from flexwing_control.errors import InputError


class PseudoTerminal:
    """Appears at ``path``, as a link to the real device, until it is closed."""

    def __init__(self, path: str) -> None:
        self._path = Path(path)
        if self._path.is_symlink() and os.readlink(path).startswith("/dev/pts/"):
            self._path.unlink()  # left by an emulator that was killed
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        try:
            self._path.symlink_to(os.ttyname(self._far))
        except OSError as error:
            self._close_ends()
            raise InputError(f"connection: cannot create {path}: {error.strerror}") from None

    def read(self, timeout: float) -> bytes:
        ready = select.select([self._near], [], [], timeout)[0]
        return os.read(self._near, 65536) if ready else b""

    def write(self, data: bytes) -> None:
        with contextlib.suppress(BlockingIOError):  # nobody is reading
            os.write(self._near, data)

    def close(self) -> None:
        self._path.unlink(missing_ok=True)
        self._close_ends()

    def _close_ends(self) -> None:
        os.close(self._near)
        os.close(self._far)
