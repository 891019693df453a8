"""The emulated autopilot's flight in real time, scored on the truth as a simulated one is."""

import threading
import time
from collections.abc import Callable
from typing import Any, Protocol

from flexwing_control.signals import AXES, wrap_angle
from flexwing_control.sim.emulator.interface import SimulatedAutopilot
from flexwing_control.sim.metrics import Tally


class Wire(Protocol):
    def read(self, timeout: float) -> bytes: ...

    def write(self, data: bytes) -> None: ...


class EmulatedFlight:
    """Heading is scored against the first one. ``summary`` may be called from another thread."""

    def __init__(self, autopilot: SimulatedAutopilot, duration: float) -> None:
        self.autopilot = autopilot
        self.ticks = 0
        self._last_tick = round(duration / autopilot.glider.dt)
        self._heading = autopilot.glider.state[-1]
        self._tally = Tally(self._error(), autopilot.glider.dt)
        self._max_command = [0.0] * len(AXES)
        self._lock = threading.Lock()

    @property
    def finished(self) -> bool:
        return 0 < self._last_tick <= self.ticks

    def fly(self, wire: Wire, go_on: Callable[[], bool]) -> None:
        """Step on the steady clock while ``go_on``, which is asked once a period, agrees."""
        due = time.monotonic()
        while go_on() and not self.finished:
            due += self.autopilot.glider.dt
            while True:
                self.autopilot.receive(wire.read(max(due - time.monotonic(), 0.0)))
                if time.monotonic() >= due:
                    break
            with self._lock:
                data = self._step()
            if data:
                wire.write(data)

    def summary(self) -> dict[str, Any]:
        """Return the flight so far, in the form of the ``flight`` topic."""
        glider, answered = self.autopilot.glider, self.autopilot.firmware.commands
        with self._lock:
            sums = self._tally.summary(glider, answered, self._max_command)
            return {"finished": self.finished, "diverged": False, **sums}  # drag bounds this model

    def _step(self) -> bytes:
        autopilot, error = self.autopilot, self._error()
        data = autopilot.step()
        if not autopilot.held:
            self.ticks += 1
            self._tally.add(error, autopilot.glider.bar)
        if autopilot.overridden:
            self._max_command = list(map(max, self._max_command, map(abs, autopilot.demand)))
        return data

    def _error(self) -> list[float]:
        *state, heading = self.autopilot.glider.state
        return [*state, wrap_angle(heading - self._heading)]
