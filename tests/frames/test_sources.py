"""The camera sources, as far as they go without a camera. The kernel test runs V4L2 on vivid."""

import contextlib
import ctypes
import itertools
import time
from types import SimpleNamespace

import pytest

from bld.cameras.clocks import to_monotonic
from bld.cameras.picamera2 import Picamera2Source
from bld.cameras.v4l2 import V4l2Source, _Plane
from bld.frames import SourceError, Timing

CLOCKS = {time.CLOCK_MONOTONIC: 500.0, time.CLOCK_BOOTTIME: 503.0, time.CLOCK_REALTIME: 1.7e9}


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("age", [0.2, -0.03])
def test_a_stamp_is_converted_from_the_clock_that_it_is_in(clock, age):
    assert to_monotonic(CLOCKS[clock] - age, CLOCKS.get) == pytest.approx(500 - age, abs=1e-6)


def test_a_stamp_in_no_known_clock_is_refused():
    with pytest.raises(SourceError, match="not a recent time"):
        to_monotonic(12.0, CLOCKS.get)


class Picamera2:
    """The calls that the source makes, as picamera2 0.3.38 answers them."""

    started = True

    def __init__(self, buffers=4, configured=(), **metadata):
        self.camera_controls = {"AeEnable": (False, True, True), "AwbEnable": (False, True, None)}
        self.configuration = {"buffer_count": buffers, "controls": dict(configured)}
        self.metadata = {"ExposureTime": 8000, "FrameDuration": 50_000} | metadata
        self.controls, self.lent, self.stalled = {}, 0, False

    def camera_configuration(self):
        return self.configuration

    def set_controls(self, controls):
        assert controls.keys() <= self.camera_controls.keys()
        self.controls |= controls

    def capture_request(self, wait, signal_function):
        self.signal = signal_function
        if not self.stalled:
            self.complete()

    def complete(self):
        self.lent += 1
        metadata = self.metadata | {"SensorTimestamp": time.monotonic_ns()}
        request = SimpleNamespace(
            get_metadata=lambda: metadata, make_array=lambda name: name, release=self.give_back
        )
        self.signal(SimpleNamespace(get_result=lambda: request))

    def give_back(self):
        self.lent -= 1


def test_picamera2_gives_copies_in_seconds_and_keeps_no_buffer():
    camera, before = Picamera2(), time.monotonic()
    source = Picamera2Source(camera, stream="lores")
    with contextlib.closing(source.frames()) as frames:
        for frame in itertools.islice(frames, 10):
            assert (frame.exposure_s, frame.image, camera.lent) == (0.008, "lores", 0)
            assert before <= frame.timestamp_s <= time.monotonic()
        assert camera.controls == {"AeEnable": False, "AwbEnable": False}
    assert camera.controls == {"AeEnable": True, "AwbEnable": True}
    assert source.timing == Timing(0.05, 0.05, "readout-start")


@pytest.mark.parametrize(
    ("camera", "hold", "touched"),
    [
        (Picamera2(configured={"ExposureTime": 8000}), True, {"AwbEnable"}),
        (Picamera2(ExposureTimeMode=1), True, {"AwbEnable"}),
        (Picamera2(configured={"AwbEnable": False}), True, {"AeEnable"}),
        (Picamera2(), False, set()),
    ],
)
def test_picamera2_does_not_make_automatic_what_the_app_set_by_hand(camera, hold, touched):
    with contextlib.closing(Picamera2Source(camera, hold=hold).frames()) as frames:
        next(frames)
    assert camera.controls.keys() == touched


def test_picamera2_releases_a_frame_that_comes_after_it_gave_up(monkeypatch):
    monkeypatch.setattr("bld.cameras.picamera2._PATIENCE_S", 0)
    camera = Picamera2()
    frames = Picamera2Source(camera).frames()
    next(frames)
    camera.stalled = True
    with pytest.raises(SourceError, match="no frame"):
        next(frames)
    camera.complete()
    assert (camera.lent, camera.controls["AeEnable"]) == (0, True)


def test_picamera2_with_one_buffer_is_refused():
    with pytest.raises(SourceError, match="buffer_count"):
        next(Picamera2Source(Picamera2(buffers=1)).frames())


@pytest.mark.parametrize("exists", [True, False])
def test_v4l2_names_a_path_that_is_no_camera(tmp_path, exists):
    if exists:
        (tmp_path / "video0").touch()
    with pytest.raises(SourceError, match=r"video0.*V4L2 capture node"):
        V4l2Source(tmp_path / "video0")


def test_a_v4l2_plane_has_the_size_that_the_kernel_gives_it():
    assert ctypes.sizeof(_Plane) == {4: 60, 8: 64}[ctypes.sizeof(ctypes.c_long)]
