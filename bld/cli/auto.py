"""`bld auto`."""

import argparse
import asyncio
import contextlib
import os
import signal
from collections.abc import AsyncIterable, AsyncIterator

import bld
from bld import paths
from bld.auto.engine import Engine, Surroundings
from bld.auto.follower import Call
from bld.cli.board import add_board_argument, checked_board
from bld.config import Board, load_board
from bld.server import logs


def auto_arguments(parser: argparse.ArgumentParser) -> None:
    add_board_argument(parser)
    parser.epilog = (
        "It runs until it is stopped. A reload of the daemon, or SIGHUP, reads the file."
    )


def auto_command(args: argparse.Namespace) -> int:
    board = checked_board(args.board)
    if board is None:
        return 1
    logs.configure("info")
    asyncio.run(_run(board))
    return 0


async def _run(board: Board) -> None:
    corrections = os.path.join(paths.state_dir(), "auto.json")
    engine = Engine(board, Surroundings(lambda: load_board(board.path), _connect, corrections))
    running, loop = asyncio.create_task(engine.run()), asyncio.get_running_loop()
    loop.add_signal_handler(signal.SIGHUP, engine.reload)
    for ending in (signal.SIGINT, signal.SIGTERM):
        loop.add_signal_handler(ending, lambda: running.cancelling() or running.cancel())
    with contextlib.suppress(asyncio.CancelledError):
        await running


@contextlib.asynccontextmanager
async def _connect() -> AsyncIterator[tuple[Call, AsyncIterable[bld.Event]]]:
    async with bld.connect_async() as client, client.events() as events:
        yield client.call, events
