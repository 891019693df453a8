"""Ties a flight controller to its ``learning_file``."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from flexwing_control.control.flight import saved_gains
from flexwing_control.control.flight.flight_controller import FlightController
from flexwing_control.errors import InputError
from flexwing_control.signals import AXES

Snapshot = dict[str, dict[str, Any]]


class LearningStore:
    """Does nothing without a file name. Raises InputError for a file that must not be flown."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        name = settings["learning_file"]
        self.path = Path(name).expanduser() if name else None
        self._key = saved_gains.key_from_settings(settings)
        self._on_disk: Snapshot = {}
        if self.path and self.path.exists():
            try:
                self._on_disk = saved_gains.load(self.path, self._key)
            except InputError as error:
                raise InputError(f"learning_file: {error}") from None

    def restore(self, controller: FlightController, now: float) -> None:
        if self._on_disk:
            controller.request("restore", self._on_disk, now)

    def snapshot(self, controller: FlightController) -> Snapshot | None:
        """Return what is new to save, if anything."""
        if not self.path:
            return None
        loops = zip(AXES, controller.loops, strict=True)
        latest = {axis.name: saved for axis, loop in loops if (saved := loop.gains.saved.export())}
        return None if latest == self._on_disk else latest

    def save(self, snapshot: Snapshot | None) -> None:
        """Write a snapshot. This blocks on the disk, so a node calls it from another thread."""
        if self.path and snapshot:
            saved_gains.save(self.path, self._key, snapshot)
            self._on_disk = snapshot
