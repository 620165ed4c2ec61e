"""The simulator's own error."""

from bld.errors import BldError


class SimError(BldError):
    """The simulator was asked for something that it cannot do."""
