"""Turns long signals into plotly traces that are small and still show every peak."""

import base64
import html
from typing import Any

import numpy as np

from flexwing_control.recordings.series import Integers
from flexwing_control.signals import Matrix

Trace = dict[str, Any]
MAX_LABEL = 200
_LARGEST = float(np.finfo(np.float32).max)


def peak_rows(values: Matrix, points: int) -> Integers:
    """Return at most ``points`` rows: both ends, and the least and greatest of each stretch."""
    count = len(values)
    if count <= points:
        return np.arange(count)
    width = -(-count // max((points - 2) // 2, 1))
    stretches = np.pad(values, (0, -count % width), mode="edge").reshape(-1, width)
    missing = np.isnan(stretches)
    starts = np.arange(len(stretches)) * width
    least = starts + np.where(missing, np.inf, stretches).argmin(axis=1)
    greatest = starts + np.where(missing, -np.inf, stretches).argmax(axis=1)
    return np.unique(np.minimum(np.concatenate([[0, count - 1], least, greatest]), count - 1))


def signal(
    name: str, time: Matrix, values: Matrix, points: int, gap: float = np.inf, **style: Any
) -> Trace | None:
    """The line breaks at silences longer than ``gap``. Returns None if there is nothing to draw."""
    if not np.isfinite(values).any():
        return None
    rows = peak_rows(values, points)
    silences = np.maximum.reduceat(np.diff(time, append=time[-1]), rows)
    longest = np.argsort(-silences)[: points // 10]
    breaks = longest[silences[longest] > gap]
    x = pack(np.insert(time[rows], breaks + 1, time[rows][breaks]), "f8")
    y = pack(np.insert(values[rows], breaks + 1, np.nan))
    return {"name": name, "x": x, "y": y, "mode": "lines", **style}


def pack(values: Any, dtype: str = "f4") -> dict[str, str]:
    """Binary numbers take a third of the room of JSON's. The page unpacks them."""
    data = np.clip(values, -_LARGEST, _LARGEST).astype(f"<{dtype}").tobytes()
    return {"packed": dtype, "base64": base64.b64encode(data).decode()}


def label(text: str, length: int = MAX_LABEL) -> str:
    """Plotly reads tags, links and %{templates} in its labels, so text from a bag is escaped."""
    text = text if len(text) <= length else f"{text[: length - 1]}…"
    return html.escape(text, quote=False).replace("%{", "%&#123;")
