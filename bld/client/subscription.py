"""The daemon's events, each once and in order, with a marker wherever that cannot be kept."""

import json
from collections.abc import Callable
from typing import Any

import zmq

from bld.client import peer
from bld.client.errors import Unreachable
from bld.client.link import Link, Request

GAP = "stream.gap"
DISCONNECTED = "stream.disconnected"
RECONNECTED = "stream.reconnected"
RESTARTED = "stream.restarted"

_FIRST_POLL_S, _ABSENT_POLL_S, _IDLE_POLL_S = 0.25, 1.0, 30.0


def marker(event: str, cause: str, seq: int, run: str) -> dict[str, Any]:
    return {"seq": seq, "run": run, "t": None, "event": event, "device": "daemon", "cause": cause}


class Subscription:
    """Only for the reactor's thread, once it is made.

    It takes every topic, so that only a loss skips a number. PUB drops events before a
    subscription has arrived and when its queue is full, and nothing may follow to show it. So it
    also asks `events.since`, more and more seldom while all is quiet.
    """

    def __init__(
        self,
        link: Link,
        deliver: Callable[[dict[str, Any]], None],
        seq: int | None = None,
        run: str | None = None,
    ) -> None:
        self._link = link
        self._deliver = deliver
        self._seq, self._run = seq, run
        self._peer: peer.Peer | None = None
        self._asking = self._absent = self._closed = False
        self._pause = _FIRST_POLL_S

    def question(self, then: Callable[[Request], None]) -> Request:
        if self._seq is None:
            return Request("status", {}, then)
        return Request("events.since", {"seq": self._seq, "run": self._run}, then)

    def catch_up(self) -> None:
        if not self._asking and not self._closed and not self._link.reactor.stopped:
            self._asking = True
            self._link.send(self.question(self.answered))

    def close(self) -> None:
        self._closed = True
        self._link.reactor.cancel(self.catch_up)
        self._unsubscribe()

    def answered(self, request: Request) -> None:
        self._asking = False
        if self._closed or self._link.reactor.stopped:
            return
        if isinstance(request.error, Unreachable):
            self._unsubscribe()
            if not self._absent:
                self._absent = True
                self._mark(DISCONNECTED, str(request.error))
        elif not request.error:
            self._take(request.result)
        self._pause = min(self._pause * 2, _ABSENT_POLL_S if request.error else _IDLE_POLL_S)
        self._link.reactor.later(self._pause, self.catch_up)

    def _take(self, answer: dict[str, Any]) -> None:
        was_absent, self._absent = self._absent, False
        if self._seq is None:
            self._seq, self._run = answer["seq"], answer["run"]
        elif self._run != answer["run"]:
            self._seq, self._run = 0, answer["run"]
            self._mark(RESTARTED, "the daemon restarted; all leases have ended")
            self._unsubscribe()
            self.catch_up()
            return
        elif "events" in answer:
            if was_absent:
                self._mark(RECONNECTED, "the daemon answers again")
            self._replay(answer, self._seq)
        if self._peer is None and not self._closed:
            endpoint = self._link.endpoint
            self._peer = peer.Peer(
                self._link.reactor,
                zmq.SUB,
                endpoint.events,
                endpoint.keys,
                self._receive,
                self._changed,
            )

    def _replay(self, answer: dict[str, Any], seq: int) -> None:
        missed = [event for event in answer["events"] if event["seq"] > seq]
        resumes = missed[0]["seq"] - 1 if missed else answer["seq"]
        if answer["gone"] and resumes != seq:
            self._seq = resumes
            self._mark(GAP, "the daemon no longer has some events; take a new status")
        for event in missed:
            self._seq = event["seq"]
            self._deliver(event)

    def _mark(self, event: str, cause: str) -> None:
        self._deliver(marker(event, cause, self._seq or 0, self._run or ""))

    def _receive(self, frames: list[bytes]) -> None:
        event = json.loads(frames[-1])
        assert self._seq is not None
        if event["run"] != self._run or event["seq"] > self._seq + 1:
            self.catch_up()
        elif event["seq"] == self._seq + 1:
            self._seq += 1
            self._deliver(event)
        self._poll_soon()

    def _changed(self, change: int) -> None:
        if change == peer.UP:
            self.catch_up()
        else:
            self._unsubscribe()
        self._poll_soon()

    def _poll_soon(self) -> None:
        self._pause = _FIRST_POLL_S
        if not self._closed:
            self._link.reactor.later(self._pause, self.catch_up)

    def _unsubscribe(self) -> None:
        if self._peer:
            self._peer.close()
            self._peer = None
