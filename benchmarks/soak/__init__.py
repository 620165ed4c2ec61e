"""The long run: mixed load, hardships, kills and bad input, against a real daemon on twins."""
