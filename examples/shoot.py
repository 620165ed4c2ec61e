"""Draw the frames around a plain pulse, and around `shoot`: python examples/shoot.py [FILE.svg]

It needs no hardware: it starts a daemon on twins, and its camera is a twin too.
"""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import bld
from bld.sim.shutter import RollingShutter

CURRENT_MA = 800
SHOWN, WIDTH, HEIGHT, GAP = 4, 128, 96, 12
SCENE = """<g id="scene"><rect width="128" height="96" fill="#f4ead5"/>
<path d="M24 96a40 32 0 0 1 80 0z" fill="#3b82c4"/><circle cx="64" cy="40" r="25" fill="#e0a878"/>
<path d="M55 33v4M73 33v4M53 48q11 10 22 0" fill="none" stroke="#432" stroke-width="3"
stroke-linecap="round"/></g>"""


def plain_pulse(camera, sensor):
    """Fire 64 ms without regard to the frames."""
    frames = sensor.frames()
    next(frames), next(frames)
    time.sleep(0.015)
    shot = camera.capture(current_ma=CURRENT_MA, duration_ms=64)
    for _ in range(SHOWN):
        next(frames)
    return shot, None


def timed_pulse(camera, sensor):
    photo = camera.shoot(sensor, current_ma=CURRENT_MA)
    return photo.shot, photo.frame


def strip(top, title, sensor, shot, chosen):
    """The frames nearest to the pulse, with each row as dark as the light that it missed."""
    frames = sorted(sensor.exposed, key=lambda f: abs(f.timestamp_s - shot.started_at - 0.035))
    yield f'<text x="{GAP}" y="{top}" font-weight="bold">{title}</text>'
    for place, frame in enumerate(sorted(frames[:SHOWN], key=lambda f: f.timestamp_s)):
        yield f'<g transform="translate({GAP + place * (WIDTH + GAP)} {top + 10})">'
        yield '<use href="#scene"/><g shape-rendering="crispEdges">'
        height = HEIGHT / len(frame.image)
        for row, ma in enumerate(frame.image):
            if dark := round(0.92 * (1 - ma / CURRENT_MA), 2):
                yield f'<path d="M0 {row * height:g}h{WIDTH}v{height:g}H0z" opacity="{dark}"/>'
        least, most = (f"{pick(frame.image) / CURRENT_MA:.0%}" for pick in (min, max))
        words = f"{least} lit" if least == most else f"{least} to {most} lit"
        yield "</g>"
        if frame is chosen:
            words = f"photo.frame: {least}"
            yield f'<path d="M0 0h{WIDTH}v{HEIGHT}H0z" fill="none" stroke="#192" stroke-width="4"/>'
        yield f'<text x="{WIDTH // 2}" y="{HEIGHT + 18}" text-anchor="middle">{words}</text></g>'


@contextlib.contextmanager
def simulated_board():
    with tempfile.TemporaryDirectory() as folder:
        env = os.environ | {"BLD_RUNTIME_DIR": folder, "BLD_STATE_DIR": folder}
        command = [sys.executable, "-m", "bld", "run", "--simulate"]
        with subprocess.Popen(command, env=env, stderr=subprocess.DEVNULL) as daemon:
            try:
                while daemon.poll() is None and not Path(folder, "command.sock").exists():
                    time.sleep(0.01)
                with bld.connect(folder) as board:
                    yield board
            finally:
                daemon.terminate()


def main(path="shoot.svg"):
    parts = []
    with simulated_board() as board, board.camera() as camera:
        for top, name, take in (22, "capture()", plain_pulse), (176, "shoot()", timed_pulse):
            time.sleep(board.flash.get().retry_after_ms / 1000)
            sensor = RollingShutter(lambda: board.sim.inspect(device="pmic"))
            shot, frame = take(camera, sensor)
            title = f"{name}: a pulse of {shot.duration_ms:g} ms"
            parts += strip(top, title, sensor, shot, frame)
            print(f"{title}, {'a' if frame else 'no'} frame given")
    size = f'width="{GAP + SHOWN * (WIDTH + GAP)}" height="312"'
    Path(path).write_text(
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="13">\n'
        f'<defs>{SCENE}</defs><rect {size} fill="#fff"/>\n{"".join(parts)}\n</svg>\n'
    )
    print(f"saved {path}")


if __name__ == "__main__":
    main(*sys.argv[1:2])
