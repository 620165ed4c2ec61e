"""Fixtures for the tests of the board file."""

import sys
import textwrap

import pytest

PRELUDE = "from typing import Annotated, Literal\nfrom bld.plugin import *\n"


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Install a third party's plugin from its source, as pip would leave it."""
    modules = []

    def install(chip, source):
        module = f"third_party_{len(modules)}"
        modules.append(module)
        folder = tmp_path / module
        info = folder / f"{module}-1.dist-info"
        info.mkdir(parents=True)
        (info / "METADATA").write_text(f"Name: {module}\nVersion: 1\n")
        (info / "entry_points.txt").write_text(f"[bld.plugins]\n{chip} = {module}:plugin\n")
        (folder / f"{module}.py").write_text(PRELUDE + textwrap.dedent(source))
        monkeypatch.syspath_prepend(folder)

    yield install
    for module in modules:
        sys.modules.pop(module, None)
