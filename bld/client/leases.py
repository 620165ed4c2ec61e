"""A lease in a program's hands."""

import contextlib
from collections.abc import Awaitable, Callable, Generator, Iterator
from contextlib import AbstractAsyncContextManager
from typing import Any, Generic, Self, TypeVar

from bld.client.bell import Bell
from bld.client.connection import Connection
from bld.client.decode import decode
from bld.client.errors import Unreachable
from bld.client.keeper import Claim, Keeper
from bld.client.link import Request
from bld.errors import BldError
from bld.protocol.errors import Expired

G = TypeVar("G")
Resource = TypeVar("Resource", bound=AbstractAsyncContextManager[Any])


class Session:
    """What a client and all that it hands out share. The connection lasts while any of them do."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.keeper = Keeper(connection.link)
        self.bell = Bell()

    def close(self) -> None:
        """Begin to close; it goes on even if the caller is cancelled."""

        def finish() -> None:
            self.connection.close()
            self.bell.ring()

        with contextlib.suppress(BldError):
            self.connection.reactor.soon(lambda: self.keeper.close(finish))

    def closed(self) -> bool | None:
        return not self.connection.reactor.running or None


class _Lease(Generic[G]):
    _grant: G

    def __init__(
        self, session: Session, method: str, params: dict[str, Any], kind: type[G], parent: object
    ) -> None:
        self._session = session
        self._kind = kind
        self._parent = parent  # A torch keeps its camera session alive.
        self._claim = Claim(session.keeper, self, method, params)

    @property
    def grant(self) -> G:
        """The daemon's answer, with what it applied."""
        return self._grant

    @property
    def id(self) -> str:
        """What the protocol's methods take as `lease`."""
        return self._claim.id

    @property
    def ended(self) -> str | None:
        """None while it lasts; then the cause, such as `released`, `camera` or `unreachable`."""
        return self._claim.ended

    @contextlib.contextmanager
    def _asking(self) -> Iterator[Request]:
        request = self._claim.request
        try:
            self._claim.ask()
            yield request
            self._grant = decode(request.result, self._kind)
        except BaseException:
            request.abandoned = True
            self._claim.release()
            raise


class Lease(_Lease[G]):
    """Renewed until it is released, lost or garbage, or its client closes."""

    def _open(self) -> Self:
        with self._asking() as request:
            request.wait()
        return self

    def wait(self, timeout: float | None = None) -> str | None:
        """Wait for the end and give its cause, or None after `timeout` seconds."""
        return self._claim.bell.wait(lambda: self.ended, timeout)

    def release(self) -> None:
        """End it. A lease that is over, or whose daemon is gone, is no error."""
        with contextlib.suppress(Expired, Unreachable):
            self._claim.release().wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()


class AsyncLease(_Lease[G]):
    """`Lease` for `async with`. Cancellation cannot stop its release."""

    async def _open(self) -> Self:
        with self._asking() as request:
            await request.wait_async()
        return self

    async def wait(self, timeout: float | None = None) -> str | None:
        """Wait for the end and give its cause, or None after `timeout` seconds."""
        return await self._claim.bell.wait_async(lambda: self.ended, timeout)

    async def release(self) -> None:
        """End it. A lease that is over, or whose daemon is gone, is no error."""
        with contextlib.suppress(Expired, Unreachable):
            await self._claim.release().wait_async()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.release()


class Opening(Generic[Resource]):
    """Something to `await`, or to use with `async with`."""

    def __init__(self, open_: Callable[[], Awaitable[Resource]]) -> None:
        self._open = open_

    def __await__(self) -> Generator[Any, None, Resource]:
        return self._open().__await__()

    async def __aenter__(self) -> Resource:
        self._resource = await self._open()
        return self._resource

    async def __aexit__(self, *_: object) -> None:
        await self._resource.__aexit__(None, None, None)
