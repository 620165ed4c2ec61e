"""A source for `shoot` on a V4L2 capture device, single- or multi-planar."""

import contextlib
import ctypes
import fcntl
import mmap
import os
import select
from collections.abc import Iterator
from typing import Any

from bld.cameras.clocks import to_monotonic
from bld.frames import Frame, SourceError, Stamp, Timing

try:
    import videodev2 as v
except ImportError as error:
    raise ImportError("the V4L2 source needs: pip install 'bld-daemon[v4l2]'") from error

_BUFFERS = 6
_DAMAGED_IN_A_ROW = 16
_PATIENCE_S = 3.0
_EXPOSURE_UNIT_S = 100e-6
_HELD = {
    v.V4L2_CID_EXPOSURE_AUTO: v.V4L2_EXPOSURE_MANUAL,
    v.V4L2_CID_AUTOGAIN: 0,
    v.V4L2_CID_AUTO_WHITE_BALANCE: 0,
}


class V4l2Source:
    """The frames of a video node, in the format that it is set to. An `image` is their bytes.

    The node is open, and streams, only while frames are read. What is not given comes from the
    driver; where that does not say, a whole period is allowed for the readout and the exposure.
    With `hold`, automatic exposure, gain and white balance are off meanwhile.
    """

    def __init__(
        self,
        path: str | os.PathLike[str] = "/dev/video0",
        *,
        stamp: Stamp | None = None,
        period_s: float | None = None,
        readout_s: float | None = None,
        exposure_s: float | None = None,
        hold: bool = True,
    ) -> None:
        self._path, self._hold = path, hold
        self._stamp, self._period_s = stamp, period_s
        self._readout_s, self._exposure_s = readout_s, exposure_s
        with self._opened() as node:
            self.timing = self._timing(node, flags=0)

    def frames(self) -> Iterator[Frame]:
        with self._opened() as node, contextlib.ExitStack() as stack:
            node.start(stack)
            buffer, _ = node.take()
            self.timing = self._timing(node, buffer.flags)
            for control, value in _HELD.items() if self._hold else ():
                before = node.control(control)
                if before not in (None, value) and node.set_control(control, value):
                    stack.callback(node.set_control, control, before)
            exposure_s = self._exposure(node)
            damaged = 0
            while damaged < _DAMAGED_IN_A_ROW:
                buffer, image = node.take()
                damaged = damaged + 1 if buffer.flags & v.V4L2_BUF_FLAG_ERROR else 0
                if not damaged:
                    stamp_s = buffer.timestamp.tv_sec + buffer.timestamp.tv_usec / 1e6
                    yield Frame(to_monotonic(stamp_s), exposure_s, image)
            raise SourceError(f"{self._path} gave {damaged} damaged frames in a row")

    def _timing(self, node: "_Node", flags: int) -> Timing:
        period_s = node.period_s() if self._period_s is None else self._period_s
        if period_s is None:
            raise SourceError(f"{self._path} does not tell its frame rate; give period_s")
        at_start = flags & v.V4L2_BUF_FLAG_TSTAMP_SRC_MASK == v.V4L2_BUF_FLAG_TSTAMP_SRC_SOE
        stamp: Stamp = self._stamp or ("exposure-start" if at_start else "frame-end")
        return Timing(period_s, period_s if self._readout_s is None else self._readout_s, stamp)

    def _exposure(self, node: "_Node") -> float:
        if self._exposure_s is not None:
            return self._exposure_s
        # While it is automatic, the control need not show what the sensor does.
        fixed = (None, v.V4L2_EXPOSURE_MANUAL, v.V4L2_EXPOSURE_SHUTTER_PRIORITY)
        known = node.control(v.V4L2_CID_EXPOSURE_AUTO) in fixed
        units = node.control(v.V4L2_CID_EXPOSURE_ABSOLUTE) if known else None
        return units * _EXPOSURE_UNIT_S if units else self.timing.period_s

    @contextlib.contextmanager
    def _opened(self) -> Iterator["_Node"]:
        try:
            fd = os.open(self._path, os.O_RDWR | os.O_NONBLOCK)
            try:
                yield _Node(fd)
            finally:
                os.close(fd)
        except OSError as error:
            raise SourceError(
                f"cannot capture from {self._path}: {error.strerror}; it must be a V4L2 capture"
                " node that this user may open and that no other program streams from"
            ) from error


class _Plane(ctypes.Structure):
    """`struct v4l2_plane`. videodev2's has a 32-bit `m`, which is too short on 64-bit machines."""

    class _M(ctypes.Union):
        _fields_ = (("offset", ctypes.c_uint32), ("userptr", ctypes.c_ulong))

    _fields_ = (
        ("bytesused", ctypes.c_uint32),
        ("length", ctypes.c_uint32),
        ("m", _M),
        ("data_offset", ctypes.c_uint32),
        ("reserved", ctypes.c_uint32 * 11),
    )


class _Node:
    def __init__(self, fd: int) -> None:
        self._fd = fd
        capabilities = self._ioctl(v.VIDIOC_QUERYCAP, v.v4l2_capability()).device_caps
        self._planar = bool(capabilities & v.V4L2_CAP_VIDEO_CAPTURE_MPLANE)
        self._type = (
            v.V4L2_BUF_TYPE_VIDEO_CAPTURE_MPLANE if self._planar else v.V4L2_BUF_TYPE_VIDEO_CAPTURE
        )
        self._maps: list[list[mmap.mmap]] = []

    def period_s(self) -> float | None:
        with contextlib.suppress(OSError, ZeroDivisionError):
            parameters = self._ioctl(v.VIDIOC_G_PARM, v.v4l2_streamparm(type=self._type))
            fraction = parameters.parm.capture.timeperframe
            return float(fraction.numerator / fraction.denominator) or None
        return None

    def control(self, control: int) -> int | None:
        with contextlib.suppress(OSError):
            return int(self._ioctl(v.VIDIOC_G_CTRL, v.v4l2_control(control)).value)
        return None

    def set_control(self, control: int, value: int) -> bool:
        with contextlib.suppress(OSError):
            self._ioctl(v.VIDIOC_S_CTRL, v.v4l2_control(control, value))
            return True
        return False

    def start(self, stack: contextlib.ExitStack) -> None:
        """Stream until the buffers are unmapped, by `stack`, and the node is closed."""
        wanted = v.v4l2_requestbuffers(_BUFFERS, self._type, v.V4L2_MEMORY_MMAP)
        for index in range(self._ioctl(v.VIDIOC_REQBUFS, wanted).count):
            buffer, planes = self._buffer(v.VIDIOC_QUERYBUF, index)
            maps = (mmap.mmap(self._fd, each.length, offset=each.m.offset) for each in planes)
            self._maps.append([stack.enter_context(each) for each in maps])
            self._ioctl(v.VIDIOC_QBUF, buffer)
        self._ioctl(v.VIDIOC_STREAMON, ctypes.c_int(self._type))

    def take(self) -> tuple[Any, bytes]:
        """The next buffer's description and a copy of its planes. The buffer goes straight back."""
        poll = select.poll()
        poll.register(self._fd, select.POLLIN)
        if not poll.poll(_PATIENCE_S * 1000):
            raise SourceError(f"the camera gave no frame for {_PATIENCE_S:g} s")
        buffer, planes = self._buffer(v.VIDIOC_DQBUF)
        image = b"".join(
            memory[getattr(plane, "data_offset", 0) : plane.bytesused]
            for memory, plane in zip(self._maps[buffer.index], planes, strict=True)
        )
        self._buffer(v.VIDIOC_QBUF, buffer.index)
        return buffer, image

    def _buffer(self, request: int, index: int = 0) -> tuple[Any, list[Any]]:
        """An ioctl on a buffer. A single-planar buffer has the fields of its one plane."""
        buffer = v.v4l2_buffer(index=index, type=self._type, memory=v.V4L2_MEMORY_MMAP)
        if not self._planar:
            return self._ioctl(request, buffer), [buffer]
        planes = (_Plane * v.VIDEO_MAX_PLANES)()
        buffer.m.planes = ctypes.cast(planes, ctypes.POINTER(v.v4l2_plane))
        buffer.length = len(planes)
        return self._ioctl(request, buffer), planes[: buffer.length]

    def _ioctl(self, request: int, argument: Any) -> Any:
        fcntl.ioctl(self._fd, request & 0xFFFFFFFF, argument)
        return argument
