"""Typed settings. Every default lives in this package."""
