"""The keeper of a client's leases: it renews them, and notices when one ends."""

import weakref
from collections.abc import Callable
from typing import Any

from bld.client.bell import Bell
from bld.client.errors import Unreachable, closed
from bld.client.link import Link, Request
from bld.client.subscription import Subscription
from bld.errors import BldError
from bld.protocol.errors import Expired

_RENEWALS_PER_LEASE = 3


class Claim:
    """A lease from its request to its end. It is renewed only while `holder` is alive.

    `ask` and `release` are for any thread; all else runs in the reactor.
    """

    def __init__(
        self, keeper: "Keeper", holder: object, method: str, params: dict[str, Any]
    ) -> None:
        self.request = Request(method, params, self._granted)
        self.request.params.setdefault("while_connected", True)
        self.request.optional = ("while_connected", "label")
        self.id = ""
        self.ended: str | None = None
        self.bell = Bell()
        self._keeper = keeper
        self._link, self._reactor = keeper.link, keeper.link.reactor
        self._holder = weakref.ref(holder)
        self._seconds = 0.0
        self._release: Request | None = None

    def ask(self) -> None:
        self._reactor.soon(lambda: self._keeper.admit(self))

    def release(self) -> Request:
        """The release goes out even if nobody waits for it."""
        request = Request("lease.release", {}, self._released)
        try:
            self._reactor.soon(lambda: self._send_release(request))
        except BldError:
            request.finish()
        return request

    def _send_release(self, request: Request) -> None:
        self._end("released")
        if self.id and self._release is None:
            self._release, request.params["lease"] = request, self.id
            self._link.send(request)
        else:
            request.finish()

    def _released(self, request: Request) -> None:
        if request is self._release:
            self._keeper.forget(self)

    def _granted(self, request: Request) -> None:
        if request.error:
            self._keeper.forget(self)
            return
        self.id = request.result["lease"]
        if self.ended:  # Its caller was cancelled, or its client is closing.
            self.release()
        else:
            self._extend(request)

    def _extend(self, request: Request) -> None:
        self._seconds = request.result["lease_ms"] / 1000
        self._reactor.later(self._seconds / _RENEWALS_PER_LEASE, self.renew)
        self._reactor.later(self._seconds, self._run_out)

    def renew(self) -> None:
        if self.id and not self.ended and self._holder() is not None:
            self._reactor.later(self._seconds / _RENEWALS_PER_LEASE, self.renew)
            self._link.send(Request("lease.renew", {"lease": self.id}, self._renewed))

    def _renewed(self, request: Request) -> None:
        if self.ended:
            return
        if request.error is None:
            self._extend(request)
        elif isinstance(request.error, Unreachable):
            self.lose("unreachable")
        elif isinstance(request.error, Expired):
            self._keeper.after_events(self._run_out)

    def _run_out(self) -> None:
        self.lose("expired")

    def lose(self, cause: str) -> None:
        if not self.ended:
            self._end(cause)
            self._keeper.forget(self)

    def _end(self, cause: str) -> None:
        self.ended = self.ended or cause
        self._reactor.cancel(self.renew)
        self._reactor.cancel(self._run_out)
        self.bell.ring()


class Keeper:
    """Follows the events from the first lease on, as they tell at once why one ended.

    Only for the reactor's thread.
    """

    def __init__(self, link: Link) -> None:
        self.link = link
        self._claims: set[Claim] = set()
        self._subscription: Subscription | None = None
        self._when_empty: Callable[[], None] | None = None

    def admit(self, claim: Claim) -> None:
        if self._when_empty:
            claim.request.finish(error=closed())
            return
        if self._subscription is None:
            self._subscription = Subscription(self.link, self._event)
            self._subscription.catch_up()
        self._claims.add(claim)
        self.link.send(claim.request)

    def forget(self, claim: Claim) -> None:
        self._claims.discard(claim)
        if self._when_empty and not self._claims:
            self._when_empty()

    def close(self, then: Callable[[], None]) -> None:
        """Release every lease, also one that is still on its way here."""
        self._when_empty = then
        for claim in self._claims.copy():
            claim.release()
        if not self._claims:
            then()

    def after_events(self, job: Callable[[], None]) -> None:
        """Run `job` once the events up to now have been seen."""
        subscription = self._subscription
        assert subscription

        def answered(request: Request) -> None:
            subscription.answered(request)
            job()

        self.link.send(subscription.question(answered))

    def _event(self, event: dict[str, Any]) -> None:
        if event["event"] == "lease.ended":
            for claim in self._claims.copy():
                if claim.id.startswith(f"{event['number']}-"):
                    claim.lose(event["cause"])
        elif event["event"].startswith("stream."):
            for claim in self._claims.copy():
                claim.renew()
