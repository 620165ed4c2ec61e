"""Fixtures for the tests of the Linux ports."""

import pytest

from bld.hardware.linux import LinuxBackend


@pytest.fixture
def backend(tmp_path):
    """A back end whose /dev and /sys are folders."""
    (tmp_path / "dev").mkdir()
    backend = LinuxBackend(dev=str(tmp_path / "dev"), sys=str(tmp_path / "sys"))
    yield backend
    backend.close("a")
    backend.close("b")
