"""Watches how a loop really flies, from its errors and commands alone."""
