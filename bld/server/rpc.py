"""The JSON-RPC 2.0 dispatcher: one answer for each request, whatever is in it."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine, Mapping
from types import CoroutineType
from typing import Any, NamedTuple

import anyio.lowlevel
import msgspec

from bld.control.context import Context, log
from bld.protocol import errors, limits
from bld.protocol.errors import Busy, Denied, Expired, Invalid, Limit, RequestError
from bld.protocol.methods import METHODS
from bld.protocol.params import Params
from bld.server import decode

ALWAYS = "flash.off"
"""No deadline and no crowd keeps this from being done."""

Reply = Callable[[bytes | None], None]
"""Given the answer, or None where JSON-RPC has none."""

Answer = bytes | None | Coroutine[Any, Any, bytes | None]

_encode = msgspec.json.Encoder().encode


class Caller(NamedTuple):
    connection: bytes
    may_control: bool = True


Handler = Callable[[Any, Caller], Any]
"""Given the typed parameters; returns the result, or a coroutine for it."""


def refusal(error: RequestError, request_id: Any = None) -> bytes:
    body = {"code": error.code, "message": str(error), "data": {"kind": error.kind, **error.data}}
    return _encode({"jsonrpc": "2.0", "id": request_id, "error": body})


class Dispatcher:
    def __init__(self, context: Context) -> None:
        self.handlers: Mapping[str, Handler] = {}
        self.requests = 0
        self.refused = 0
        self._tasks: set[asyncio.Task[None]] = set()
        self._context = context
        self._waiting: dict[bytes, int] = {}

    @property
    def in_flight(self) -> int:
        return len(self._tasks)

    def handle(self, data: bytes | memoryview, caller: Caller, reply: Reply) -> None:
        """Call `reply` exactly once, now or later. A caller that leaves cancels nothing."""
        try:
            message = decode.message(data)
            if type(message) is list:
                self._check_batch(message, caller)
        except RequestError as error:
            self.requests += 1
            reply(self._refuse(error, None))
            return
        answer = (
            self._batch(message, caller) if type(message) is list else self._call(message, caller)
        )
        if answer is not None and not isinstance(answer, bytes):
            self._waiting[caller.connection] = self._waiting.get(caller.connection, 0) + 1
            # Nothing ever cancels a request, so it can do without a task group, which would
            # cost a quarter of its time.
            task = self._context.loop.create_task(self._deliver(answer, caller.connection, reply))
            self._tasks.add(task)
        else:
            reply(answer)

    async def _deliver(self, answer: Awaitable[bytes | None], who: bytes, reply: Reply) -> None:
        try:
            reply(await answer)
        finally:
            self._tasks.discard(asyncio.current_task())
            if left := self._waiting.pop(who) - 1:
                self._waiting[who] = left

    def _check_batch(self, calls: list[Any], caller: Caller) -> None:
        if not calls:
            raise Invalid("a batch needs at least one call", code=errors.INVALID_REQUEST)
        if len(calls) > limits.BATCH_CALLS:
            raise Limit(
                f"a batch is limited to {limits.BATCH_CALLS} calls; this has {len(calls)}",
                code=errors.INVALID_REQUEST,
            )
        self._check_crowd(caller)

    def _check_crowd(self, caller: Caller) -> None:
        own = self._waiting.get(caller.connection, 0)
        if own >= limits.IN_FLIGHT_PER_CLIENT:
            raise Limit(
                f"a client is limited to {limits.IN_FLIGHT_PER_CLIENT} requests in flight;"
                " wait for answers"
            )
        # The second half is kept for clients that wait for each answer.
        if len(self._tasks) >= limits.IN_FLIGHT // (2 if own > 1 else 1):
            raise Limit(f"the daemon is limited to {limits.IN_FLIGHT} requests in flight; wait")

    async def _batch(self, calls: list[Any], caller: Caller) -> bytes | None:
        """One call after the other, in their order."""
        answers, size = [], 0
        for call in calls:
            answer = self._call(call, caller, overflowed=size > limits.BATCH_REPLY_BYTES)
            if isinstance(answer, CoroutineType):
                answer = await answer
            await anyio.lowlevel.checkpoint()
            if isinstance(answer, bytes):
                answers.append(answer)
                size += len(answer)
        return b"[" + b",".join(answers) + b"]" if answers else None

    def _call(self, request: Any, caller: Caller, *, overflowed: bool = False) -> Answer:
        self.requests += 1
        try:
            name = decode.method(request)
        except RequestError as error:
            return self._refuse(error, decode.identity(request))
        try:
            params = decode.params(name, request)
            if name != ALWAYS:
                self._admit(name, params, caller, overflowed)
            result = self.handlers[name](params, caller)
        except Exception as error:
            return self._failure(request, error)
        if isinstance(result, CoroutineType):
            return self._finish(request, result)
        return self._success(request, result)

    def _admit(self, name: str, params: Params, caller: Caller, overflowed: bool) -> None:
        if not (caller.may_control or METHODS[name].read_only):
            raise Denied(f'this key is read-only; {name} needs role = "control" in the board file')
        if params.deadline is not None and (late := self._context.now() - params.deadline) > 0:
            raise Expired(
                f"the deadline passed {late:.3f} s ago, so nothing was done;"
                " it is in the daemon's clock, which `ping` returns"
            )
        if overflowed:
            raise Limit(f"a batch's answers are limited to {limits.BATCH_REPLY_BYTES} bytes")
        if self._context.stopping:
            raise Busy("the daemon is stopping")
        self._check_crowd(caller)

    async def _finish(self, request: dict[str, Any], result: Awaitable[Any]) -> bytes | None:
        try:
            return self._success(request, await result)
        except Exception as error:
            return self._failure(request, error)

    def _success(self, request: dict[str, Any], result: Any) -> bytes | None:
        if "id" not in request:
            return None
        return _encode({"jsonrpc": "2.0", "id": request["id"], "result": result})

    def _failure(self, request: dict[str, Any], error: Exception) -> bytes | None:
        if not isinstance(error, RequestError):
            log.error("internal error", method=request["method"], exc_info=error)
            error = RequestError("the daemon failed at this request; its log has the details")
        answer = self._refuse(error, request.get("id"))
        return answer if "id" in request else None

    def _refuse(self, error: RequestError, request_id: Any) -> bytes:
        self.refused += 1
        return refusal(error, request_id)
