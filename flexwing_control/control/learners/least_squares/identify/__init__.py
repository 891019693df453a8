"""From measured transitions to an estimate of the dynamics, with its error."""
