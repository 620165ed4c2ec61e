"""The long run: mixed load, kills and bad input, against a real daemon on twins."""
