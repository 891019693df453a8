"""Pairs each recorded command with the replayed one, and finds the first that differs."""

from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from flexwing_control.analysis.replay.player import JOURNALLED, TIME, Player
from flexwing_control.analysis.timeline import Timeline
from flexwing_control.recordings.series import COMMAND, FAILSAFE, Integers, Series
from flexwing_control.signals import AXES, NANOSECONDS, Matrix

TOLERANCE = 1e-9  # rad
UNCHECKED_SHARE = 0.01  # of the commands, beyond which a flight does not count as reproduced
LOOK_AHEAD = 256  # commands with one stamp that the recorder may have missed in a row


class Replay:
    def __init__(self, timeline: Timeline, overrides: Mapping[str, Any] | None = None) -> None:
        self._timeline = timeline
        self._player = Player(timeline, overrides or {})
        self._controller = self._player.play()
        self._recorded = timeline.log.commands
        self._replayed = self._player.commands()
        self._pairs = pair(self._recorded, self._replayed)

    def table(self) -> tuple[Matrix, Matrix, Matrix]:
        """Return the time and value of each replayed command, and the recorded one or NaN."""
        replayed = self._replayed.values
        recorded = np.full((len(replayed), COMMAND.stop), np.nan)
        paired = self._pairs >= 0
        recorded[self._pairs[paired]] = self._recorded.values[paired, COMMAND]
        return replayed[:, TIME], replayed[:, COMMAND], recorded

    def result(self) -> dict[str, Any]:
        player, paired = self._player, self._pairs >= 0
        errors = np.full((len(paired), COMMAND.stop), np.inf)
        replayed = self._replayed.values[self._pairs[paired], COMMAND]
        errors[paired] = np.abs(self._recorded.values[paired, COMMAND] - replayed)
        agree = (errors <= TOLERANCE).all(axis=1)
        checked = agree | ~self._beyond_checking()
        diverged = np.flatnonzero(checked & ~agree)
        stateless = np.sum(~checked & (self._recorded.values[:, FAILSAFE] == 0))
        is_covered = checked.any() and stateless <= max(2, UNCHECKED_SHARE * len(checked))
        # With no commands in the bag, as after a shadow flight, there is nothing to reproduce.
        reproduced = bool(is_covered and not diverged.size) if len(paired) else None
        unchecked = int(np.sum(~checked))
        unrecorded = len(self._replayed) - len(np.unique(self._pairs[paired]))
        warnings = self._timeline.log.warnings + player.notes
        if unchecked:
            warnings.append(f"commands not checked, as the bag lacks what caused them: {unchecked}")
        if unrecorded and not player.changed:
            warnings.append(
                f"the bag lacks {unrecorded} of the {len(self._replayed)} commands replayed"
            )
        return {
            "bag": str(self._timeline.log.bag.path),
            "reproduced": reproduced,
            "tolerance": TOLERANCE,
            "compared": int(checked.sum()),
            "diverged": int(diverged.size),
            "unchecked": unchecked,
            "unrecorded": unrecorded,
            "max_error": float(errors[paired & checked].max(initial=0.0)),
            "first_divergence": self._describe(int(diverged[0])) if diverged.size else None,
            "changed": player.changed,
            "sessions": player.sessions,
            "states_from_journal_only": player.missed_by_recorder,
            "states_reconstructed": player.reconstructed,
            "axes": {
                axis.name: self._axis(index, errors[paired & checked, index])
                for index, axis in enumerate(AXES)
            },
            "warnings": warnings,
        }

    def _beyond_checking(self) -> Any:
        """Commands whose cause is in neither the journal nor the recorded states."""
        player, recorded = self._player, self._recorded
        past_journal = recorded.logged_ns > player.journal_ends_ns - NANOSECONDS
        unjournalled = past_journal | bool(player.reconstructed)
        return unjournalled & (self._timeline.answers < 0) & ~self._wrongly_stamped

    @cached_property
    def _wrongly_stamped(self) -> Any:
        """Commands that bear no state's stamp, although no state is missing there."""
        timeline, recorded = self._timeline, self._recorded
        stamps = np.sort(timeline.log.states.stamp_ns)
        half_period_ns = round(timeline.period * NANOSECONDS / 2)
        before = stamps.searchsorted(recorded.stamp_ns - half_period_ns)
        is_near = stamps.searchsorted(recorded.stamp_ns + half_period_ns, "right") > before
        steering = recorded.values[:, FAILSAFE] == 0
        return steering & (timeline.answers < 0) & (is_near | (not timeline.commands_are_answers))

    def _describe(self, row: int) -> dict[str, Any]:
        match = self._pairs[row]
        replayed = self._replayed.values[match] if match >= 0 else None
        exact = not self._player.reconstructed if replayed is None else bool(replayed[JOURNALLED])
        return {
            "time_s": round(float(self._timeline.command_time[row]), 6),
            "stamp_ns": int(self._recorded.stamp_ns[row]),
            "recorded": self._recorded.values[row, COMMAND].tolist(),
            "replayed": None if replayed is None else replayed[COMMAND].tolist(),
            "inputs_exact": exact,
            "other_release": self._player.other_release,
            "wrongly_stamped": bool(match < 0 and self._wrongly_stamped[row]),
        }

    def _axis(self, index: int, errors: Matrix) -> dict[str, Any]:
        commands = np.abs(self._replayed.values[:, index])
        return {
            "gain": self._controller.loops[index].gain[0].tolist(),
            "max_command": float(commands.max()) if commands.size else None,
            "rms_error": float(np.sqrt(np.mean(errors**2))) if errors.size else None,
            "decisions": [it for it in self._player.decisions if it["axis"] == AXES[index].name],
        }


def pair(recorded: Series, replayed: Series) -> Integers:
    """Return for each recorded command the replayed one with its stamp, or -1.

    Where commands share a stamp, as on the ramp to trim, the recorded ones are in order but
    some may be missing.
    """
    stamps, keys = np.unique(np.append(recorded.stamp_ns, replayed.stamp_ns), return_inverse=True)
    keys = 2 * keys + (np.append(recorded.values[:, FAILSAFE], replayed.values[:, FAILSAFE]) == 1)
    ours, theirs = keys[len(recorded) :], keys[: len(recorded)]
    row_by_key = np.full(2 * len(stamps), -1)
    row_by_key[ours] = np.arange(len(ours))
    pairs: Integers = row_by_key[theirs]

    shared = np.bincount(ours, minlength=len(row_by_key)) > 1
    candidates = defaultdict(list)
    for row in np.flatnonzero(shared[ours]):
        candidates[ours[row]].append(row)
    waiting = {key: np.array(rows) for key, rows in candidates.items()}
    for row in np.flatnonzero(shared[theirs]):
        rows = waiting[theirs[row]]
        errors = np.abs(replayed.values[rows[:LOOK_AHEAD], COMMAND] - recorded.values[row, COMMAND])
        skipped = int((errors <= TOLERANCE).all(axis=1).argmax())
        pairs[row] = rows[skipped]
        if skipped + 1 < len(rows):  # the last stays, for a lock-step command that is sent twice
            waiting[theirs[row]] = rows[skipped + 1 :]
    return pairs
