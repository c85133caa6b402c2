"""Runs the odometer in flight, and joins its pose to the autopilot's."""
