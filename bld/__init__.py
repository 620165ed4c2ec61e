"""Backlights, LCD bias rails and camera flash for embedded Linux."""

__version__ = "0.1.0"
