"""Metrics, replay, learning and the report of a recorded flight.

Private to the package.
"""
