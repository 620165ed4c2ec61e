"""Requests and their replies on one DEALER socket. Nothing is ever carried out twice."""

import itertools
import json
import math
import time
from collections.abc import Callable
from typing import Any

import zmq

from bld.client import peer
from bld.client.bell import Bell
from bld.client.endpoint import Endpoint, why_absent
from bld.client.errors import Unreachable, closed, refusal
from bld.client.reactor import Reactor
from bld.errors import BldError
from bld.protocol.errors import Invalid, Limit
from bld.protocol.limits import REQUEST_BYTES

_SLOW = ("flash.fire", "camera.capture", "bias.", "panel.", "system.")
_DEADLINE_SHARE = 0.8
"""The daemon refuses a request well before its caller gives up on it."""
_CLOCK_FRESH_S = 5.0

_encode = json.JSONEncoder(allow_nan=False, ensure_ascii=False).encode


class Request:
    """One call. `then` runs in the reactor when it has its `result` or its `error`."""

    def __init__(
        self,
        method: str,
        params: dict[str, Any],
        then: Callable[["Request"], None] | None = None,
    ) -> None:
        self.method = method
        self.params = {name: value for name, value in params.items() if value is not None}
        self.slow = bool(params.get("wait")) or method.startswith(_SLOW)
        self.started = time.monotonic()
        self.abandoned = False
        self.optional: tuple[str, ...] = ()
        """Parameters to do without if the daemon is too old to know them."""
        self.result: Any = None
        self.error: BldError | None = None
        self._then = then
        self._done = False
        self._bell = Bell()

    def finish(self, result: Any = None, error: BldError | None = None) -> None:
        self.result, self.error = result, error
        try:
            if self._then:
                self._then(self)
        finally:
            self._done = True
            self._bell.ring()

    def drop_unknown(self, error: BldError) -> bool:
        """Leave out the optional parameter that this refusal names, if it names one."""
        for name in self.optional:
            if name in self.params and f"has no parameter {name!r}" in str(error):
                del self.params[name]
                return True
        return False

    def wait(self) -> Any:
        self._bell.wait(lambda: self._done or None)
        return self._outcome()

    async def wait_async(self) -> Any:
        await self._bell.wait_async(lambda: self._done or None)
        return self._outcome()

    def _outcome(self) -> Any:
        if self.error:
            raise self.error
        return self.result


class Link:
    """Connects when there is something to send. Only for the reactor's thread."""

    def __init__(self, reactor: Reactor, candidates: list[Endpoint], timeout: float) -> None:
        self.reactor = reactor
        self.endpoint = candidates[0]
        self._candidates = candidates
        self._timeout = timeout
        self._peer: peer.Peer | None = None
        self._up = False
        self._ids = itertools.count(1)
        self._unsent: list[Request] = []
        self._sent: dict[int, Request] = {}
        self._heard = 0.0
        self._checking = self._pinging = False
        self._clock_offset = 0.0
        self._clock_read = -math.inf
        reactor.at_stop.add(lambda: self._drop(closed))

    def send(self, request: Request) -> None:
        self._unsent.append(request)
        if not self._checking:
            self._checking = True
            self.reactor.later(self._timeout / 10, self._check)
        if self._peer is None:
            self._connect(self._candidates[0])
        self._flush()

    def _connect(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self._peer = peer.Peer(
            self.reactor, zmq.DEALER, endpoint.commands, endpoint.keys, self._receive, self._changed
        )

    def _disconnect(self) -> None:
        if self._peer:
            self._peer.close()
        self._peer, self._up, self._clock_read = None, False, -math.inf

    def _changed(self, change: int) -> None:
        if change == peer.UP:
            # Stay with this daemon: a program on twins must not move on to the real board.
            self._candidates, self._up = [self.endpoint], True
            self._flush()
        elif not self._up and self.endpoint != self._candidates[-1]:
            self._disconnect()
            self._connect(self._candidates[self._candidates.index(self.endpoint) + 1])
        else:
            reason = self._explain(change)
            self._drop(lambda: Unreachable(reason))

    def _explain(self, change: int) -> str:
        if self._up:
            return (
                f"the daemon at {self.endpoint} went away before it answered; "
                "the request may have been carried out, and is not sent again"
            )
        if change == peer.KEY_REFUSED:
            return (
                f"the daemon at {self.endpoint} does not allow this client's key; "
                "add the public key to `clients` under [daemon.tcp] in its board file"
            )
        if change == peer.ABSENT or not self.endpoint.remote:
            return why_absent(self._candidates)
        return (
            f"{self.endpoint} ended the handshake; check the daemon's public key (--server-key or "
            "BLD_SERVER_KEY) and this client's key file (--key-file or BLD_KEY_FILE)"
        )

    def _drop(self, error: Callable[[], BldError]) -> None:
        self._disconnect()
        waiting = [*self._sent.values(), *self._unsent]
        self._sent, self._unsent = {}, []
        for request in waiting:
            request.finish(error=error())

    def _flush(self) -> None:
        if not self._up:
            return
        # Clocks drift, and stop in a suspend; the wall clock does not stop.
        if self.endpoint.remote and abs(time.time() - self._clock_read) > _CLOCK_FRESH_S:
            self._ping()
            return
        while self._unsent:
            request = self._unsent.pop(0)
            if request.abandoned:
                request.finish(error=BldError("the caller gave up before the request left"))
            else:
                deadline = request.started + self._clock_offset + self._timeout * _DEADLINE_SHARE
                self._transmit(request, {"deadline": deadline, **request.params})

    def _transmit(self, request: Request, params: dict[str, Any]) -> None:
        assert self._peer
        number = next(self._ids)
        message = {"jsonrpc": "2.0", "id": number, "method": request.method, "params": params}
        try:
            frame = _encode(message).encode()
        except (TypeError, ValueError, RecursionError) as error:
            request.finish(error=Invalid(f"the request cannot be written as JSON: {error}"))
            return
        if len(frame) > REQUEST_BYTES:
            request.finish(error=Limit(f"a request may have at most {REQUEST_BYTES} bytes"))
            return
        self._sent[number] = request
        self._peer.socket.send(frame, zmq.NOBLOCK)

    def _ping(self) -> None:
        if not self._pinging:
            self._pinging = True
            self._transmit(Request("ping", {}, self._pong), {})

    def _pong(self, ping: Request) -> None:
        self._pinging = False
        if self.endpoint.remote and not ping.error:
            # The way back counts as no time, which errs towards an early deadline.
            self._clock_offset = ping.result["t"] - time.monotonic()
            self._clock_read = time.time()
            self._flush()

    def _receive(self, frames: list[bytes]) -> None:
        try:
            reply = json.loads(frames[-1].decode())
            number = reply["id"]
            if number is None and len(self._sent) == 1:  # It could not even read the id.
                [number] = self._sent
            error = refusal(reply["error"]) if "error" in reply else None
            request = self._sent.pop(number)
        except (ValueError, LookupError, TypeError):
            return  # A reply that came too late, or no reply at all.
        self._heard = time.monotonic()
        if isinstance(error, Invalid) and request.drop_unknown(error):
            self.send(request)
        else:
            request.finish(reply.get("result"), error)

    def _check(self) -> None:
        """Time requests out. A slow one may take as long as the daemon answers pings."""
        now = time.monotonic()

        def overdue(request: Request) -> bool:
            return now - max(request.started, self._heard if request.slow else 0) > self._timeout

        late = [self._sent.pop(n) for n, request in list(self._sent.items()) if overdue(request)]
        late += filter(overdue, self._unsent)
        self._unsent = [request for request in self._unsent if not overdue(request)]
        if late and not self._sent and not self._unsent:
            self._disconnect()
        for request in late:
            reason = (
                f"the daemon at {self.endpoint} did not answer {request.method} within "
                f"{self._timeout:g} s; see `systemctl status bld` on its machine"
            )
            request.finish(error=Unreachable(reason))
        if any(
            request.slow and now - self._heard > self._timeout / 4
            for request in self._sent.values()
        ):
            self._ping()
        if self._unsent:
            self._flush()
        self._checking = bool(self._sent or self._unsent)
        if self._checking:
            self.reactor.later(self._timeout / 10, self._check)
