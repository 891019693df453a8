"""What a column's heading says: which quantity it holds, and in which unit."""

import math
import re
import unicodedata
from functools import cache
from typing import NamedTuple

_DEGREE = math.pi / 180
#: For each kind of quantity, what each of its units is in the first.
UNITS: dict[str, dict[str, float]] = {
    "time": {"s": 1, "sec": 1, "seconds": 1, "min": 60, "ms": 1e-3, "us": 1e-6, "ns": 1e-9},
    "angle": {"rad": 1, "radians": 1, "deg": _DEGREE, "degrees": _DEGREE},
    "rate": {"rad/s": 1, "deg/s": _DEGREE, "dps": _DEGREE},
    "speed": {
        "m/s": 1, "mps": 1, "cm/s": 0.01, "km/h": 1 / 3.6, "kn": 1852 / 3600, "kt": 1852 / 3600,
        "knots": 1852 / 3600, "mph": 0.44704, "ft/s": 0.3048,
    },
    "length": {"m": 1, "cm": 0.01, "km": 1000, "ft": 0.3048},
    "pulse": {"us": 1},
    "count": {"": 1},
}  # fmt: skip
#: The kind of each quantity, and its other names. The earlier name wins if a table has two.
QUANTITIES: dict[str, tuple[str, ...]] = {
    "time": ("time", "t", "timestamp"),
    "bag": ("count",),
    "phi": ("angle", "roll", "φ"),
    "theta": ("angle", "pitch", "θ"),
    "psi": ("angle", "yaw", "heading", "ψ"),
    "p": ("rate", "roll_rate", "rollspeed"),
    "q": ("rate", "pitch_rate", "pitchspeed"),
    "r": ("rate", "yaw_rate", "yawspeed"),
    **dict.fromkeys(("u", "v", "w", "vn", "ve", "vd"), ("speed",)),
    **dict.fromkeys(("bar_pitch", "bar_roll", "command_pitch", "command_roll"), ("angle",)),
    **dict.fromkeys(("pulse_pitch", "pulse_roll"), ("pulse",)),
    **dict.fromkeys(("airspeed", "wind_north", "wind_east"), ("speed",)),
    **dict.fromkeys(("north", "east"), ("length",)),
    "height": ("length", "altitude"),
}
_BRACKETED = re.compile(r"(.*?)\s*[(\[](.*)[)\]]")


class Heading(NamedTuple):
    text: str
    quantity: str
    unit: str  # empty if none is given
    rank: int  # of its name among the quantity's

    @property
    def kind(self) -> str:
        return QUANTITIES[self.quantity][0]


def read_heading(text: str) -> Heading | None:
    """Take ``Roll rate (°/s)``, ``roll_rate_deg_s`` and ``RollRate`` alike."""
    plain = unicodedata.normalize("NFKC", text).strip().strip("#%'\ufeff ").lower()
    bracketed = _BRACKETED.fullmatch(plain)
    name, unit = bracketed.groups() if bracketed else (plain, "")
    if found := _names().get(_letters(name) if unit else _letters(read_unit(name))):
        quantity, suffix, rank = found
        if not (unit and suffix):
            return Heading(text.strip(), quantity, suffix or read_unit(unit), rank)
    return None


@cache
def _names() -> dict[str, tuple[str, str, int]]:
    """By its letters: each name, bare or with a unit at its end."""
    names: dict[str, tuple[str, str, int]] = {}
    for quantity, (kind, *others) in QUANTITIES.items():
        for rank, known in enumerate([quantity, *others]):
            for suffix in ("", *UNITS[kind]):
                names.setdefault(_letters(known + suffix), (quantity, suffix, rank))
    return names


def read_unit(text: str) -> str:
    unit = unicodedata.normalize("NFKC", text).lower().strip(" ([])").replace(" ", "")
    return unit.replace("°", "deg").replace("μ", "u").replace("/sec", "/s")


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name)
