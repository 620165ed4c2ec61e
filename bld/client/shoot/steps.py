"""The steps of a `shoot`: watch, aim, fire and judge.

They do no I/O, so both clients and the virtual clock run the same code. A step that has to wait
yields the time at which to go on, if no news comes to the inbox first.
"""

import contextlib
import json
import math
from collections import deque
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, TypeVar

import msgspec

from bld.client.decode import decode
from bld.client.link import Request
from bld.client.shoot.inbox import Inbox
from bld.client.shoot.limits import PulseLimits
from bld.errors import BldError
from bld.frames import AFTER_S, Frame, Source, SourceError, Window, aim
from bld.protocol import params as p
from bld.protocol import results as r
from bld.protocol.errors import Cooldown, Expired, Invalid, Limit

T = TypeVar("T")
Steps = Generator[float, None, T]

WATCHED_FRAMES = 8
WATCHED_S = 0.2
LEADS_S = (0.06, 0.2, 0.6)
"""How long the daemon gets to dim and prepare. A missed start is tried again with the next."""
REST_S = 2.0
"""The longest cool-down that is waited for, after pre-flashes whose main pulse was missed."""
FIRST_FRAME_S = 3.0
STALL_S, STALL_PERIODS = 1.0, 4
FRESH_S = 1.0
"""A stamp further than this from its arrival is of a stale buffer, or in another clock."""
STROBE_SLACK = 0.02
"""The share of a row's exposure that a sensor's own pulse may seem to miss, as it has no margin."""
ANSWER_S = 0.5
"""How long after a pulse its frames are kept for the daemon's answer, if its time is not known."""
TIDY_S, CLOSE_S = 1.0, 0.2


@dataclass(frozen=True)
class Photo:
    frame: Frame | None
    """The frame that the pulse lit from its first row to its last, or None."""
    shot: r.Shot
    detail: str | None = None
    """Why there is no frame."""


class Shooting:
    def __init__(self, inbox: Inbox, source: Source, params: dict[str, Any]) -> None:
        self._inbox, self._source, self._params = inbox, source, params
        if timed := {"duration_ms", "start_at"} & params.keys():
            raise TypeError(f"shoot() works out {min(timed)} itself; use capture() to choose it")
        p.CameraCapture(duration_ms=1, **params)  # A misspelt name is a TypeError.
        try:
            as_sent = json.dumps({"duration_ms": 1, **params})
            self._request = msgspec.json.decode(as_sent, type=p.CameraCapture)
        except (TypeError, msgspec.DecodeError) as error:
            raise Invalid(f"shoot: {error}") from None
        self._frames: deque[Frame] = deque(maxlen=256)
        """The latest frames, without their images, which can be large."""
        self._candidates: deque[Frame] = deque()
        self._light_within = Window(math.inf, math.inf)
        self._newest_s = -math.inf
        self._stalls_at = inbox.now() + FIRST_FRAME_S + STALL_PERIODS * source.timing.period_s
        self._unusable = ""
        self._capture: Request | None = None
        self._offset_s = self._doubt_s = self._round_trip_s = 0.0

    def run(self) -> Steps[Photo]:
        board = decode((yield from self._answer(self._inbox.ask("describe"))), r.Description)
        limits = PulseLimits(board, self._request)
        yield from self._compare_clocks()
        preamble_s = limits.pre_flashes_s
        # A prediction holds about as far ahead as the frames were watched.
        yield from self._watch(max(WATCHED_S, preamble_s))
        # Pre-flashes are lit in vain at most once.
        for lead_s in (LEADS_S[1] + preamble_s,) if preamble_s else LEADS_S:
            try:
                return (yield from self._fire(limits, lead_s))
            except Expired as error:
                missed = error
        if limits.timed and not self._request.armed:
            with contextlib.suppress(Limit):
                return (yield from self._fire_untimed(limits))
        raise missed

    def tidy(self) -> Steps[None]:
        """After `run`, however it ended: no capture goes on, and the source is closed."""
        inbox, capture = self._inbox, self._capture
        inbox.wanted = False
        if capture is not None and capture not in inbox.answered:
            capture.abandoned = True
            with contextlib.suppress(BldError):  # The client is closed, and so its session.
                ours = self._request.screen is None or self._request.lease
                if ours or not (yield from self._flash_in_use()):
                    inbox.ask("flash.off", device=self._request.device)
        # The answer comes when the backlights are restored.
        end = inbox.now() + TIDY_S
        while capture is not None and capture not in inbox.answered and inbox.now() < end:
            yield end
        end = inbox.now() + CLOSE_S + 2 * self._source.timing.period_s
        while not inbox.source_closed and inbox.now() < end:
            yield end

    def _flash_in_use(self) -> Steps[bool]:
        """`flash.off` ends a screen flash too, but must not put out another's torch."""
        status, end = self._inbox.ask("status"), self._inbox.now() + TIDY_S
        while status not in self._inbox.answered and self._inbox.now() < end:
            yield end
        if status not in self._inbox.answered or status.error:
            return False
        flashes = (device["flash"] for device in status.result["devices"].values())
        return any(flash and flash["mode"] != "off" for flash in flashes)

    def _compare_clocks(self) -> Steps[None]:
        """A daemon on another machine has its own clock, known to within half a round trip."""
        trips = []
        for _ in range(3):
            sent = self._inbox.now()
            t = (yield from self._answer(self._inbox.ask("ping")))["t"]
            back = self._inbox.now()
            if sent <= t <= back:
                return
            trips.append((back - sent, t - (sent + back) / 2))
        self._round_trip_s, self._offset_s = min(trips)
        self._doubt_s = self._round_trip_s / 2

    def _watch(self, seconds: float) -> Steps[None]:
        frames = self._frames

        def enough() -> bool:
            return len(frames) >= WATCHED_FRAMES and (
                frames[-1].timestamp_s - frames[0].timestamp_s >= seconds
            )

        if why := (yield from self._frames_until(enough)):
            raise SourceError(f"{why}; the flash was not fired")

    def _fire_untimed(self, limits: PulseLimits) -> Steps[Photo]:
        """For a daemon that is too busy to keep a moment: a longer pulse, which needs none."""
        limits.timed = False
        try:
            return (yield from self._fire(limits, 0))
        except Cooldown as error:
            if error.retry_after_ms > REST_S * 1000:
                raise
            rested = self._inbox.now() + error.retry_after_ms / 1000
        while self._inbox.now() < rested:
            self._collect()
            yield rested
        return (yield from self._fire(limits, 0))

    def _fire(self, limits: PulseLimits, lead_s: float) -> Steps[Photo]:
        timing, armed, frames = self._source.timing, self._request.armed, list(self._frames)
        exposure_s = max(frame.exposure_s for frame in frames[-3:])
        earliest_s = self._inbox.now() + lead_s + 2 * self._round_trip_s
        pulse = aim(timing, frames, earliest_s, limits.timed)
        length_s = exposure_s + timing.readout_s + AFTER_S if armed else pulse.length_s
        duration_ms = limits.duration_ms(length_s, exposure_s)
        start_at = pulse.start_s + self._offset_s if limits.timed and not armed else None
        if start_at is None:
            self._light_within = Window(self._inbox.now(), math.inf)
        else:
            self._light_within = pulse.widened(lead_s)
        kept = math.ceil((duration_ms / 1000 + ANSWER_S) / timing.period_s) + 2
        self._candidates = deque(maxlen=kept)
        self._capture = self._inbox.ask(
            "camera.capture", **self._params, duration_ms=duration_ms, start_at=start_at
        )
        return (yield from self._judge(decode((yield from self._answer(self._capture)), r.Shot)))

    def _judge(self, shot: r.Shot) -> Steps[Photo]:
        # With any other outcome, the light may have changed at a time that is not known.
        if shot.outcome != "fired" or shot.started_at is None or shot.ended_at is None:
            return Photo(None, shot, f"the pulse's outcome is {shot.outcome}: {shot.detail}")
        # `ended_at` is when the light was known to be off, which is after it went off.
        end = min(shot.ended_at, shot.started_at + shot.duration_ms / 1000)
        light = Window(shot.started_at - self._offset_s, end - self._offset_s)
        window, armed = self._source.timing.window, self._request.armed

        def is_whole(frame: Frame) -> bool:
            slack_s = armed * STROBE_SLACK * frame.exposure_s - self._doubt_s
            return light.widened(slack_s).covers(window(frame))

        def is_past() -> bool:
            passed = window(self._frames[-1]).end_s > light.end_s
            return passed or any(map(is_whole, self._candidates))

        why = yield from self._frames_until(is_past)
        if lit := list(filter(is_whole, self._candidates)):
            # The middle of the pulse is the furthest from any error in a stamp.
            return Photo(min(lit, key=lambda frame: abs(sum(window(frame)) - sum(light))), shot)
        return Photo(None, shot, why or "the frame was dropped, or came at another time")

    def _answer(self, request: Request) -> Steps[Any]:
        while request not in self._inbox.answered:
            self._collect()
            yield math.inf  # The link times a request out.
        if request.error:
            raise request.error
        return request.result

    def _frames_until(self, done: Callable[[], bool]) -> Steps[str | None]:
        """None when it is so, or else what became of the source."""
        while True:
            closed = self._inbox.source_closed
            self._collect()
            if done():
                return None
            if closed:
                return self._unusable or "the source ended"
            if self._inbox.now() >= self._stalls_at:
                return self._unusable or "the source stalled"
            yield self._stalls_at

    def _collect(self) -> None:
        inbox = self._inbox
        if inbox.source_error:
            raise inbox.source_error
        while inbox.frames:
            frame, timing, now = inbox.frames.popleft(), self._source.timing, inbox.now()
            age_s = now - timing.window(frame).end_s
            if abs(age_s) > FRESH_S + timing.period_s:
                self._unusable = (
                    f"the source's stamps are {age_s:.3g} s behind CLOCK_MONOTONIC;"
                    " give them in seconds of that clock"
                )
            elif frame.timestamp_s > self._newest_s:
                self._unusable, self._newest_s = "", frame.timestamp_s
                self._stalls_at = now + STALL_S + STALL_PERIODS * timing.period_s
                self._frames.append(Frame(frame.timestamp_s, frame.exposure_s))
                if self._light_within.covers(timing.window(frame)):
                    self._candidates.append(frame)
