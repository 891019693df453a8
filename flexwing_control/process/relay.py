"""The program that copies a process's output to where it was going, and blocks in its stead.

It is run by path, with the standard library alone, and ends when its input does.
"""

import os
import select
import signal

CHUNK = 65536  # bytes


def main() -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # systemd signals us too, before the last words
    while data := os.read(0, CHUNK):
        _write(data)


def _write(data: bytes) -> None:
    while data:
        try:
            data = data[os.write(1, data) :]
        except BlockingIOError:
            select.select([], [1], [])
        except OSError:  # a closed pipe, a hung-up terminal, or a disk that is full for now
            return


if __name__ == "__main__":
    main()
