"""Requests, results, events and errors: the one source for dispatch, docs and schema."""
