"""What PX4's parameters say of the servos, in any of its logs."""

from collections.abc import Mapping
from typing import Any

from flexwing_control.recordings.autopilot.vehicle_types import WINGLESS
from flexwing_control.recordings.servos import Mix, Output, Wiring

BANKS = ("PWM_MAIN", "PWM_AUX")
FIRST_SERVO = 201  # the output function of the first control surface
SURFACES, OUTPUTS = range(15), range(1, 17)


def bank_of(parameters: Mapping[str, float], given: Mapping[str, Any]) -> int:
    """Return the user's bank, or else the first that moves both pitch and roll."""
    wired = (bank for bank in range(len(BANKS)) if all(wiring(parameters, bank).mix or [False]))
    return int(given.get("servo.bank", next(wired, 0)))


def surface_of(parameters: Mapping[str, float], bank: int, output: int) -> int | None:
    """Return which control surface an output drives, from 0, if it is known to drive one."""
    surface = parameters.get(f"{BANKS[bank]}_FUNC{output}", 0) - FIRST_SERVO
    return int(surface) if surface in SURFACES else None


def wiring(parameters: Mapping[str, float], bank: int) -> Wiring:
    """Before release 1.14 a mixer file did the wiring, and no log holds that."""
    prefix, has_mixer = BANKS[bank], parameters.get("SYS_CTRL_ALLOC") == 0

    def describe(output: int) -> Output:
        # Older releases give -1 for an output that keeps the limit of its bank.
        shortest, longest = (
            max(parameters.get(f"{prefix}_{end}{output}", 0), 0)
            or parameters.get(f"{prefix}_{end}")
            for end in ("MIN", "MAX")
        )
        # A mixer file reverses outputs too, so beside one the parameters do not tell the direction.
        reversals = None if has_mixer else parameters.get(f"{prefix}_REV")
        is_reversed = None if reversals is None else bool(int(reversals) >> (output - 1) & 1)
        return Output(shortest, longest, is_reversed)

    mix = None
    if "CA_SV_CS_COUNT" in parameters and not has_mixer:
        mix = _mix(parameters, {it: surface_of(parameters, bank, it) for it in OUTPUTS})
    return Wiring(mix, describe, WINGLESS.get(int(parameters.get("MAV_TYPE", 0)), ""))


def surface_mix(parameters: Mapping[str, float]) -> Mix:
    """Number the control surfaces as outputs. It serves for any driver: CAN's, or a simulator's."""
    count = parameters.get("CA_SV_CS_COUNT", 0)
    return _mix(parameters, {surface + 1: surface for surface in SURFACES if surface < count})


def _mix(parameters: Mapping[str, float], surfaces: Mapping[int, int | None]) -> Mix:
    def torques(axis: str) -> dict[int, float]:
        found = {it: parameters.get(f"CA_SV_CS{surfaces[it]}_TRQ_{axis}", 0) for it in surfaces}
        return {output: torque for output, torque in found.items() if torque}

    def weights(axis: str, others: str) -> dict[int, float]:
        own, shared = torques(axis), {output for other in others for output in torques(other)}
        for output, torque in own.items():
            if torque > 0 and output not in shared:
                return {output: 1.0}
        return {output: it / sum(map(abs, own.values())) for output, it in own.items()}

    pitch, roll = weights("P", "RY"), weights("R", "PY")
    # One elevon alone cannot tell pitch from roll.
    return (pitch, roll) if len({*pitch, *roll}) > 1 else ({}, {})
