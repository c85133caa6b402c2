"""Adds to a rough model what it lacks."""
