"""Drivers for the autopilot, the lidar and the gimbal. They know nothing of fcvd."""
