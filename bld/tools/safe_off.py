"""Putting every flash out without a daemon, and touching nothing else."""

import os
import time
from collections.abc import Iterator
from threading import Thread

from bld import paths
from bld.config import BoardError, DeviceConfig, load_board
from bld.hardware.clock import Clock
from bld.hardware.interfaces import Backend, HardwareError, PortUnavailable
from bld.hardware.ports import Ports
from bld.plugin import Driver
from bld.server.runtime import running_board

PATIENCE_S = 20


def safe_off(path: str, *, simulate: bool, twins: str | None) -> Iterator[tuple[str, bool]]:
    """Yields what happened, and whether that is safe. Lines come only after every attempt.

    The daemon's own copy of its board goes first: the file may have changed, or be broken.
    """
    copy = running_board(paths.daemon_runtime_dir(simulated=simulate), simulated=simulate)
    devices: list[tuple[str, DeviceConfig]] = []
    boards = [copy, path] if os.path.exists(copy) else [path]
    unread = []
    for board in boards:
        try:
            devices += [each for each in load_board(board).devices.items() if each not in devices]
        except BoardError as error:
            unread.append(str(error))
    reports = [[(f"{name}: its bus hangs; the flash may be on", False)] for name, _ in devices]

    def attempt(index: int) -> None:
        name, config = devices[index]
        try:
            reports[index] = _put_out(name, config, simulate, twins)
        except Exception as error:
            reports[index] = [(f"{name}: cannot switch the flash off: {error!r}", False)]

    # Side by side, so that neither a hung bus nor a broken plugin keeps another flash on.
    threads = [Thread(target=attempt, args=(n,), daemon=True) for n in range(len(devices))]
    for thread in threads:
        thread.start()
    deadline = time.monotonic() + PATIENCE_S
    for thread in threads:
        thread.join(deadline - time.monotonic())
    for report in reports:
        yield from report
    for reason in unread:
        if len(unread) < len(boards):
            yield f"one board file was passed over: {reason}", True
        else:
            yield f"no flash could be switched off: {reason}", False


def _put_out(
    name: str, config: DeviceConfig, simulate: bool, twins: str | None
) -> list[tuple[str, bool]]:
    clock = Clock()
    backend: Backend
    if simulate:
        from bld.sim import Simulator

        backend = simulator = Simulator(clock, twins)
        simulator.add(name, config.plugin, config.settings)
    else:
        from bld.hardware.linux import LinuxBackend

        backend = LinuxBackend()
    driver = config.plugin.driver(config.settings, Ports(name, backend, clock))
    if driver.flash is None and type(driver).safe_off is Driver.safe_off:
        return []
    try:
        driver.safe_off()
    except HardwareError as error:
        if not isinstance(error, PortUnavailable) and _is_down(driver):
            return [(f"{name}: the chip is powered down, so its flash is off", True)]
        if _cut(driver):
            return [(f"{name}: no answer, so only its strobe line was dropped: {error}", False)]
        return [(f"{name}: cannot switch the flash off: {error}", False)]
    finally:
        backend.close(name)
    return [(f"{name}: the flash is off", True)]


def _cut(driver: Driver) -> bool:
    try:
        return driver.flash is not None and driver.flash.cut()
    except HardwareError:
        return False


def _is_down(driver: Driver) -> bool:
    try:
        return driver.enable is not None and not driver.enable.get()
    except HardwareError:
        return False
