"""A third party's plugin, for a chip that works as the RT8568A does."""

from bld_rt8568a import plugin

__all__ = ["plugin"]
