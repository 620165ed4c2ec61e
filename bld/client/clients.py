"""The blocking and the async client."""

from typing import Any

from bld.client import async_methods, methods
from bld.client.connection import TIMEOUT_S, Connection
from bld.client.endpoint import Option
from bld.client.events import AsyncEventStream, EventStream
from bld.client.leases import AsyncLease, Lease, Opening, Session
from bld.protocol import results as r


class Camera(Lease[r.Lease], methods.Camera):
    """A camera session: its methods may use the flash, and other clients get `Busy`."""

    def _fixed_params(self) -> dict[str, Any]:
        return {"device": self.grant.device, "lease": self.grant.lease}

    def __enter__(self) -> "Camera":  # Jedi takes the base's `Self` for a plain lease.
        return self


class AsyncCamera(AsyncLease[r.Lease], async_methods.Camera):
    """A camera session: its methods may use the flash, and other clients get `Busy`."""

    def _fixed_params(self) -> dict[str, Any]:
        return {"device": self.grant.device, "lease": self.grant.lease}


class Client(methods.Board):
    """What `connect` gives. Threads may share it."""

    def call(self, method: str, /, **params: Any) -> Any:
        """Any method, with plain data. A lease taken this way is not renewed."""
        return self._session.connection.call(method, **params)

    def camera(
        self,
        *,
        device: str | None = None,
        lease_ms: float | None = None,
        while_connected: bool = True,
    ) -> Camera:
        """Reserve the flash until the session is released."""
        params = {"device": device, "lease_ms": lease_ms, "while_connected": while_connected}
        return Camera(self._session, "camera.open", params, r.Lease, self)._open()

    def events(
        self, *topics: str, device: str | None = None, since: r.Status | None = None
    ) -> EventStream:
        """The events from now on, or after a status. A topic is whole words: `backlight.done`."""
        return EventStream(self._session.connection, topics, device, since)._open()

    def close(self) -> None:
        """Release the leases that are still held, and end every stream."""
        self._session.close()
        self._session.connection.reactor.join()

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class AsyncClient(async_methods.Board):
    """What `connect_async` gives. Tasks may share it, and be cancelled at any point."""

    async def call(self, method: str, /, **params: Any) -> Any:
        """Any method, with plain data. A lease taken this way is not renewed."""
        return await self._session.connection.call_async(method, **params)

    def camera(
        self,
        *,
        device: str | None = None,
        lease_ms: float | None = None,
        while_connected: bool = True,
    ) -> Opening[AsyncCamera]:
        """Reserve the flash until the session is released."""
        params = {"device": device, "lease_ms": lease_ms, "while_connected": while_connected}
        return Opening(
            lambda: AsyncCamera(self._session, "camera.open", params, r.Lease, self)._open()
        )

    def events(
        self, *topics: str, device: str | None = None, since: r.Status | None = None
    ) -> Opening[AsyncEventStream]:
        """The events from now on, or after a status. A topic is whole words: `backlight.done`."""
        connection = self._session.connection
        return Opening(lambda: AsyncEventStream(connection, topics, device, since)._open())

    async def close(self) -> None:
        """Release the leases that are still held, and end every stream."""
        self._session.close()
        await self._session.bell.wait_async(self._session.closed)

    async def __aenter__(self) -> "AsyncClient":
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()


def connect(
    address: Option = None,
    *,
    server_key: Option = None,
    key_file: Option = None,
    timeout: float = TIMEOUT_S,
) -> Client:
    """A client of the local daemon, or of the one at `tcp://HOST:PORT`.

    Raises `Unreachable` if it does not answer. `timeout` is how many seconds the daemon may stay
    silent in any call.
    """
    connection = Connection(address, server_key=server_key, key_file=key_file, timeout=timeout)
    try:
        connection.call("ping")
    except BaseException:
        connection.close()
        raise
    return Client(Session(connection))


def connect_async(
    address: Option = None,
    *,
    server_key: Option = None,
    key_file: Option = None,
    timeout: float = TIMEOUT_S,
) -> Opening[AsyncClient]:
    """`connect` for asyncio: await it, or use it with `async with`."""

    async def opened() -> AsyncClient:
        connection = Connection(address, server_key=server_key, key_file=key_file, timeout=timeout)
        try:
            await connection.call_async("ping")
        except BaseException:
            connection.close()
            raise
        return AsyncClient(Session(connection))

    return Opening(opened)
