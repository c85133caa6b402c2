"""Repairs the nominal path and times it."""
