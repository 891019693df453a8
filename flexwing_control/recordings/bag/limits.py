"""How large a bag's parts may be, and decompression that stops at those limits."""

from collections.abc import Iterator
from io import BytesIO
from typing import IO

import lz4.frame  # type: ignore[import-untyped]
import zstandard

from flexwing_control.errors import InputError
from flexwing_control.process import memory

MEBIBYTE = 2**20
MAX_MESSAGE = 64 * MEBIBYTE
MAX_CHUNK = 128 * MEBIBYTE
MAX_METADATA = 4 * MEBIBYTE
MAX_DEFINITION = MEBIBYTE // 4
MAX_EXPANSION = 1000  # times the compressed size, once past FREE_EXPANSION
FREE_EXPANSION = 256 * MEBIBYTE
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
BLOCK = 2**17  # zstd's own; an error loses no more than the block that it is in


class DamageError(Exception):
    """Part of a file cannot be read. What came before it is good."""


def too_large(what: str, limit: int) -> InputError:
    return InputError(
        f"{what} is over the limit of {limit // MEBIBYTE} MiB; "
        "copy the flight's topics to a new bag with `ros2 bag convert`"
    )


def raise_if_out_of_memory() -> None:
    """Call before taking an error for damage. A damaged length can ask for too much memory too."""
    if memory.is_short():
        raise MemoryError


class Expander:
    """Decompresses the parts of one file, and refuses it as soon as it grows out of proportion."""

    def __init__(self) -> None:
        self._allowance = FREE_EXPANSION

    def blocks(self, source: IO[bytes], compression: str) -> Iterator[bytes]:
        """Yield the contents of ``source``. One that is cut short just ends early."""
        reader: zstandard.ZstdDecompressionReader | lz4.frame.LZ4FrameFile
        if compression == "zstd":
            reader = zstandard.ZstdDecompressor().stream_reader(source, read_across_frames=True)
        elif compression == "lz4":
            reader = lz4.frame.LZ4FrameFile(source)
        else:
            raise InputError(f"compression {compression!r:.40} is neither zstd nor lz4")
        position = 0
        try:
            while block := reader.read1(BLOCK):
                self._allowance += MAX_EXPANSION * (source.tell() - position) - len(block)
                position = source.tell()
                if self._allowance < 0:
                    raise InputError(
                        f"it expands past the limit of {MAX_EXPANSION} times its size; "
                        "if you trust it, decompress it first"
                    )
                yield block
        except EOFError:
            return
        except (zstandard.ZstdError, RuntimeError) as error:  # lz4 raises the latter
            raise_if_out_of_memory()
            raise DamageError(str(error)) from None

    def expand(self, data: bytes, compression: str, what: str, limit: int) -> bytes:
        expanded = BytesIO()
        for block in self.blocks(BytesIO(data), compression):
            if expanded.tell() + len(block) > limit:
                raise too_large(f"{what}, decompressed,", limit)
            expanded.write(block)
        return expanded.getvalue()
