"""From a recording to its flights: aligned, airborne, trimmed, and checked for sense."""

from flexwing_control.analysis.flights.finding import find_flights
from flexwing_control.analysis.flights.loop_data import added_delay, stretch_of

__all__ = ["added_delay", "find_flights", "stretch_of"]
