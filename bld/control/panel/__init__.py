"""Panels and their bias rails."""
