"""The V4L2 source on the kernel's virtual camera, vivid. Its pixels see no flash."""

import contextlib
import fcntl
import itertools
import time
from pathlib import Path

import pytest
import videodev2 as v

import bld
from bld.cameras.v4l2 import V4l2Source, _Node
from bld.frames import SourceError
from tests.kernel.machine import run, until

SINGLE, MULTI = "/dev/video10", "/dev/video11"
TIMESTAMP_SOURCE = 0x00F0F000 + 24  # VIVID_CID_TSTAMP_SRC: 0 is the frame's end, 1 its start.
AUTOGAIN = v.V4L2_CID_AUTOGAIN


@pytest.fixture(scope="module", autouse=True)
def _vivid(guest):
    # Two webcams, with a capture node each.
    options = "n_devs=2 multiplanar=1,2 node_types=1,1 num_inputs=1,1 input_types=0,0"
    run("modprobe", "vivid", *options.split(), "vid_cap_nr=10,11")
    until(Path(MULTI).exists)
    types = v.V4L2_BUF_TYPE_VIDEO_CAPTURE, v.V4L2_BUF_TYPE_VIDEO_CAPTURE_MPLANE
    for path, kind in zip((SINGLE, MULTI), types, strict=True):
        rate = v.v4l2_streamparm(type=kind)
        rate.parm.capture.timeperframe = v.v4l2_fract(1, 10)
        with open(path, "rb", buffering=0) as file:
            fcntl.ioctl(file, v.VIDIOC_S_PARM & 0xFFFFFFFF, rate)


@contextlib.contextmanager
def controls(path):
    with open(path, "rb", buffering=0) as file:
        yield _Node(file.fileno())


def take(source, count):
    with contextlib.closing(source.frames()) as frames:
        return list(itertools.islice(frames, count))


@pytest.mark.parametrize("path", [SINGLE, MULTI])
def test_frames_outlast_the_buffers_and_are_stamped_in_the_monotonic_clock(path):
    source, before = V4l2Source(path), time.monotonic()
    frames = take(source, 15)
    stamps = [frame.timestamp_s for frame in frames]
    assert before < stamps[0] and stamps == sorted(set(stamps))
    assert stamps[-1] < time.monotonic() + source.timing.period_s
    assert {len(frame.image) for frame in frames} == {640 * 360 * 2}  # Its default, in YUYV.
    assert len({frame.image for frame in frames}) == 15  # It prints a counter on each.
    # It has no exposure control, so a whole period is allowed for.
    assert {frame.exposure_s for frame in frames} == {source.timing.period_s}
    assert source.timing.period_s == source.timing.readout_s == pytest.approx(0.1)


@pytest.mark.parametrize(("setting", "stamp"), [(1, "exposure-start"), (0, "frame-end")])
def test_the_driver_says_what_a_stamp_means(setting, stamp):
    with controls(SINGLE) as node:
        assert node.set_control(TIMESTAMP_SOURCE, setting)
    source, told = V4l2Source(SINGLE), V4l2Source(SINGLE, stamp="readout-start")
    take(source, 1), take(told, 1)
    assert (source.timing.stamp, told.timing.stamp) == (stamp, "readout-start")


def test_automatic_gain_is_held_and_given_back():
    with controls(SINGLE) as node:
        assert node.control(AUTOGAIN) == 1
        with contextlib.closing(V4l2Source(SINGLE).frames()) as frames:
            next(frames)
            assert node.control(AUTOGAIN) == 0
            with pytest.raises(SourceError, match="busy"):
                take(V4l2Source(SINGLE), 1)
        assert node.control(AUTOGAIN) == 1


def test_a_shot_on_the_service_leaves_the_camera_free(service):
    service.use()
    service.await_flash()
    source = V4l2Source(SINGLE)
    # Under emulation a start is easily missed, so let the strobe line do the timing: nothing
    # drives it, and the frames have to keep flowing until the arming runs out.
    with bld.connect("/run/bld", timeout=30) as board, board.camera() as camera:
        photo = camera.shoot(source, current_ma=300, armed=True, lease_ms=1500)
    assert (photo.frame, photo.shot.outcome) == (None, "aborted")
    until(can_stream)


def can_stream():
    with contextlib.suppress(SourceError):
        return take(V4l2Source(SINGLE), 1)
