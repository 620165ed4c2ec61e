"""The demo, the examples and the code in the docs all run."""

import contextlib
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.client.test_commands import running, twin

ROOT = Path(__file__).parents[2]
PAGES = ("clients.md", "camera.md", "frames.md", "protocol.md")


def blocks(language):
    text = "".join((ROOT / "docs" / page).read_text() for page in PAGES)
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def test_the_camera_example(shared):
    pulses = twin(shared)["pulses"]
    done = subprocess.run([sys.executable, ROOT / "examples/camera.py"], capture_output=True)
    assert (done.returncode, done.stdout) == (0, b"fired: 800.0 mA for 64 ms\n")
    assert twin(shared)["pulses"] == pulses + 1


def test_the_c_example(shared, tmp_path):
    probe = ["cc", "-E", "-include", "zmq.h", "-x", "c", os.devnull]
    if not os.environ.get("CI") and (
        not shutil.which("cc") or subprocess.run(probe, capture_output=True).returncode
    ):
        pytest.skip("needs cc and zmq.h (libzmq3-dev)")
    program = tmp_path / "client"
    flags = ["-std=c11", "-Wall", "-Wextra", "-Werror"]
    subprocess.run(["cc", *flags, "-o", program, ROOT / "examples/client.c", "-lzmq"], check=True)

    def run(*words):
        command = [program, f"ipc://{shared.runtime}/command.sock", *words]
        return subprocess.run(command, capture_output=True).returncode

    assert [run("tablet", "1"), run("nothing", "1"), run("tablet", "2")] == [0, 1, 2]
    assert twin(shared, "tablet")["backlight_ma"] == pytest.approx(20, rel=0.01)


def test_the_code_in_the_docs(shared, cli):
    assert blocks("python") and blocks("sh")
    for code in blocks("python"):
        exec(code, {})
    for line in "".join(blocks("sh")).splitlines():
        assert cli(*shlex.split(line)[1:])[0] == 0, line
    shared.call("backlight.power", device="all", on=True)


@pytest.fixture
def scratch():
    with tempfile.TemporaryDirectory(prefix="bld") as folder:
        yield folder


def left_behind(folder):
    """Files in it, and processes that were started on it."""
    found = os.listdir(folder)
    for process in Path("/proc").glob("[0-9]*/cmdline"):
        with contextlib.suppress(OSError):
            found += [process] * (folder.encode() in process.read_bytes())
    return found


def test_the_demo_plays_its_tour_on_a_daemon_of_its_own(scratch):
    env = os.environ | {"TMPDIR": scratch, "BLD_STATE_DIR": scratch, "BLD_ADDRESS": "/nonexistent"}
    with running("demo", env=env) as demo:
        out, err = demo.communicate(timeout=120)
    assert (demo.returncode, err) == (0, "")
    for shown in ("rails +5.50 V -5.50 V", "tablet 3.68", "flash 100 mA", "800 mA", "Panel on"):
        assert shown in out
    assert "\x1b" not in out
    assert left_behind(scratch) == []


def test_a_terminated_demo_cleans_up(scratch):
    with running("demo", env=os.environ | {"TMPDIR": scratch}) as demo:
        demo.stdout.readline()
        assert len(left_behind(scratch)) == 2
        demo.terminate()
        assert (demo.wait(60), demo.stderr.read()) == (143, "")
    assert left_behind(scratch) == []
