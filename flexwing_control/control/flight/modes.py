"""The controller's modes, and every way from one to another."""

MODES = STANDBY, SHADOW, ENGAGED = ("standby", "shadow", "engaged")
