"""Flies a scan around unknown obstacles and keeps them out of the photos."""
