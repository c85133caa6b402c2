"""Wires the drivers to the supervisor."""
