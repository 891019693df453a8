"""Scenarios, the offline loop and the emulated autopilot.

Private to the package.
"""
