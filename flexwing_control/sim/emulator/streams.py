"""When the emulated autopilot sends each message."""

import math
from collections.abc import Iterable

from flexwing_control.hardware.mavlink.wire import mavlink
from flexwing_control.sim.emulator.faults import Conditions
from flexwing_control.sim.emulator.firmware import Firmware

DEFAULT_INTERVAL = 0.25  # s, until a rate is asked for
STATUS_INTERVAL = 1.0  # s, the same for these:
STATUS_STREAMS = ("HEARTBEAT", "SYS_STATUS", "GPS_RAW_INT", "EKF_STATUS_REPORT", "ESTIMATOR_STATUS")
FRAME_OVERHEAD = 12  # bytes


class Streams:
    def __init__(
        self, names: Iterable[str], firmware: Firmware, conditions: Conditions, dt: float
    ) -> None:
        self._firmware = firmware
        self._conditions = conditions
        self._dt = dt
        self.names: dict[int, str] = {getattr(mavlink, f"MAVLINK_MSG_ID_{it}"): it for it in names}
        self._sizes = {
            name: mavlink.mavlink_map[number].unpacker.size + FRAME_OVERHEAD
            for number, name in self.names.items()
        }
        self._intervals = {name: _default_interval(name) for name in self._sizes}
        self._due = dict.fromkeys(self._sizes, 0.0)

    def request(self, name: str, interval_us: float) -> bool:
        """Set a stream's interval. 0 asks for the default, and -1 stops it."""
        if 0 < interval_us / 1e6 < self._shortest(name):
            return False
        if interval_us > 0:
            interval = self._firmware.grant(interval_us)
        else:
            interval = math.inf if interval_us else _default_interval(name)
        if interval is not None and interval != self._intervals[name]:
            self._intervals[name], self._due[name] = interval, 0.0
        return interval is not None

    def due(self, time: float) -> list[str]:
        load = sum(self._sizes[name] / interval for name, interval in self._intervals.items())
        slowdown = self._firmware.slowdown(load)
        names = []
        for name, interval in self._intervals.items():
            if time >= self._due[name] - self._dt / 2 and interval < math.inf:
                stretched = interval if name == "HEARTBEAT" else interval * slowdown
                start = max(self._due[name], time - self._dt / 4)
                self._due[name] = start + max(stretched, self._shortest(name))
                names.append(name)
        return names

    def _shortest(self, name: str) -> float:
        most = self._conditions["attitude_rate"]
        return 1 / most if most and name == "ATTITUDE" else 0.0


def _default_interval(name: str) -> float:
    return STATUS_INTERVAL if name in STATUS_STREAMS else DEFAULT_INTERVAL
