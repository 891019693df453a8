"""The emulator's conditions that can be brought about from outside real firmware."""

from flexwing_control.errors import InputError
from flexwing_control.sim.emulator.faults import CONDITIONS, Conditions

STAGED = (
    "takeover", "takeover_middle", "transmitter", "receiver", "moving_channel", "switch_channel",
    "switch", "mode_switch", "manual", "gps", "cut", "loss", "delay", "corrupt",
)  # fmt: skip


class StagedConditions(Conditions):
    #: ``manual`` is an order, given once each time it is set: the firmware changes mode itself too.
    is_mode_ordered = False

    def set(self, **values: object) -> None:
        for name, value in values.items():
            row = CONDITIONS.get(name)
            if row and name not in STAGED and row.coerce(value) != self[name]:
                raise InputError(
                    f"{name}: only the emulator has it; the real firmware takes {', '.join(STAGED)}"
                )
        super().set(**values)
        self.is_mode_ordered |= "manual" in values
