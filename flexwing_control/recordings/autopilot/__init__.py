"""ArduPilot's and PX4's own logs: for each format, its framing and what its messages mean."""
