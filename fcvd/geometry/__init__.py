"""Frames, geodesy and the camera's frustum."""
