"""The UDP port of an older PX4."""

from typing import Any

from flexwing_control.hardware.mavlink.port import Port

LAST_RELEASE = 17  # the last minor version with such a port


class FirstClientPort(Port):
    """It hears every client, but sends only to the first, until it is rebooted."""

    def _note_peer(self, peer: Any) -> None:
        if not self._peers:
            super()._note_peer(peer)
