"""bld on a platform that has no uvloop, pyvcd or shtab."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

TRACE = Path(__file__).with_name("version-1.jsonl")


@pytest.fixture
def bld(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import sys; sys.modules.update(uvloop=None, vcd=None, shtab=None)"
    )

    def run(*words):
        return subprocess.run(
            [sys.executable, "-m", "bld", *words],
            env=os.environ | {"PYTHONPATH": str(tmp_path)},
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )

    return run


def test_the_demo_runs(bld):
    done = bld("demo")
    assert (done.returncode, done.stderr) == (0, "")


def test_only_the_vcd_output_needs_pyvcd(bld, tmp_path):
    refused = bld("trace", TRACE, "--svg", "out.svg", "--vcd", "out.vcd")
    assert (refused.returncode, "pip install pyvcd" in refused.stderr) == (1, True)
    assert list(tmp_path.glob("out.*")) == []
    assert bld("trace", TRACE, "--svg", "out.svg").returncode == 0
    assert "<svg" in (tmp_path / "out.svg").read_text()


def test_completion_names_the_library_that_it_lacks(bld):
    refused = bld("completion", "bash")
    assert (refused.returncode, "pip install shtab" in refused.stderr) == (1, True)
