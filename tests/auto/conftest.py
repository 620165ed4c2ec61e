"""The `machine` fixture: sensors and an input device in a folder."""

import pytest

from tests.auto.rig import Machine


@pytest.fixture
def machine(tmp_path, monkeypatch):
    monkeypatch.setenv("BLD_SYS_ROOT", str(tmp_path))
    return Machine(tmp_path)
