"""Scenarios × learners × seeds, flown and tabulated."""
