"""Sockets, dispatch, authentication and the event log."""
