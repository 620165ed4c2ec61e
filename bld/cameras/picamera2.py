"""A source for `shoot` on picamera2, and so on libcamera."""

import contextlib
import queue
from collections.abc import Callable, Iterator
from typing import Any

from bld.cameras.clocks import to_monotonic
from bld.frames import Frame, SourceError, Stamp, Timing

_PATIENCE_S = 3.0
_BY_HAND = {
    "AeEnable": ("ExposureTime", "AnalogueGain"),
    "AwbEnable": ("ColourGains", "ColourTemperature"),
}
"""Each automatic control, and those that override it."""


class Picamera2Source:
    """The frames of a `Picamera2` that has been started. An `image` is a stream's numpy array.

    The default `stamp` is a Raspberry Pi's. Without `readout_s` a whole period is allowed for.
    With `hold`, automatic exposure and white balance are off while the frames are read.
    """

    def __init__(
        self,
        camera: Any,
        *,
        stream: str = "main",
        stamp: Stamp = "readout-start",
        readout_s: float | None = None,
        hold: bool = True,
    ) -> None:
        self._camera, self._stream, self._hold = camera, stream, hold
        self._stamp, self._readout_s = stamp, readout_s
        self._period_s = 1 / 30  # Until a frame tells.
        self.timing  # noqa: B018 (refuses a bad stamp or readout now)

    @property
    def timing(self) -> Timing:
        readout_s = self._period_s if self._readout_s is None else self._readout_s
        return Timing(self._period_s, readout_s, self._stamp)

    def frames(self) -> Iterator[Frame]:
        if not self._camera.started:
            raise SourceError("the camera is not running; call its start() first")
        configuration = self._camera.camera_configuration()
        if configuration["buffer_count"] < 2:
            raise SourceError(
                "with one buffer the camera skips frames, and may skip the lit one;"
                " configure it with buffer_count=3"
            )
        held = self._automatic(configuration["controls"]) if self._hold else []
        self._camera.set_controls(dict.fromkeys(held, False))
        try:
            # Controls travel with the next request, behind those that are already queued.
            for _ in range(configuration["buffer_count"] if held else 0):
                self._next(lambda request: None)
            while True:
                yield self._next(self._frame)
        finally:
            self._camera.set_controls(dict.fromkeys(held, True))

    def _automatic(self, configured: dict[str, Any]) -> list[str]:
        """The automatic controls that the camera has, and that the app is not known to override."""
        metadata = self._next(lambda request: request.get_metadata())
        manual = metadata.get("ExposureTimeMode") or metadata.get("AnalogueGainMode")
        return [
            name
            for name, overrides in _BY_HAND.items()
            if name in self._camera.camera_controls
            and metadata.get(name, configured.get(name, True))
            and not any(configured.get(other) for other in overrides)
            and not (manual and name == "AeEnable")
        ]

    def _frame(self, request: Any) -> Frame:
        metadata = request.get_metadata()
        if "SensorTimestamp" not in metadata:
            raise SourceError("this camera's pipeline reports no SensorTimestamp")
        stamp_s = to_monotonic(metadata["SensorTimestamp"] / 1e9)
        self._period_s = metadata.get("FrameDuration", 0) / 1e6 or self._period_s
        exposure_s = metadata.get("ExposureTime", 0) / 1e6 or self._period_s
        return Frame(stamp_s, exposure_s, request.make_array(self._stream))

    def _next(self, read: Callable[[Any], Any]) -> Any:
        """What `read` copies from the next request, whose buffer goes straight back."""
        # A job that times out stays queued, and would keep the buffer that it gets later. So the
        # job's signal hands the request over, or releases it if nobody waits any more.
        done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        given_up = False

        def release() -> None:
            with contextlib.suppress(queue.Empty):
                done.get_nowait().get_result().release()

        def signal(job: Any) -> None:
            done.put(job)
            if given_up:
                release()

        self._camera.capture_request(wait=False, signal_function=signal)
        try:
            request = done.get(timeout=_PATIENCE_S + self._period_s).get_result()
        except queue.Empty:
            given_up = True
            release()
            raise SourceError(f"the camera gave no frame for {_PATIENCE_S:g} s") from None
        try:
            return read(request)
        finally:
            request.release()
