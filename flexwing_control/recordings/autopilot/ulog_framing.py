"""Finds the whole messages of a .ulg, so that pyulog is given no damaged one.

By itself pyulog does not say how much it skipped, loses all up to the next sync message, and
stops at a damaged length near the end.
"""

import mmap
import re

from flexwing_control.recordings.log_file import most_searches

FILE_HEADER = 16  # bytes
_HEADER = 3  # two bytes of length, and one of type
_DATA_HEADER = _HEADER + 2  # and then the number of its topic
_LONGEST = 10_000  # bytes; pyulog takes more for damage
_TYPE = re.compile(b"[ABCDFILMOPQRS]")
#: There is no checksum. A header not seen before is believed if so many follow each other.
_CHAIN = 3
_APPENDED_FLAG = FILE_HEADER + _HEADER + 8  # the byte, if the first message is one of flags


def whole_spans(data: mmap.mmap) -> list[tuple[int, int]]:
    """Return where each run of whole messages starts and stops. The first has the file's header."""
    size, spans = len(data), []
    #: The messages of one topic all have the same header.
    lengths: dict[bytes, int] = {}
    topics: set[bytes] = set()
    first, last, start = 0, FILE_HEADER, FILE_HEADER
    read_bytes = searches = 0
    while searches < most_searches(read_bytes):
        while (
            length := lengths.get(data[start : start + _DATA_HEADER])
        ) and start + length <= size:
            last, start = start, start + length
        header = data[start : start + _DATA_HEADER]
        if header[2:] not in topics and (length := _chained(data, start)):
            if header[2:3] == b"D":
                lengths[header] = length
                topics.add(header[2:])
            last, start = start, start + length
            continue
        is_cut = start + _HEADER > size or start + _length(data, start) > size
        # Damage that spoils a header is likely to have begun in the message before.
        stop = min(start if is_cut else max(last, first), size)
        if stop > first:
            spans.append((first, stop))
            read_bytes += stop - first
        if not (found := _TYPE.search(data, start + _HEADER)):
            break
        first = last = start = found.start() - 2
        searches += 1
    return spans


def forget_appended(data: memoryview) -> None:
    """After a crash PX4 appends messages, at places that no longer hold once damage is cut out."""
    if len(data) > _APPENDED_FLAG and data[FILE_HEADER + 2] == ord("B"):
        data[_APPENDED_FLAG] &= ~1


def _length(data: mmap.mmap, start: int) -> int:
    """Return that of a whole message, or 0 if this is no header."""
    length = data[start] | data[start + 1] << 8
    is_dump = data[start + 2] == ord("M")  # as of a crash
    is_header = length and (length <= _LONGEST or is_dump) and _TYPE.match(data, start + 2)
    return _HEADER + length if is_header else 0


def _chained(data: mmap.mmap, start: int) -> int:
    """Return the length of the message here, if it is whole and others follow it."""
    lengths: list[int] = []
    place = start
    while len(lengths) < _CHAIN and place + _HEADER <= len(data):
        lengths.append(_length(data, place))
        place += lengths[-1]
    return lengths[0] if lengths and all(lengths) and start + lengths[0] <= len(data) else 0
