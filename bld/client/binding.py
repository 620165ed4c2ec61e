"""What the generated methods stand on: how their arguments become a request."""

import functools
import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

from bld.client.decode import decode
from bld.client.leases import AsyncLease, Lease, Opening, Session
from bld.protocol.methods import METHODS

if TYPE_CHECKING:
    from bld.client.shoot.steps import Photo
    from bld.frames import Source

R = TypeVar("R")
Arguments = dict[str, Any]
"""A method's `locals()`."""


class Scope:
    """A group of methods."""

    _session: Session

    def __init_subclass__(cls, *, prefix: str | None = None) -> None:
        """`prefix` is what a program writes before the methods' names, such as `backlight.`."""
        super().__init_subclass__()
        for name, method in list(vars(cls).items()):
            if prefix is not None and callable(method) and name != "shoot":
                setattr(cls, name, _by_name(prefix + name, method))

    def _params(self, method: str, arguments: Arguments) -> dict[str, Any]:
        """Defaults are not sent, so that a daemon too old to know a parameter still answers."""
        defaults = _defaults(method)
        given = {
            name: value
            for name, value in arguments.items()
            if name != "self" and value is not None
            if type(value) is not type(defaults.get(name)) or value != defaults[name]
        }
        return self._fixed_params() | given

    def _fixed_params(self) -> dict[str, Any]:
        return {}

    def _call(self, method: str, kind: type[R], arguments: Arguments) -> R:
        params = self._params(method, arguments)
        return decode(self._session.connection.call(method, **params), kind)

    async def _call_async(self, method: str, kind: type[R], arguments: Arguments) -> R:
        params = self._params(method, arguments)
        return decode(await self._session.connection.call_async(method, **params), kind)

    def _lease(self, method: str, kind: type[R], arguments: Arguments) -> Lease[R]:
        return Lease(self._session, method, self._params(method, arguments), kind, self)._open()

    def _lease_async(
        self, method: str, kind: type[R], arguments: Arguments
    ) -> Opening[AsyncLease[R]]:
        params = self._params(method, arguments)
        return Opening(lambda: AsyncLease(self._session, method, params, kind, self)._open())

    def _shoot(self, arguments: Arguments) -> "Photo":
        from bld.client.shoot import run  # Here, so that only camera apps pay for it.

        return run.shoot(run.inbox_on(self._session.connection), *self._shooting(arguments))

    async def _shoot_async(self, arguments: Arguments) -> "Photo":
        from bld.client.shoot import run

        inbox = run.inbox_on(self._session.connection)
        return await run.shoot_async(inbox, *self._shooting(arguments))

    def _shooting(self, arguments: Arguments) -> "tuple[Source, dict[str, Any]]":
        options = {name: value for name, value in arguments.items() if name != "source"}
        return arguments["source"], self._params("camera.capture", options)


class Group(Scope):
    def __init__(self, session: Session) -> None:
        self._session = session


@functools.cache
def _defaults(method: str) -> dict[str, Any]:
    params = METHODS[method].params
    # msgspec lists the defaults of the last fields. The clients ask for `while_connected`.
    defaults = zip(params.__struct_fields__[::-1], params.__struct_defaults__[::-1], strict=False)
    return dict(defaults) | {"while_connected": True}


def _by_name(name: str, method: Callable[..., Any]) -> Callable[..., Any]:
    """Explains a positional argument, which Python would only count, with `self`."""

    def refusal() -> TypeError:
        code = method.__code__
        names = code.co_varnames[1 : 1 + code.co_kwonlyargcount]
        keywords = ", ".join(f"{each}=" for each in names if each != "deadline")
        advice = f"give them by name ({keywords})" if keywords else "leave them out"
        return TypeError(f"{name}() takes no positional arguments; {advice}")

    def call(self: Scope, *positional: object, **given: Any) -> Any:
        if positional:
            raise refusal()
        return method(self, **given)

    async def call_async(self: Scope, *positional: object, **given: Any) -> Any:
        return await call(self, *positional, **given)

    method.__qualname__ = name  # Python's own errors use it.
    return functools.wraps(method)(call_async if inspect.iscoroutinefunction(method) else call)
