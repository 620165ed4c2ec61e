"""`shoot` through the real sockets and threads. tests/frames has its timing, on a virtual clock."""

import asyncio
import signal
import subprocess
import sys
import threading
import time
from xml.etree import ElementTree

import pytest

import bld
from bld.frames import Frame, Timing
from bld.sim.shutter import AsyncRollingShutter, RollingShutter
from tests.client.conftest import flash_ma, until
from tests.client.test_examples import ROOT


def whole_or_none(photo):
    """A busy machine may cost a frame, but may never give one with a band."""
    assert isinstance(photo, bld.Photo) and photo.shot.outcome == "fired"
    assert set(photo.frame.image) == {800} if photo.frame else photo.detail


def test_the_blocking_client(board):
    source = RollingShutter(lambda: board.sim.inspect(device="pmic"))
    with board.camera() as camera:
        whole_or_none(camera.shoot(source, current_ma=800, dim_to=0.2))
        with pytest.raises(TypeError, match="connect_async"):
            camera.shoot(AsyncRollingShutter(dict), current_ma=800)


@pytest.mark.parametrize("kind", [RollingShutter, AsyncRollingShutter])
async def test_the_async_client_takes_both_kinds_of_iterator(board, kind):
    source = kind(lambda: board.sim.inspect(device="pmic"))
    async with bld.connect_async() as client:
        whole_or_none(await client.shoot(source, current_ma=800))


class Stalling:
    """Frames that need half a second of light, from an iterator that blocks once that is lit."""

    timing = Timing(0.02, 0.45, "frame-end")

    def __init__(self, lit):
        self.lit, self.stalled, self.free, self.closed = lit, False, threading.Event(), False

    def frames(self):
        try:
            while not self.lit():
                time.sleep(0.02)
                yield Frame(time.monotonic(), 0.01)
            self.stalled = True
            self.free.wait()
            yield Frame(time.monotonic(), 0.01)
        finally:
            self.closed = True


@pytest.fixture
def stalling(board):
    source = Stalling(lambda: board.sim.inspect(device="pmic")["flash_ma"])
    yield source
    source.free.set()
    until(lambda: source.closed)


def assert_dark_and_restored(shared):
    assert flash_ma(shared) == 0
    assert shared.call("backlight.get", device="tablet")["level"] == pytest.approx(0.5, abs=0.01)


def test_ctrl_c_under_a_stalled_iterator_puts_the_flash_out(shared, board, stalling):
    def interrupt():
        until(lambda: stalling.stalled)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        threading.Thread(target=interrupt).start()
        with pytest.raises(KeyboardInterrupt):
            board.shoot(stalling, current_ma=100, dim_to=0.1)
    finally:
        signal.signal(signal.SIGINT, before)
    assert_dark_and_restored(shared)


async def test_cancelling_under_a_stalled_iterator_puts_the_flash_out(shared, stalling):
    async with bld.connect_async() as client, client.camera() as camera:
        task = asyncio.create_task(camera.shoot(stalling, current_ma=100, dim_to=0.1))
        await asyncio.to_thread(until, lambda: stalling.stalled)
        task.cancel()
        with pytest.raises(asyncio.CancelledError):
            await task
        assert_dark_and_restored(shared)


def test_the_example_draws_both_rows_of_frames(tmp_path):
    subprocess.run([sys.executable, ROOT / "examples/shoot.py"], cwd=tmp_path, check=True)
    picture = ElementTree.parse(tmp_path / "shoot.svg")
    assert len(picture.findall(".//{*}use")) == 8
    assert any("% to " in text.text for text in picture.findall(".//{*}text"))
