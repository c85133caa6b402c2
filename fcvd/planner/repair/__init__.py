"""Viewpoint repair."""
