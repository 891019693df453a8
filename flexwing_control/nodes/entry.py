"""The nodes' console scripts. They load ROS only once Ctrl-C can no longer cause a traceback."""

import signal
import sys
from collections.abc import Callable
from importlib import import_module

from flexwing_control.process.launcher import stop_with_launcher
from flexwing_control.process.output import relay_output


def _script(executable: str) -> Callable[[], int]:
    def main() -> int:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        relay_output()
        stop_with_launcher()  # now, because loading takes seconds in which our parent may change
        try:
            module = import_module(f"flexwing_control.nodes.{executable}")
        except ModuleNotFoundError as error:
            print(
                f"{executable}: needs the Python module {error.name}; "
                'source a ROS 2 installation, or pip install ".[ros]"',
                file=sys.stderr,
            )
            return 2
        return int(module.main())

    return main


controller_node = _script("controller_node")
plant_node = _script("plant_node")
riccati_node = _script("riccati_node")
mavlink_node = _script("mavlink_node")
odometry_node = _script("odometry_node")
recorder_node = _script("recorder_node")
