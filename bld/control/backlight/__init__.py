"""Backlights: requests, the plan of levels over time, and writing it to the chip."""
