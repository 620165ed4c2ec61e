"""The README's commands and its Python, on the board that its own `bld init` writes."""

import os
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

README = (Path(__file__).parents[2] / "README.md").read_text()
TRY_IT = README.partition("## Try it")[2].partition("\n## ")[0]
BLD = [sys.executable, "-m", "bld"]


def test_they_all_succeed():
    init, start, *commands = re.findall(r"^bld (.*)", TRY_IT, re.M)
    init, board = init.split(" > ")
    assert f"bld {init} > /etc/bld/bld.toml" in README
    (program,) = re.findall(r"```python\n(.*?)```", TRY_IT, re.S)
    # Not tmp_path, which can be too long for a socket.
    with tempfile.TemporaryDirectory() as folder:
        env = os.environ | {"BLD_RUNTIME_DIR": folder, "BLD_STATE_DIR": folder}
        place = {"cwd": folder, "env": env, "text": True}
        Path(folder, board).write_text(subprocess.check_output(BLD + init.split(), **place))
        with subprocess.Popen(BLD + start.split(), stderr=subprocess.PIPE, **place) as daemon:
            try:
                assert any("ready" in line for line in daemon.stderr)
                for command in commands:
                    subprocess.check_output(BLD + shlex.split(command, True), **place)
                output = subprocess.check_output([BLD[0], "-c", program], **place)
                assert output.startswith("fired ")
            finally:
                daemon.terminate()
