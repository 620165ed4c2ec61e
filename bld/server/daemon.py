"""The daemon's life: from the board file to the first request, and from a signal to the exit."""

import asyncio
import contextlib
import gc
import os
import signal
from collections.abc import AsyncIterator, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from importlib.util import find_spec

import anyio

from bld import __version__, paths
from bld.config import Board, DaemonSettings, load_board
from bld.config.copy import copy_of
from bld.config.machine import check_on_machine
from bld.control.board import lifecycle
from bld.control.board.controller import DAEMON, Controller
from bld.control.board.reload import reload
from bld.control.context import Platform, log
from bld.control.wanted.store import Files
from bld.errors import BldError
from bld.files import replace_file
from bld.hardware.clock import Clock, wake_on_time
from bld.hardware.interfaces import Backend, HardwareError
from bld.protocol.errors import Invalid, RequestError
from bld.protocol.results import Reloaded
from bld.server import logs, runtime
from bld.server.events import EventLog
from bld.server.handlers import dispatcher
from bld.server.notify import Notifier, Watchdog, may_freeze, status_line
from bld.server.sockets import Sockets
from bld.server.tracefile import TraceFile
from bld.sim import Simulator

_UNCATCHABLE = {signal.SIGKILL, signal.SIGSTOP}
_CRASHES = {
    signal.SIGBUS,
    signal.SIGFPE,
    signal.SIGILL,
    signal.SIGSEGV,
    signal.SIGSYS,
    signal.SIGTRAP,
}
_IGNORED_BY_PYTHON = {signal.SIGPIPE, signal.SIGXFSZ}
_HARMLESS = {signal.SIGCHLD, signal.SIGCONT, signal.SIGURG, signal.SIGWINCH}
# With a handler for these, a background job would retry its use of the terminal for ever.
_TERMINAL = {signal.SIGTTIN, signal.SIGTTOU}
SIGNALS = signal.valid_signals().difference(
    _UNCATCHABLE, _CRASHES, _IGNORED_BY_PYTHON, _HARMLESS, _TERMINAL
)
"""Left alone, each would end or freeze the process with the flash still on."""
STATUS_TOPICS = (b"device.", b"fault.", b"system.")
LAST_ANSWERS_S = 0.5


@dataclass(frozen=True)
class Options:
    board: str
    simulate: bool
    trace: str | None
    twins: str | None
    trace_mib: float = 32


def run(options: Options) -> None:
    board = _load(options, starting=True)
    folder = paths.daemon_runtime_dir(simulated=options.simulate)
    wake_on_time()
    with runtime.RuntimeFolder(folder):
        loop = {"use_uvloop": find_spec("uvloop") is not None}
        anyio.run(Daemon(options, board, folder).run, backend_options=loop)


def _load(options: Options, *, starting: bool = False) -> Board:
    board = load_board(options.board)
    if not options.simulate:
        check_on_machine(board, starting=starting)
    return board


class Daemon:
    def __init__(self, options: Options, board: Board, folder: str) -> None:
        self._options = options
        self._board = board
        self._bound = board.daemon
        self._folder = folder
        self._reloading = anyio.Lock()
        self._notifier = Notifier()

    async def run(self) -> None:
        clock = Clock()
        events = EventLog(clock.now)
        with (
            anyio.open_signal_receiver(*SIGNALS) as signals,
            Sockets(self._folder, lambda: self._board.daemon) as sockets,
            self._trace() as trace,
        ):
            self._sockets = sockets
            events.listeners.append(sockets.publish)
            platform = Platform(self._backend(clock), clock, trace)
            self._log_warnings(self._board.warnings)
            self._keep_copy(self._board)
            files = self._files()
            async with lifecycle.running(self._board, platform, events.publish, files) as board:
                self._controller = board
                _require_some_hardware(board)
                rpc = dispatcher(board, events, self._reload)
                rpc.outputs = [logs.standard_error().spool, *([trace.spool] if trace else [])]
                await sockets.serve(rpc)
                # A collection stops the workers too, and a full one would cost a ramp two frames.
                gc.freeze()
                self._announce(events)
                await self._obey(signals)
                _ignore_further_stops()
                self._notifier.notify(STOPPING=1)
                await lifecycle.stop(board)
                with anyio.move_on_after(LAST_ANSWERS_S):
                    while rpc.in_flight or sockets.unsent:
                        await anyio.sleep(0.005)

    def _backend(self, clock: Clock) -> Backend:
        if self._options.simulate:
            return Simulator(clock, self._options.twins)
        from bld.hardware.linux import LinuxBackend

        return LinuxBackend()

    def _announce(self, events: EventLog) -> None:
        board, notify = self._controller, self._notifier.notify
        watchdog = Watchdog(self._notifier, partial(may_freeze, board))
        board.context.on_suspend = watchdog.review

        def update_status(topic: bytes, _: bytes) -> None:
            if topic.startswith(STATUS_TOPICS):
                notify(STATUS=status_line(board))

        events.listeners.append(update_status)
        board.context.publish("system.started", DAEMON, "start")
        board.context.spawn(watchdog.feed)
        notify(READY=1)
        log.info(
            "ready",
            version=__version__,
            board=self._board.path,
            sockets=self._folder,
            status=status_line(board),
        )

    async def _obey(self, signals: AsyncIterator[int]) -> None:
        async for received in signals:
            if received == signal.SIGHUP:
                self._controller.context.spawn(self._reload)
            elif received == signal.SIGTSTP:
                # Ctrl-Z would freeze a torch beyond its lease.
                await lifecycle.end_flashes(self._controller, "stopping")
                signal.raise_signal(signal.SIGSTOP)
            else:
                log.info("stopping", signal=getattr(received, "name", received))
                return

    async def _reload(self) -> Reloaded:
        context = self._controller.context
        async with self._reloading:
            try:
                context.require_running()
                board = await context.on_disk(lambda: _load(self._options))
                self._require_twins(board)
            except BldError as error:
                for line in str(error).splitlines():
                    log.error("not reloaded; the old board stays in force", reason=line)
                raise error if isinstance(error, RequestError) else Invalid(str(error)) from None
            warnings = list(board.warnings)
            if _listening(board.daemon) != _listening(self._bound):
                warnings.append("daemon.group and the socket keys of daemon.tcp need a restart")
            self._log_warnings(warnings)
            result = await reload(self._controller, board, warnings)
            self._board = board
            self._sockets.check_keys()
            with contextlib.suppress(HardwareError):
                await context.on_disk(lambda: self._keep_copy(board))
            log.info("reloaded", added=result.added, changed=result.changed, removed=result.removed)
            return result

    def _require_twins(self, board: Board) -> None:
        for name, config in board.devices.items():
            if self._options.simulate and config.plugin.twin is None:
                raise BldError(f"{name}: its plugin has no twin, so it cannot be simulated")

    def _log_warnings(self, warnings: Iterable[str]) -> None:
        for warning in warnings:
            log.warning("board file", warning=warning)

    def _keep_copy(self, board: Board) -> None:
        """For `bld safe-off`, which must work whatever happens to the board file."""
        path = runtime.running_board(self._folder, simulated=self._options.simulate)
        try:
            replace_file(path, copy_of(board), durable=False)
        except OSError as error:
            log.warning("cannot keep a copy of the board file", file=path, error=str(error))

    def _files(self) -> Files:
        simulated = self._options.simulate
        name = partial(runtime.file_name, simulated=simulated)
        saves = not simulated or bool(os.environ.get("BLD_STATE_DIR"))
        if not (saves or self._options.twins):
            return Files()  # New twins and no saved levels: each such run is a boot.
        return Files(
            os.path.join(paths.state_dir(), name("levels.json")) if saves else None,
            runtime.note(self._folder, simulated=simulated),
            os.path.join(self._folder, name("covered.json")),
            os.path.join(self._folder, name("woken")),
        )

    @contextlib.contextmanager
    def _trace(self) -> Iterator[TraceFile | None]:
        path = self._options.trace
        if path is None:
            yield None
            return
        trace = TraceFile(path, round(self._options.trace_mib * 2**20), self._options.board)
        try:
            yield trace
        finally:
            trace.spool.finish()


def _ignore_further_stops() -> None:
    """A second one would spoil the exit status, and cut off the end of the log."""
    for number in SIGNALS:
        asyncio.get_running_loop().remove_signal_handler(number)
        signal.signal(number, signal.SIG_IGN)


def _listening(settings: DaemonSettings) -> object:
    return settings.group, settings.tcp and replace(settings.tcp, clients=())


def _require_some_hardware(board: Controller) -> None:
    """One missing node leaves one device offline. With none at all, this is the wrong machine."""
    devices = board.devices.values()
    if devices and all(device.unopened and not device.online for device in devices):
        reasons = "".join(f"\n  {device.name}: {device.error}" for device in devices)
        raise BldError(f"no device of the board can be opened (--simulate needs none):{reasons}")
