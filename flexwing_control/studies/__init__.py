"""Experiments made of many simulated flights."""
