"""Makes a protocol method, declared once, a typed method of both clients.

The constructor of its parameters' Struct is its signature. Whether it blocks follows from the
scope that it is looked up on.
"""

from collections.abc import Callable, Coroutine
from typing import Any, Generic, ParamSpec, TypeVar, overload

from bld.client.decode import decode
from bld.client.leases import AsyncLease, Lease, Opening, Session
from bld.protocol.methods import METHODS

P = ParamSpec("P")
R = TypeVar("R")


class Blocking:
    """The mode of `bld.connect()`."""


class Async:
    """The mode of `bld.connect_async()`."""


Mode = TypeVar("Mode", bound=Blocking | Async)


class Scope(Generic[Mode]):
    """A group of methods."""

    _session: Session
    _mode: type[Mode]

    def _fixed_params(self) -> dict[str, Any]:
        return {}


class _Declared(Generic[P, R]):
    def __init__(
        self, method: str, params: Callable[P, object], result: type[R], **fixed: Any
    ) -> None:
        self._method, self._signature, self._result = method, params, result
        self._fixed = fixed

    def _params(self, scope: Scope[Any], given: dict[str, Any]) -> dict[str, Any]:
        self._signature(**given)  # type: ignore[call-arg]  # A misspelt name is a TypeError.
        chosen = {name: value for name, value in given.items() if value is not None}
        return {**scope._fixed_params(), **self._fixed, **chosen}

    def _described(self, function: Any) -> Any:
        function.__name__, function.__doc__ = self._method, METHODS[self._method].doc
        function.__wrapped__ = self._signature  # For `help` and `inspect.signature`.
        return function


class Call(_Declared[P, R]):
    """A method that gives its result."""

    @overload
    def __get__(self, scope: Scope[Blocking], owner: object) -> Callable[P, R]: ...
    @overload
    def __get__(
        self, scope: Scope[Async], owner: object
    ) -> Callable[P, Coroutine[Any, Any, R]]: ...
    def __get__(self, scope: Scope[Any], owner: object) -> Any:
        def call(**given: Any) -> R:
            params = self._params(scope, given)
            return decode(scope._session.connection.call(self._method, **params), self._result)

        async def call_async(**given: Any) -> R:
            params = self._params(scope, given)
            result = await scope._session.connection.call_async(self._method, **params)
            return decode(result, self._result)

        return self._described(call_async if scope and scope._mode is Async else call)


class Leasing(_Declared[P, R]):
    """A method that gives a lease."""

    @overload
    def __get__(self, scope: Scope[Blocking], owner: object) -> Callable[P, Lease[R]]: ...
    @overload
    def __get__(
        self, scope: Scope[Async], owner: object
    ) -> Callable[P, Opening[AsyncLease[R]]]: ...
    def __get__(self, scope: Scope[Any], owner: object) -> Any:
        def take(**given: Any) -> Any:
            request = (
                scope._session,
                self._method,
                self._params(scope, given),
                self._result,
                scope,
            )
            if scope._mode is Async:
                return Opening(lambda: AsyncLease(*request)._open())
            return Lease(*request)._open()

        return self._described(take)
