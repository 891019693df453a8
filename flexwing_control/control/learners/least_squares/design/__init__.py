"""From an estimate of the dynamics to a critic and its gain."""
