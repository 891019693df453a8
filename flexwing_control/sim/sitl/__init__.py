"""Real ArduPlane firmware in its own simulator (SITL), flying the nonlinear glider."""
