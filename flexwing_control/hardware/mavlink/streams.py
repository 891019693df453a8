"""Asks the autopilot for each stream's rate, and measures what arrives."""

import math
from collections import Counter, defaultdict, deque

from flexwing_control.hardware.mavlink.wire import Message, mavlink

STATE_STREAMS = ("SERVO_OUTPUT_RAW", "LOCAL_POSITION_NED", "ATTITUDE")
WINDOW = 2.0  # s over which rates are measured, and between rounds of requests
SETTLING = 0.5  # s for the first requests to take effect
ACK_TIMEOUT = 0.3  # s
RATE_TOLERANCE = 0.1
#: ArduPlane tells the ground station of each refusal, so after this many it is seldom asked again.
MOST_REFUSALS, REFUSED_PERIOD = 3, 60.0  # s
#: In Hz. The mode and the failsafes are in these, and their usual 1 Hz is too late to act on.
STATUS_STREAMS = {"HEARTBEAT": 10.0, "SYS_STATUS": 5.0, "GPS_RAW_INT": 5.0}


class Streams:
    def __init__(self, vehicle: int, rate: float) -> None:
        # Wind and airspeed come first, so that the first state is already air-relative.
        self.wanted = {"VFR_HUD": 10.0, "RC_CHANNELS": 25.0} | dict.fromkeys(STATE_STREAMS, rate)
        self.wanted |= STATUS_STREAMS
        self.refused: Counter[str] = Counter()  # how often in a row
        self._refused_at: dict[str, float] = {}
        self._vehicle = vehicle
        self._arrivals: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=4096))
        self._queue: deque[str] = deque()
        self._asked = ""  # one at a time, because an ACK does not say which stream it answers
        self._asked_at = -math.inf

    def want_wind(self, stream: str) -> None:
        self.wanted = {stream: 2.0} | self.wanted

    def forget_refusals(self) -> None:
        self.refused.clear()

    def count(self, now: float, stream: str) -> None:
        if stream in self.wanted:
            self._arrivals[stream].append(now)

    def rate(self, now: float, stream: str) -> float:
        """Return the rate in Hz over the last two seconds."""
        arrivals = self._arrivals[stream]
        while arrivals and arrivals[0] <= now - WINDOW:
            arrivals.popleft()
        return len(arrivals) / WINDOW

    def on_rate(self, now: float, stream: str) -> bool:
        wanted = self.wanted[stream]
        return abs(self.rate(now, stream) - wanted) <= RATE_TOLERANCE * wanted + 1 / WINDOW

    def acknowledge(self, ack: Message) -> None:
        if ack.command != mavlink.MAV_CMD_SET_MESSAGE_INTERVAL or not self._asked:
            return
        if ack.result == mavlink.MAV_RESULT_ACCEPTED:
            del self.refused[self._asked]
        else:
            self.refused[self._asked] += 1
            self._refused_at[self._asked] = self._asked_at
        self._asked = ""

    def next_request(self, now: float) -> Message | None:
        """Return the request that is due. A stream that is off its rate is asked for again."""
        if self._asked and now - self._asked_at < ACK_TIMEOUT:
            return None
        self._asked = ""
        if not self._queue and now - self._asked_at > WINDOW:
            self._queue.extend(name for name in self.wanted if self._is_due(now, name))
        if not self._queue:
            return None
        self._asked, self._asked_at = self._queue.popleft(), now
        return mavlink.MAVLink_command_long_message(
            self._vehicle, 1, mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, 0,
            getattr(mavlink, f"MAVLINK_MSG_ID_{self._asked}"),
            round(1e6 / self.wanted[self._asked]), 0, 0, 0, 0, 0,
        )  # fmt: skip

    def _is_due(self, now: float, stream: str) -> bool:
        if (
            self.refused[stream] >= MOST_REFUSALS
            and now - self._refused_at[stream] < REFUSED_PERIOD
        ):
            return False
        return not self.on_rate(now, stream)
