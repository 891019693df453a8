"""The autopilot that ``flexwing sim --hil`` and ``flexwing autopilot`` fly behind."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

from flexwing_control.errors import InputError
from flexwing_control.launching.hardware_graph import FIRMWARE_PARAMETERS, shipped_file
from flexwing_control.settings.table import Values
from flexwing_control.sim.emulator.autopilot import EmulatedAutopilot
from flexwing_control.sim.emulator.interface import SimulatedAutopilot
from flexwing_control.sim.sitl.autopilot import SitlAutopilot


def make_autopilot(
    sitl: str | None,
    glider: Values,
    link: Values,
    firmware: str = "arduplane",
    pilot: str = "steady",
    hold: bool = False,
) -> SimulatedAutopilot:
    """Return the emulator, or real ArduPlane if ``sitl`` is its simulator's path."""
    if sitl is None:
        return EmulatedAutopilot(glider, link, firmware, pilot, hold)
    if firmware != "arduplane":
        raise InputError(f"sitl: it runs ArduPlane, so leave out --firmware {firmware}")
    return SitlAutopilot(sitl, shipped_file(FIRMWARE_PARAMETERS), glider, link, pilot, hold)


@contextmanager
def launched(autopilot: SimulatedAutopilot, go_on: Callable[[], bool]) -> Iterator[str | None]:
    """Keep real firmware running, and give its version. The emulator needs no launch.

    Raises Interrupted if ``go_on`` says no before it is in the air.
    """
    if not isinstance(autopilot, SitlAutopilot):
        yield None
        return
    with closing(autopilot):
        autopilot.launch(go_on)
        yield autopilot.ground_station.version
