"""Reads a ground station's .tlog: MAVLink frames, each after the time at which it was received.

pymavlink supplies each message's layout and checksum. Its stream parser is not used, because after
a corrupt length it throws away the good frames that follow.
"""

import re
from array import array
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from flexwing_control.errors import InputError
from flexwing_control.hardware.mavlink.wire import mavlink
from flexwing_control.recordings.autopilot.tlog_clock import PLACE, RECEIVED
from flexwing_control.recordings.autopilot.tlog_signals import MESSAGES, read_signals, wingless
from flexwing_control.recordings.log_file import MICROSECOND, LogFile, Table, most_searches, stamps
from flexwing_control.recordings.record import FlightLog

_TIME_SIZE = 8  # big-endian µs
_CHECKSUM_SIZE, _SIGNATURE_SIZE = 2, 13
_HEADER_SIZES = {mavlink.PROTOCOL_MARKER_V1: 6, mavlink.PROTOCOL_MARKER_V2: 10}
_MARKER = re.compile(b"[\xfd\xfe]")

Sender = tuple[int, int]  # system and component


class Tlog(LogFile):
    def __init__(self, path: str | Path) -> None:
        super().__init__(path, "telemetry log")
        self._data = self._bytes()
        #: Where each frame starts, by sender and message id.
        self._frames: dict[tuple[int, int, int], array[int]] = defaultdict(lambda: array("I"))
        self._find_frames()
        if not self._frames:
            raise InputError(f"{self.path}: holds no MAVLink message, so it is not a .tlog")

    def list_topics(self) -> None:
        for (system, component, number), starts in self._frames.items():
            kind = mavlink.mavlink_map.get(number)
            name = kind.msgname if kind else f"UNKNOWN_{number}"
            self._list(f"{system}:{component}/{name}", name, len(starts), self._received(starts))

    def flight(self, given: Mapping[str, Any]) -> FlightLog:
        self.list_topics()
        log = FlightLog(self, "")
        sender = self._choose_vehicle(log, given.get("vehicle_id"))
        tables = {name: table for name in MESSAGES if (table := self._table(sender, name))}
        return read_signals(log, tables, given)

    def _choose_vehicle(self, log: FlightLog, wanted: int | None) -> Sender:
        """A gimbal or a tracking antenna sends an attitude too."""
        senders = sorted(
            key[:2] for key in self._frames if key[2] == mavlink.MAVLINK_MSG_ID_ATTITUDE
        )
        chosen = senders
        for is_likely in (
            lambda sender: sender[0] == wanted,
            lambda sender: sender[1] == mavlink.MAV_COMP_ID_AUTOPILOT1,
            lambda sender: not wingless(self._table(sender, "HEARTBEAT")),
        ):
            chosen = list(filter(is_likely, chosen)) or chosen
        if len(systems := sorted({system for system, _ in chosen})) > 1:
            raise InputError(
                f"{self.path} holds vehicles {', '.join(map(str, systems)):.200}; "
                "choose one as mavlink_node's vehicle_id in --config"
            )
        system, component = next(iter(chosen), (1, mavlink.MAV_COMP_ID_AUTOPILOT1))
        if len(senders) > 1 or wanted not in (None, system):
            log.assumptions.append(f"the flight is that of vehicle {system}, component {component}")
        return system, component

    def _table(self, sender: Sender, name: str) -> Table:
        number = getattr(mavlink, f"MAVLINK_MSG_ID_{name}")
        if not (frames := self._frames.get((*sender, number))):
            return {}
        kind, data = mavlink.mavlink_map[number], np.frombuffer(self._data, np.uint8)
        starts = np.array(frames, dtype=np.int64)
        is_first_version = data[starts] == mavlink.PROTOCOL_MARKER_V1
        payloads, lengths = starts + np.where(is_first_version, 6, 10), data[starts + 1]
        # MAVLink 2 leaves off a payload's last zeros, and MAVLink 1 its extensions.
        block = np.zeros((len(starts), kind.unpacker.size), np.uint8)
        for byte in range(kind.unpacker.size):
            sent = lengths > byte
            block[sent, byte] = data[payloads[sent] + byte]
        codes = re.findall(r"(\d*)([a-zA-Z])", kind.unpacker.format)
        kinds = [f"S{count}" if code == "s" else f"<{count}{code}" for count, code in codes]
        rows = block.view(list(zip(kind.ordered_fieldnames, kinds, strict=True)))[:, 0]
        table = {field: rows[field] for field in kind.ordered_fieldnames}
        return table | {PLACE: starts, RECEIVED: self._received(frames)}

    def _received(self, starts: Any) -> Any:
        anywhere = np.ndarray(self.size - _TIME_SIZE + 1, ">u8", self._data, 0, (1,))
        return stamps(anywhere[np.frombuffer(starts, np.uint32) - _TIME_SIZE], MICROSECOND)

    def _find_frames(self) -> None:
        start, end, read_bytes, searches = _TIME_SIZE, 0, 0, 0
        while start < self.size:
            if stop := self._take_frame(start, is_expected=start == end + _TIME_SIZE):
                read_bytes += stop - max(start - _TIME_SIZE, end)
                start, end = stop + _TIME_SIZE, stop
            else:
                marker = _MARKER.search(self._data, start + 1)
                start = marker.start() if marker else self.size
                if (searches := searches + 1) > most_searches(read_bytes):
                    break
        self._note_damage(read_bytes, end)

    def _take_frame(self, start: int, is_expected: bool) -> int:
        """Return where the frame that starts here stops, or 0 if no whole one does."""
        data = self._data
        size = _HEADER_SIZES.get(data[start], 0)
        if not size or start + size > self.size:
            return 0
        if size == 6:
            _, length, _, system, component, number = data[start : start + 6]
            flags = 0
        else:
            _, length, flags, _, _, system, component = data[start : start + 7]
            number = int.from_bytes(data[start + 7 : start + 10], "little")
        checked = start + size + length
        stop = checked + _CHECKSUM_SIZE + (_SIGNATURE_SIZE if flags else 0)
        if stop > self.size or flags > mavlink.MAVLINK_IFLAG_SIGNED:
            return 0
        if kind := mavlink.mavlink_map.get(number):
            checksum = mavlink.x25crc(data[start + 1 : checked] + bytes([kind.crc_extra])).crc
            if checksum != data[checked] | data[checked + 1] << 8:
                return 0
        # Another dialect's message cannot be checked, except by lying exactly between two others.
        elif not (is_expected and _MARKER.match(data, stop + _TIME_SIZE)):
            return 0
        self._frames[system, component, number].append(start)
        return stop
