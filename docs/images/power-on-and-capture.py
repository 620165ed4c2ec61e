"""Record a panel's power-on and a capture on twins, and draw them with `bld trace`.

Run it with the Python that has bld. It keeps the trace if it is given a path for it.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from bld.client.connection import Connection

HERE = Path(__file__).resolve()
BLD = [sys.executable, "-m", "bld"]

with tempfile.TemporaryDirectory() as folder:
    trace = sys.argv[1] if len(sys.argv) > 1 else f"{folder}/trace.jsonl"
    command = [*BLD, "run", "--simulate", HERE.with_suffix(".toml"), "--trace", trace]
    env = os.environ | {"BLD_RUNTIME_DIR": folder, "BLD_STATE_DIR": folder}
    with subprocess.Popen(command, env=env) as daemon:
        try:
            while daemon.poll() is None and not Path(folder, "command.sock").exists():
                time.sleep(0.001)
            with Connection(folder) as board:
                board.call("panel.on")
                time.sleep(0.05)
                board.call("camera.capture", current_ma=800, duration_ms=64, dim_to=0.5)
                time.sleep(0.1)
        finally:
            daemon.terminate()
    subprocess.run([*BLD, "trace", trace, "--svg", HERE.with_suffix(".svg")], check=True)
