"""The wanted state, and its files."""
