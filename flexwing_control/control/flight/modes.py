"""The controller's modes."""

MODES = STANDBY, SHADOW, ENGAGED = ("standby", "shadow", "engaged")
