"""Lidar-inertial odometry. It has no process, socket, clock or autopilot in it."""
