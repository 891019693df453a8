"""Under a memory limit such as ``ulimit -v``, a command ends with one line and never hangs."""

import mmap
import os
import sys
from collections.abc import Callable
from contextlib import suppress

#: In bytes. With less room than this, a failure of any kind is put down to the limit: libraries
#: report it as a missing module, a thread that cannot start, or data that do not decompress.
LEAST_ROOM = 64 * 2**20
TRIAL_SECONDS = 5  # of CPU, several times what loading takes


def limit() -> int | None:
    """Return the process's own limit in bytes, if it has one."""
    if sys.platform == "win32":
        return None
    import resource

    limits = (resource.getrlimit(it)[0] for it in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return min((it for it in limits if it != resource.RLIM_INFINITY), default=None)


def is_short() -> bool:
    try:
        mmap.mmap(-1, LEAST_ROOM, access=mmap.ACCESS_COPY).close()
    except (OSError, MemoryError):
        return True
    return False


def shortage() -> str:
    cap = limit()
    where = f" under this process's limit of {cap // 2**20} MiB" if cap else ""
    return f"out of memory{where}; allow more, or give it less to work on"


def load_numerics(with_algebra: bool) -> None:
    """Under a limit, have BLAS take its working memory now, or raise MemoryError.

    When OpenBLAS cannot get that memory it exits, or tries again for ever. So a copy of this
    process tries first. BLAS keeps what it took, and every later shortage is an exception.
    """
    if limit() is None:
        return
    load = _load_algebra if with_algebra else _load_arrays
    if not _succeeds_in_a_copy(load):
        raise MemoryError
    load()


def _load_arrays() -> None:
    import numpy  # noqa: F401


def _load_algebra() -> None:
    import numpy as np
    from scipy.linalg import blas

    square = np.ones((256, 256))  # smaller ones are multiplied on the stack
    blas.dgemm(1.0, square @ square, square)


def _succeeds_in_a_copy(load: Callable[[], None]) -> bool:
    import resource

    if child := os.fork():
        return os.waitpid(child, 0)[1] == 0
    status = 1
    try:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
        with suppress(ValueError):  # there is a lower limit already
            resource.setrlimit(resource.RLIMIT_CPU, (TRIAL_SECONDS, TRIAL_SECONDS))
        with suppress(ModuleNotFoundError):  # which the process itself will then report
            load()
        status = 0
    finally:
        os._exit(status)
