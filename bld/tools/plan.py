"""What start-up would write to chips that are down: the daemon's own start, run on twins."""

import asyncio
import io
from collections.abc import Iterator
from typing import Any

from structlog.testing import capture_logs

from bld.config import Board
from bld.control.board import lifecycle
from bld.control.context import Platform, together
from bld.hardware.owners import PANEL, SUPPLY
from bld.hardware.trace import Trace
from bld.sim import Simulator
from bld.text import printable
from bld.tools.trace.listing import Listing
from bld.tools.trace.reader import read_trace
from bld.tools.virtual_time import VirtualLoop

SHORTEST_WAIT_MS = 0.5


async def _start(board: Board, loop: VirtualLoop) -> tuple[bytes, list[str]]:
    """The trace of a start and of each supply's first use, and what went wrong in them."""
    file, failures = io.BytesIO(), []

    def publish(event: str, device: str, cause: str, fields: dict[str, Any]) -> None:
        if event == "device.offline":
            failures.append(f"{device} does not start on its twin: {fields['error']}")

    platform = Platform(Simulator(loop.clock), loop.clock, Trace(file), loop.clock.inbox)
    async with lifecycle.running(board, platform, publish) as controller:
        await together([d.start_anew() for d in controller.devices.values() if not d.supplied])
        return file.getvalue(), list(failures)


def plan(board: Board) -> Iterator[str]:
    """A line for each write and each wait. Devices start side by side, so their lines mix."""
    loop = VirtualLoop(0.0)
    with capture_logs(), asyncio.Runner(loop_factory=lambda: loop) as runner:
        trace, notes = runner.run(_start(board, loop))
    listing, before = Listing(), 0.0
    owners = [PANEL + name for name in board.panels] + [SUPPLY + name for name in board.supplies]
    width = max(map(len, [*board.devices, *owners]))
    for entry in read_trace(io.BytesIO(trace), "the plan", notes.append, board):
        if getattr(entry.record, "op", None) != "read":
            if (waited_ms := (entry.t - before) * 1000) >= SHORTEST_WAIT_MS:
                yield f"{'':{width}}  wait  {round(waited_ms, 1):g} ms"
            before = entry.t
            yield f"{entry.record.device:{width}}  {listing.operation(entry)}"
    yield from map(printable, notes)
