"""The one way in to a recorded flight, whatever its format."""

from collections.abc import Mapping
from pathlib import Path

from flexwing_control.recordings.bag.reader import Bag
from flexwing_control.recordings.bag_flight import read_bag, read_json
from flexwing_control.recordings.record import FlightLog

__all__ = ["ROLES", "FlightLog", "read_flight", "read_json"]

ROLES = ("state", "command")


def read_flight(
    path: str | Path, mapping: Mapping[str, str] | None = None, config: str | None = None
) -> FlightLog:
    """``mapping`` names the topic for any of ROLES. ``config`` may calibrate the servos."""
    return read_bag(Bag(path), mapping or {})
