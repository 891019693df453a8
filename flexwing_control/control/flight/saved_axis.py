"""Which of one axis's gains the saved-learning file holds, best first.

A gain gets there by being proven, or, marked as unflown, by passing the gate while someone else
flies. What the file held at the start stays behind it, and comes first again if it is withdrawn.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from flexwing_control.control.flight.gain_stages import Gain, Source

MOST_GAINS = 4  # in the file, for one axis
MOST_OF_ONE_FLIGHT = 16


@dataclass(frozen=True)
class _Entry:
    gain: list[list[float]]
    is_flown: bool

    def as_json(self) -> dict[str, Any]:
        return {"gain": self.gain} | ({} if self.is_flown else {"unflown": True})


class SavedAxis:
    """``saved`` is what ``export`` returned on an earlier flight."""

    def __init__(self, saved: Mapping[str, Any] | None = None) -> None:
        saved = saved or {}
        listed = [saved, *saved.get("earlier", [])] if "gain" in saved else []
        self._inherited = [_Entry(it["gain"], not it.get("unflown")) for it in listed]
        self._own: list[_Entry] = []  # of this flight, best first
        self._withdrawn: dict[str, Any] | None = saved.get("withdrawn")
        self._saved_gain_leads = False

    def note_unflown(self, gain: list[list[float]]) -> None:
        self._add(_Entry(gain, is_flown=False))

    def note_proven(self, gain: Gain) -> None:
        entry = _Entry(gain.matrix.tolist(), is_flown=True)
        if gain.source is Source.LEARNED:
            self._add(entry)
        elif gain.source is Source.RESTORED:
            self._inherited = [entry if it.gain == entry.gain else it for it in self._inherited]

    def withdraw(self, gain: Gain, reason: str) -> None:
        values = gain.matrix.tolist()
        for entries in (self._own, self._inherited):
            for entry in [it for it in entries if it.gain == values]:
                entries.remove(entry)
                self._withdrawn = {"gain": values, "reason": reason}

    def note_return_to_start(self) -> None:
        """What is learned next has only to beat the starting gain, so the saved one stays first."""
        self._saved_gain_leads = bool(self._inherited) and self._inherited[0].is_flown

    def withdraw_all(self, reason: str) -> None:
        if best := self._ranked():
            self._withdrawn = {"gain": best[0].gain, "reason": reason}
        self._own, self._inherited, self._saved_gain_leads = [], [], False

    def export(self) -> dict[str, Any]:
        """Return the axis's part of the file, as JSON values. It is empty if there is none."""
        entries = [entry.as_json() for entry in self._ranked()]
        parts = {"earlier": entries[1:MOST_GAINS], "withdrawn": self._withdrawn}
        return (entries[0] if entries else {}) | {key: it for key, it in parts.items() if it}

    def _add(self, entry: _Entry) -> None:
        self._own = [entry, *(it for it in self._own if it.is_flown)][:MOST_OF_ONE_FLIGHT]

    def _ranked(self) -> list[_Entry]:
        # The newest gain of this flight, and if that is unflown, the newest that has flown too.
        own = self._own[: 1 if not self._own or self._own[0].is_flown else 2]
        if self._saved_gain_leads:
            return self._inherited[:1] + own + self._inherited[1:]
        return own + [it for it in self._inherited if it.is_flown or not own]
