"""Finds where the structure stands, against where the settings put its model."""
