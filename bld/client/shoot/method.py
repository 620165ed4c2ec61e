"""`shoot` as a typed method of both clients and their camera sessions."""

from typing import TYPE_CHECKING, Any, Protocol, TypedDict, Unpack, overload

from bld.client.binding import Async, Blocking, Scope

if TYPE_CHECKING:
    from bld.client.shoot.steps import Photo
    from bld.frames import Source


class Options(TypedDict, total=False):
    """Those of `camera.capture`, but for the main pulse's times."""

    device: str | None
    current_ma: float | None
    mix: dict[str, float] | None
    dim_to: float | None
    pre_flashes: int | None
    red_eye: bool
    pre_current_ma: float | None
    pre_duration_ms: float
    pre_gap_ms: float
    armed: bool
    lease_ms: float | None
    screen: str | None


class _Blocking(Protocol):
    def __call__(self, source: "Source", **options: Unpack[Options]) -> "Photo": ...


class _Async(Protocol):
    async def __call__(self, source: "Source", **options: Unpack[Options]) -> "Photo": ...


class Shoot:
    """Capture so that the pulse lights one whole frame of `source`, and give that frame.

    It takes the parameters of `capture`, but for `duration_ms` and `start_at`.
    """

    @overload
    def __get__(self, scope: Scope[Blocking], owner: object) -> _Blocking: ...
    @overload
    def __get__(self, scope: Scope[Async], owner: object) -> _Async: ...
    def __get__(self, scope: Scope[Any], owner: object) -> Any:
        from bld.client.shoot import run  # Here, so that only camera apps pay for it.

        def params(options: dict[str, Any]) -> dict[str, Any]:
            given = {name: value for name, value in options.items() if value is not None}
            return {**scope._fixed_params(), **given}

        def shoot(source: "Source", **options: Any) -> "Photo":
            return run.shoot(run.inbox_on(scope._session.connection), source, params(options))

        async def shoot_async(source: "Source", **options: Any) -> "Photo":
            inbox = run.inbox_on(scope._session.connection)
            return await run.shoot_async(inbox, source, params(options))

        shoot.__doc__ = shoot_async.__doc__ = self.__doc__
        return shoot_async if scope and scope._mode is Async else shoot
