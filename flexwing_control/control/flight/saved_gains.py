"""The saved-learning file: both axes' gains, and what they were learned for.

A file that cannot be used raises ``InputError`` and is never changed, by ``load`` or by ``save``.
"""

import json
import os
import secrets
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from flexwing_control.errors import InputError
from flexwing_control.signals import AXES

FORMAT = "flexwing-learning"
VERSION = 1
MAX_BYTES = 1_000_000
_MEND = "move it aside or name another file"

Key = dict[str, Any]
#: By axis name, what ``SavedAxis.export`` returned. None: that axis has learned nothing.
Axes = Mapping[str, dict[str, Any] | None]


def key_from_settings(settings: Mapping[str, Any]) -> Key:
    """Return what a gain is only valid for, from the controller's resolved settings."""
    key: Key = {"aircraft": str(settings["aircraft"]), "rate": float(settings["rate"])}
    for axis in AXES:
        for name, size in ((f"{axis.name}.Q", len(axis.state_names)), (f"{axis.name}.R", 1)):
            weights = np.asarray(settings[name], dtype=float).ravel()
            # A diagonal and the full matrix that it stands for are the same weights.
            full = np.diag(weights) if weights.size == size else weights
            key[name] = full.ravel().tolist()
    return key


def load(path: str | Path, key: Key) -> dict[str, dict[str, Any]]:
    """Return, for each axis that has learned something, what ``SavedAxis`` takes."""
    document = _read(Path(path))
    for name, wanted in key.items():
        found = document["key"].get(name)
        if found != wanted:
            raise InputError(
                f"{path} was learned with {name} = {found!r:.80}, not {wanted!r:.80}; {_MEND}"
            )
    axes = {}
    for axis in AXES:
        learned, states = document["axes"].get(axis.name), len(axis.state_names)
        if learned is not None and not _holds_gains(learned, states):
            raise InputError(f"{path} is corrupt: its {axis.name} gain is unusable; {_MEND}")
        withdrawn = document.get("withdrawn")
        if isinstance(withdrawn, dict) and _holds_gain(withdrawn.get(axis.name), states):
            learned = (learned or {}) | {"withdrawn": withdrawn[axis.name]}
        if learned:
            axes[axis.name] = learned
    return axes


def save(path: str | Path, key: Key, axes: Axes) -> None:
    """Write the file so that a crash leaves either all of the old one or all of the new."""
    target = Path(os.path.realpath(path))  # through a link, not over it
    if os.path.exists(target):
        load(path, key)
    document: dict[str, Any] = {"format": FORMAT, "version": VERSION, "key": key, "axes": {}}
    for axis in AXES:
        learned = dict(axes.get(axis.name) or {})
        if "withdrawn" in learned:  # apart, because an axis must hold a gain or be null
            document.setdefault("withdrawn", {})[axis.name] = learned.pop("withdrawn")
        document["axes"][axis.name] = learned or None
    text = json.dumps(document, indent=2, allow_nan=False) + "\n"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        _replace(target, text)
    except OSError as error:
        raise InputError(f"cannot save learning to {path}: {error.strerror}") from error


def _replace(target: Path, text: str) -> None:
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("x", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
    # The rename only survives a power cut once the directory is on disk too.
    directory = os.open(target.parent, os.O_RDONLY)
    try:
        os.fsync(directory)
    finally:
        os.close(directory)


def _read(path: Path) -> dict[str, Any]:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a regular file; name a saved-learning file")
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read saved learning {path}: {error.strerror}") from error
    if len(content) > MAX_BYTES:
        raise InputError(f"{path} is over 1 MB, so it is not saved learning; {_MEND}")
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is corrupt: it is not valid JSON; {_MEND}") from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{path} is not a saved-learning file; {_MEND}")
    version = document.get("version")
    if type(version) is int and version > VERSION:
        raise InputError(
            f"{path} has format version {version}, newer than the {VERSION} that this release "
            f"reads; upgrade flexwing_control, or {_MEND}"
        )
    if version != VERSION or not all(isinstance(document.get(p), dict) for p in ("key", "axes")):
        raise InputError(f"{path} is corrupt: it lacks its version, key or axes; {_MEND}")
    return document


def _holds_gains(learned: Any, states: int) -> bool:
    if not _holds_gain(learned, states):
        return False
    earlier = learned.get("earlier", [])
    return isinstance(earlier, list) and all(_holds_gain(it, states) for it in earlier)


def _holds_gain(learned: Any, states: int) -> bool:
    try:
        gain = np.array(learned["gain"])
    except (KeyError, TypeError, ValueError):
        return False
    return gain.dtype.kind in "if" and gain.shape == (1, states) and bool(np.isfinite(gain).all())
