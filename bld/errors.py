"""The root of every exception that bld raises on purpose."""


class BldError(Exception):
    """Something went wrong; the message names the cause and the fix."""
