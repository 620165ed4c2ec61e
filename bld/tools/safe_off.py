"""`bld safe-off`: putting every flash out and every lone rail down, without a daemon."""

import contextlib
import os
import time
from collections.abc import Iterator
from threading import Thread

from bld import paths
from bld.config import Board, BoardError, parse_board
from bld.config.copy import read_copy
from bld.config.text import read_text, tidy
from bld.config.wiring import addresses
from bld.control.wanted.note import Note, boot_id, read_note
from bld.control.wanted.state import BiasRecord, FlashRecord, State
from bld.errors import BldError
from bld.hardware.clock import Clock
from bld.hardware.interfaces import Backend, Line
from bld.hardware.owners import SUPPLY, pin_name
from bld.hardware.ports import Ports
from bld.server import runtime
from bld.tools.rescue import Finding, Rescue


def safe_off(path: str, *, simulate: bool, twins: str | None) -> Iterator[Finding]:
    """Yields what happened, but only after every attempt.

    The daemon's own copy of its board goes first: the file may have changed, or be broken.
    """
    folder = paths.daemon_runtime_dir(simulated=simulate)
    unread: list[str] = []
    boards = _boards(runtime.running_board(folder, simulated=simulate), path, unread)
    any_board = False
    with contextlib.ExitStack() as stack:
        alone = True
        try:
            if os.path.isdir(folder):
                stack.enter_context(runtime.RuntimeFolder(folder))
        except BldError:
            alone = False  # The rails and the note are that daemon's.
        note = runtime.note(folder, simulated=simulate)
        state = _read(note)
        jobs: dict[object, _Job] = {}
        threads = []
        for board in boards:
            any_board = True
            # Side by side, so that neither a hung bus nor a broken plugin keeps another flash on.
            for job in _add_jobs(jobs, board, simulate, twins):
                threads.append(Thread(target=job.run, args=(state, alone)))
                threads[-1].start()
        for thread in threads:
            thread.join()
        if alone and state is not None and any(job.noted for job in jobs.values()):
            with contextlib.suppress(OSError):
                Note(note).write(state)
    for job in jobs.values():
        yield from (each._replace(text=f"{job.name}: {each.text}") for each in job.findings)
    for reason in unread:
        if any_board:
            yield Finding(f"one board file was passed over: {reason}", routine=True)
        else:
            yield Finding(f"no flash could be switched off: {reason}", safe=False)


def _boards(copy: str, path: str, unread: list[str]) -> Iterator[Board]:
    """The file is read only when the copy's rescues have begun. `unread` gains the errors."""
    known = None
    try:
        if os.path.exists(copy):
            yield (known := read_copy(copy))
    except BoardError as error:
        unread.append(str(error))
    try:
        text = tidy(read_text(path))
        if known is None or text != known.text:
            yield parse_board(text, path)
    except BoardError as error:
        unread.append(str(error))


def _read(path: str) -> State | None:
    try:
        state = read_note(path)
    except Exception:
        return None
    return state if state.is_of(boot_id()) else None


class _Job:
    def __init__(self, name: str, board: Board, backend: Backend) -> None:
        self.name = name
        self.findings: list[Finding] = []
        self.noted = False
        self._board = board
        self._backend = backend

    def run(self, state: State | None, alone: bool) -> None:
        """Without a note, a torch may be lit."""
        config = self._board.devices[self.name]
        flash = state.flashes.get(self.name, FlashRecord()) if state else FlashRecord()
        bias = state.biases.get(self.name, BiasRecord()) if state else BiasRecord()
        try:
            driver = config.plugin.driver(config.settings, Ports(self.name, self._backend, Clock()))
            rescue = Rescue(driver, self._supply(config.supply), rails=alone)
            lit = alone and (state is None or flash.may_be_lit)
            self.findings = rescue.run(may_be_lit=lit, may_be_alone=bias.alone)
        except Exception as error:
            self.findings = [Finding(f"cannot switch the flash off: {error!r}", safe=False)]
            return
        if rescue.dark and flash.burning is not None and flash.burning.until is None:
            flash.burning.until, self.noted = time.monotonic(), True
        if rescue.railed and bias.alone:
            bias.alone, self.noted = False, True

    def _supply(self, name: str | None) -> Line | None:
        if name is None:
            return None
        line = self._board.supplies[name].line
        return self._backend.line(SUPPLY + name, pin_name(line), line)


def _add_jobs(
    jobs: dict[object, _Job], board: Board, simulate: bool, twins: str | None
) -> list[_Job]:
    """One for each device, but none for one that the other board wires alike. Returns the new."""
    backend, before = None, len(jobs)
    for name, config in board.devices.items():
        settings = config.settings
        wiring = (*addresses(settings, ()), *settings.sysfs_folders())
        key = name, settings.chip, wiring, getattr(settings, "flash", None) is None
        if key not in jobs:
            backend = backend or _backend(board, simulate, twins)
            jobs[key] = _Job(name, board, backend)
    return list(jobs.values())[before:]


def _backend(board: Board, simulate: bool, twins: str | None) -> Backend:
    if not simulate:
        from bld.hardware.linux import LinuxBackend

        return LinuxBackend()
    from bld.sim import SimError, Simulator

    simulator = Simulator(Clock(), twins)
    for name, config in board.devices.items():
        with contextlib.suppress(SimError):  # Its job then says so.
            simulator.add(name, config.plugin, config.settings)
    return simulator
