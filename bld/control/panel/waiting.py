"""A panel's waits: a pause, its least off time, and a signal from the display stack."""

import contextlib
from collections.abc import Callable, Iterator

from bld.control.context import Context, Signal
from bld.protocol.errors import Busy, Expired, Invalid


class Waiting:
    def __init__(self, panel: str, context: Context) -> None:
        self.expected: str | None = None
        """The signal that a step is waiting for now."""
        self._panel = panel
        self._context = context
        self._changed = Signal()
        self._hurried_by: list[str] = []

    def look_again(self) -> None:
        self._changed.set()

    async def until(self, end: float, over: Callable[[], bool]) -> bool:
        """Wait for that time, or until `over`, which may also raise. Returns whether it was."""
        while not over():
            if (left := end - self._context.now()) <= 1e-9:
                return False
            await self._changed.wait(max(left, 0.001))
        return True

    @contextlib.contextmanager
    def hurried(self, cause: str) -> Iterator[None]:
        """While something waits to take the panel down, no step waits for a signal."""
        self._hurried_by.append(cause)
        self.look_again()
        try:
            yield
        finally:
            self._hurried_by.remove(cause)

    async def for_signal(
        self, name: str, timeout_ms: float, cause: str, check: Callable[[], None]
    ) -> None:
        def signalled() -> bool:
            check()
            if self.expected is not None and (causes := self._hurried_by + context.hurried_by):
                raise Busy(f"the wait was ended by {causes[0]}")
            return self.expected is None

        context, self.expected = self._context, name
        try:
            signalled()
            context.publish("panel.waiting", self._panel, cause, name=name, timeout_ms=timeout_ms)
            context.on_wait()
            if not await self.until(context.now() + timeout_ms / 1000, signalled):
                raise Expired(
                    f"no signal came in {timeout_ms:g} ms; the display stack must call"
                    f" panel.signal (`bld panel signal {name}`), or raise timeout_ms"
                )
        finally:
            self.expected = None

    def signal(self, name: str) -> None:
        """One that comes early is refused: commands sent before the reset would be lost."""
        if name != self.expected:
            now = f"is waiting for {self.expected!r}" if self.expected else "is not waiting"
            raise Invalid(
                f"the panel {self._panel} {now}; send {name!r} after its event panel.waiting"
            )
        self.expected = None
        self.look_again()
