"""Calls by name, with plain data: the core of both clients and of the quick commands."""

import contextlib
import math
import weakref
from collections.abc import Iterator
from typing import Any, Self

from bld.client.endpoint import Option, endpoints
from bld.client.link import Link, Request
from bld.client.reactor import Reactor
from bld.errors import BldError

TIMEOUT_S = 5.0


class Connection:
    """Safe across threads and tasks. It connects at the first call, and again after a restart."""

    def __init__(
        self,
        address: Option = None,
        *,
        server_key: Option = None,
        key_file: Option = None,
        timeout: float = TIMEOUT_S,
    ) -> None:
        if not 0 < timeout < math.inf:
            raise BldError(f"the timeout must be a number of seconds above 0, not {timeout}")
        candidates = endpoints(address, server_key, key_file)
        self.reactor = Reactor()
        self.link = Link(self.reactor, candidates, timeout)
        weakref.finalize(self, self.reactor.stop)

    def call(self, method: str, /, **params: Any) -> Any:
        """A method's result. Parameters that are None are left out."""
        with self.sending(Request(method, params)) as request:
            return request.wait()

    async def call_async(self, method: str, /, **params: Any) -> Any:
        with self.sending(Request(method, params)) as request:
            return await request.wait_async()

    @contextlib.contextmanager
    def sending(self, request: Request) -> Iterator[Request]:
        """Send a request, unless the caller is interrupted or cancelled before it has left."""
        link = self.link
        try:
            self.reactor.soon(lambda: link.send(request))
            yield request
        except BaseException:
            request.abandoned = True
            raise

    def close(self) -> None:
        self.reactor.stop()
        self.reactor.join()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
