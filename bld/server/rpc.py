"""The JSON-RPC 2.0 dispatcher: one answer for each request, whatever is in it."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine, Mapping, Sized
from dataclasses import dataclass, field
from types import CoroutineType
from typing import Any, NamedTuple

import msgspec

from bld.control import departure
from bld.control.context import Context, log
from bld.control.departure import Departure
from bld.control.leases import Leases
from bld.protocol import errors, limits
from bld.protocol.errors import Busy, Denied, Expired, Invalid, Limit, RequestError
from bld.protocol.methods import METHODS
from bld.protocol.params import Params
from bld.server import decode
from bld.server.allowance import Allowance, Share
from bld.server.spool import Spool
from bld.server.turns import Turns
from bld.text import printable_lines

ALWAYS = "flash.off"
"""No deadline and no crowd keeps this from being done."""
LIGHTING = frozenset({"flash.torch", "flash.fire", "flash.arm", "camera.capture"})
REFUSAL_BYTES = 256
"""What a batch sets aside for each call, since even a refused one has an answer."""

Reply = Callable[[bytes | None], None]
"""Given the answer, or None where JSON-RPC has none."""

Answer = bytes | None | Coroutine[Any, Any, bytes | None]

_encode = msgspec.json.Encoder().encode
_NO_ID = object()


class Caller(NamedTuple):
    connection: bytes
    may_control: bool = True
    seated: bool = True
    """False for a connection beyond the bound, which may only call `flash.off` and `ping`."""
    connected: bool = True
    """False for a request that is read after its connection has closed."""


Handler = Callable[[Any, Caller], Any]
"""Given the typed parameters; returns the result, or a coroutine for it."""


@dataclass
class _Client:
    memory: Share
    in_flight: int = 0
    departure: Departure = field(default_factory=Departure)
    batch_turn: asyncio.Lock = field(default_factory=asyncio.Lock)
    """All of a client's batches share one place in the queue of turns."""


@dataclass(eq=False)
class _Batch:
    offs: int
    """How many calls of `flash.off` it knows of: those before it, and its own."""
    started: bool = False
    size: int = 0


def refusal(error: RequestError, request_id: Any = None) -> bytes:
    message = printable_lines(error)
    body = {"code": error.code, "message": message, "data": {"kind": error.kind, **error.data}}
    return _encode({"jsonrpc": "2.0", "id": request_id, "error": body})


class Dispatcher:
    def __init__(self, context: Context, leases: Leases) -> None:
        self.handlers: Mapping[str, Handler] = {}
        self.outputs: list[Spool[Any]] = []
        """Whoever has an answer finds the request in these, unless they have stalled."""
        self.groups: Callable[[], Mapping[str, Sized]] = dict
        self.requests = 0
        self.refused = 0
        self.turns = Turns(context.behind, context.now)
        self._tasks: set[asyncio.Task[None]] = set()
        self._context = context
        self._leases = leases
        self._clients: dict[bytes, _Client] = {}
        self._memory = Allowance(limits.IN_FLIGHT_BYTES_PER_CLIENT, limits.IN_FLIGHT_BYTES)
        self._offs = 0

    @property
    def in_flight(self) -> int:
        return len(self._tasks)

    def handle(self, data: bytes, caller: Caller, reply: Reply) -> None:
        """Call `reply` exactly once, now or later."""
        client, size = self._client(caller), len(data)
        try:
            message = decode.message(data)
            if type(message) is list:
                size += REFUSAL_BYTES * len(message)
                self._check_batch(len(message), client, size)
        except RequestError as error:
            self.requests += 1
            reply(self._refuse(error, None))
            return
        answer: Answer
        if type(message) is list:
            answer = self._batch(decode.calls(data), caller, client, _Batch(self._offs))
        else:
            answer = self._call(message, caller, client, None, size)
        if answer is None or isinstance(answer, bytes):
            reply(answer)
            return
        client.in_flight += 1
        client.memory.add(size)
        # Nothing ever cancels a request, so it can do without a task group, which would
        # cost a quarter of its time.
        self._tasks.add(self._context.loop.create_task(self._deliver(answer, client, size, reply)))

    def disconnected(self, connection: bytes) -> None:
        """End what is tied to a connection. Its other requests are carried out."""
        if (client := self._clients.pop(connection, None)) is not None:
            client.departure.happen()

    def _client(self, caller: Caller) -> _Client:
        if (client := self._clients.get(caller.connection)) is None:
            client = self._clients[caller.connection] = _Client(Share(self._memory))
            if not caller.connected:
                self.disconnected(caller.connection)
        return client

    async def _deliver(
        self, answer: Awaitable[bytes | None], client: _Client, size: int, reply: Reply
    ) -> None:
        try:
            body = await answer
            for output in self.outputs:
                await output.catch_up()
            reply(body)
        finally:
            self._tasks.discard(asyncio.current_task())
            client.in_flight -= 1
            client.memory.add(-size)

    def _check_batch(self, calls: int, client: _Client, size: int) -> None:
        if not calls:
            raise Invalid("a batch needs at least one call", code=errors.INVALID_REQUEST)
        if calls > limits.BATCH_CALLS:
            raise Limit(
                f"a batch is limited to {limits.BATCH_CALLS} calls; this has {calls}",
                code=errors.INVALID_REQUEST,
            )
        self._check_crowd(client, size)

    def _check_crowd(self, client: _Client, size: int) -> None:
        if client.in_flight >= limits.IN_FLIGHT_PER_CLIENT:
            raise Limit(
                f"a client is limited to {limits.IN_FLIGHT_PER_CLIENT} requests in flight;"
                " wait for answers"
            )
        # The second half is kept for clients that wait for each answer.
        if len(self._tasks) >= limits.IN_FLIGHT // (2 if client.in_flight > 1 else 1):
            raise Limit(f"the daemon is limited to {limits.IN_FLIGHT} requests in flight; wait")
        if not client.memory.has_room(size):
            raise Limit(
                f"requests in flight are limited to {limits.IN_FLIGHT_BYTES_PER_CLIENT} bytes for"
                f" a client and {limits.IN_FLIGHT_BYTES} for all, with their answers; wait"
            )

    async def _batch(
        self, calls: list[msgspec.Raw], caller: Caller, client: _Client, batch: _Batch
    ) -> bytes | None:
        """One call after the other, in their order."""
        answers = []
        try:
            for call in calls:
                async with client.batch_turn:
                    await self.turns.wait()
                answer = self._call(decode.call(call), caller, client, batch, 0)
                batch.started = True
                if isinstance(answer, CoroutineType):
                    answer = await answer
                if isinstance(answer, bytes):
                    answers.append(answer)
                    batch.size += len(answer)
                    client.memory.add(len(answer))
        finally:
            client.memory.add(-batch.size)
        return b"[%b]" % b",".join(answers) if answers else None

    def _call(
        self, request: Any, caller: Caller, client: _Client, batch: _Batch | None, size: int
    ) -> Answer:
        self.requests += 1
        try:
            name = decode.method(request)
        except RequestError as error:
            return self._refuse(error, decode.identity(request))
        identity = request.get("id", _NO_ID)
        try:
            params = decode.params(name, request)
            if name == ALWAYS:
                self._offs += 1
                if batch is not None:
                    batch.offs += 1
            else:
                self._admit(name, params, caller)
                if batch is not None:
                    self._admit_in_batch(name, params, client, batch)
                self._check_crowd(client, size)
            result = self.handlers[name](params, caller)
        except Exception as error:
            return self._failure(name, identity, error)
        if not isinstance(result, CoroutineType):
            return self._success(identity, self._tie(result, params, client))
        return self._finish(name, identity, result, params, client)

    def _admit(self, name: str, params: Params, caller: Caller) -> None:
        if not (caller.seated or name == "ping"):
            raise Limit(
                "the daemon has too many connections, so this one may only call flash.off;"
                " close those that are no longer needed"
            )
        if not (caller.may_control or METHODS[name].read_only):
            raise Denied(f'this key is read-only; {name} needs role = "control" in the board file')
        if params.deadline is not None and (late := self._context.now() - params.deadline) > 0:
            raise Expired(
                f"the deadline passed {late:.3f} s ago, so nothing was done;"
                " it is in the daemon's clock, which `ping` returns"
            )
        if self._context.stopping:
            raise Busy("the daemon is stopping")

    def _admit_in_batch(self, name: str, params: Params, client: _Client, batch: _Batch) -> None:
        if batch.size > limits.BATCH_REPLY_BYTES:
            raise Limit(f"a batch's answers are limited to {limits.BATCH_REPLY_BYTES} bytes")
        if name in LIGHTING:
            if client.departure.happened and batch.started:
                raise Expired("the connection closed while this call waited in its batch")
            if batch.offs != self._offs and getattr(params, "screen", None) is None:
                raise Expired("flash.off came while this call waited in its batch; nothing was lit")

    async def _finish(
        self, name: str, identity: Any, work: Awaitable[Any], params: Params, client: _Client
    ) -> bytes | None:
        if name in LIGHTING:
            later = name == "camera.capture" or getattr(params, "start_at", None) is not None
            tied = getattr(params, "while_connected", later and identity is not _NO_ID)
            departure.of_caller.set(client.departure if tied else None)
        members = len(self.groups().get(getattr(params, "device", ""), ()))
        client.memory.add(size := max(members - 1, 0) * limits.GROUP_MEMBER_BYTES)
        try:
            return self._success(identity, self._tie(await work, params, client))
        except Exception as error:
            return self._failure(name, identity, error)
        finally:
            client.memory.add(-size)

    def _tie(self, result: Any, params: Params, client: _Client) -> Any:
        """Serves `while_connected` for every method that has it, and `lease` in its result."""
        if getattr(params, "while_connected", False) and result.lease:
            self._leases.tie(result.lease, client.departure)
        return result

    def _success(self, identity: Any, result: Any) -> bytes | None:
        if identity is _NO_ID:
            return None
        return _encode({"jsonrpc": "2.0", "id": identity, "result": result})

    def _failure(self, name: str, identity: Any, error: Exception) -> bytes | None:
        if not isinstance(error, RequestError):
            log.error("internal error", method=name, exc_info=error)
            error = RequestError("the daemon failed at this request; its log has the details")
        answer = self._refuse(error, None if identity is _NO_ID else identity)
        return None if identity is _NO_ID else answer

    def _refuse(self, error: RequestError, request_id: Any) -> bytes:
        self.refused += 1
        return refusal(error, request_id)
