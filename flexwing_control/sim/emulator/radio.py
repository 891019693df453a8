"""The pilot's transmitter, and what the receiver passes on when it is lost."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from flexwing_control.sim.emulator.faults import Conditions

CHANNELS = 16
POSITIONS = {"low": 1000, "middle": 1500, "high": 2000}  # µs
FAILSAFE_THROTTLE = 900  # µs: below any that the stick gives
SWEEP_PERIOD = 2.0  # s for the moving channel to go up and down


class Frame(NamedTuple):
    channels: list[int]  # µs
    mode_switch: str
    kill_switch: bool


def throttle_channel(wiring: Mapping[str, Any]) -> int:
    """The usual one, unless the link's settings have another use for it."""
    used = (*wiring["servo.channel"], wiring["takeover_channel"])
    return next(channel for channel in (3, 4, 1, 2) if channel not in used)


class Radio:
    def __init__(self, wiring: Mapping[str, Any], conditions: Conditions) -> None:
        self._conditions = conditions
        self._sticks = [int(channel) for channel in wiring["servo.channel"]]
        self._takeover: int = wiring["takeover_channel"]
        self._throttle = throttle_channel(wiring)
        self._last = self._transmit(0.0, [POSITIONS["middle"]] * 2)

    def frame(self, now: float, sticks: Sequence[int]) -> Frame | None:
        """Return what the receiver gives the autopilot, for sticks that send these pulses."""
        if self._conditions["transmitter"]:
            self._last = self._transmit(now, sticks)
            return self._last
        if self._conditions["receiver"] == "silent":
            return None
        channels = list(self._last.channels)
        if self._conditions["receiver"] == "low":
            channels[self._throttle - 1] = FAILSAFE_THROTTLE
        if self._conditions["receiver"] in ("low", "switch"):
            channels[self._takeover - 1] = POSITIONS["low"]
        return self._last._replace(channels=channels)

    def _transmit(self, now: float, sticks: Sequence[int]) -> Frame:
        conditions = self._conditions
        takeover = "middle" if conditions["takeover_middle"] else "high"
        pulses = {
            self._throttle: POSITIONS["low"],
            conditions["moving_channel"]: round(2000 - abs(now / SWEEP_PERIOD % 1 - 0.5) * 2000),
            conditions["switch_channel"]: POSITIONS[conditions["switch"]],
            self._takeover: POSITIONS["low" if conditions["takeover"] else takeover],
            **dict(zip(self._sticks, sticks, strict=True)),
        }
        channels = [pulses.get(channel, POSITIONS["middle"]) for channel in range(1, CHANNELS + 1)]
        return Frame(channels, conditions["mode_switch"], conditions["kill_switch"])
