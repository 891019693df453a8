"""An ArduPlane or PX4 around a simulated glider. Only `terminal` does I/O; time is passed in."""
