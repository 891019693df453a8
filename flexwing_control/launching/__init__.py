"""The simulated and the hardware node graph, and their two launchers."""
