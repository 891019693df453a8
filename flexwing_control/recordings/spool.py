"""Keeps a long recording's arrays in temporary files, so that memory need not grow with it.

They are still ordinary arrays. The system reads in the pages that are used, and would keep them
all for as long as it had room, so a thread hands them back.
"""

import atexit
import ctypes
import errno
import mmap
import os
import sys
import threading
import weakref
from functools import cache
from tempfile import TemporaryFile, gettempdir
from typing import IO, Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from flexwing_control.errors import InputError
from flexwing_control.recordings.bag.limits import MEBIBYTE

LARGEST_IN_MEMORY = 16 * MEBIBYTE
MOST_RESIDENT = 32 * MEBIBYTE  # of all the files together
CHECK_PERIOD = 0.005  # s
_BLOCK = 4 * MEBIBYTE
_M_MMAP_THRESHOLD = -3
_IS_LINUX = sys.platform == "linux"

_Array = TypeVar("_Array", bound=NDArray[Any])
_mappings: list[weakref.ref[mmap.mmap]] = []


class Spool:
    """Gathers rows whose number is not known in advance."""

    def __init__(self, width: int, dtype: DTypeLike = np.float64) -> None:
        self._row = np.dtype((dtype, (width,)))
        self._latest = bytearray()
        self._file: IO[bytes] | None = None

    def add(self, rows: NDArray[Any]) -> None:
        self._latest += rows.astype(self._row.base, copy=False).tobytes()
        if len(self._latest) > (_BLOCK if self._file else LARGEST_IN_MEMORY):
            self._write()

    def finish(self) -> NDArray[Any]:
        """Return the rows, and start afresh. On disk, each column lies in one piece."""
        if not self._file:
            latest, self._latest = self._latest, bytearray()
            return np.frombuffer(latest, self._row)
        self._write()
        with self._file as file:
            self._file = None
            rows = _on_disk((file.tell() // self._row.itemsize, *self._row.shape), self._row.base)
            file.seek(0)
            step = _BLOCK // self._row.itemsize
            for start in range(0, len(rows), step):
                block = file.read(step * self._row.itemsize)
                rows[start : start + step] = np.frombuffer(block, self._row)
        return rows

    def _write(self) -> None:
        try:
            if not self._file:
                self._file = TemporaryFile()  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            self._file.write(self._latest)
            self._file.flush()
        except OSError as error:
            raise _no_room(error) from None
        self._latest = bytearray()


def set_aside(array: _Array) -> _Array:
    """Return a small array as it is, and a large one as a copy on disk."""
    if array.nbytes <= LARGEST_IN_MEMORY:
        return array
    copy: Any = _on_disk(array.shape, array.dtype)
    copy[...] = array
    return copy  # type: ignore[no-any-return]


def blank(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """Return zeros, on disk if they are many."""
    is_small = np.prod(shape) * np.dtype(dtype).itemsize <= LARGEST_IN_MEMORY
    return np.zeros(shape, dtype) if is_small else _on_disk(shape, np.dtype(dtype))


def _on_disk(shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
    size = int(np.prod(shape)) * dtype.itemsize
    try:
        with TemporaryFile() as file:
            file.truncate(size)
            if _IS_LINUX:  # a full disk is then an error here, and no bus error at a later write
                os.posix_fallocate(file.fileno(), 0, size)
            mapping = mmap.mmap(file.fileno(), size)
    except OSError as error:
        raise _no_room(error) from None
    _mappings.append(weakref.ref(mapping))
    if _IS_LINUX:
        _start_handing_back()
    return np.ndarray(shape, dtype, mapping, order="F")


def _no_room(error: OSError) -> Exception:
    if error.errno == errno.ENOMEM:
        return MemoryError()
    return InputError(
        f"a long recording needs room in {gettempdir()}: {error.strerror}; set TMPDIR"
    )


@cache
def _start_handing_back() -> None:
    # Left to itself, glibc keeps freed blocks of up to 32 MiB, which is ten hours of one column.
    if set_option := getattr(ctypes.CDLL(None), "mallopt", None):
        set_option(_M_MMAP_THRESHOLD, _BLOCK)
    ending = threading.Event()
    thread = threading.Thread(target=_hand_back_pages, args=[ending], name="spool", daemon=True)
    try:
        thread.start()
    except RuntimeError:  # there is no room for its stack
        raise MemoryError from None
    # To end a thread that outlives Python, glibc loads a library, and aborts if it has no room.
    atexit.register(thread.join)
    atexit.register(ending.set)  # runs first


def _hand_back_pages(ending: threading.Event) -> None:
    """What was written to a page stays in the file."""
    with open("/proc/self/statm", "rb", buffering=0) as status:
        least = 2**62
        while not ending.wait(CHECK_PERIOD):
            resident = int(os.pread(status.fileno(), 128, 0).split()[2]) * mmap.PAGESIZE
            if resident - (least := min(least, resident)) > MOST_RESIDENT:
                _drop_pages()
                least = 2**62


def _drop_pages() -> None:
    for reference in _mappings:
        if (mapping := reference()) is not None:
            mapping.madvise(mmap.MADV_DONTNEED)
