"""The check before flight: what can be read from the autopilot, and what must be tried."""
