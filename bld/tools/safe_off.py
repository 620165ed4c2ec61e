"""Putting every flash out without a daemon, and touching nothing else."""

import os
from collections.abc import Iterator

from bld import paths
from bld.config import BoardError, DeviceConfig, load_board
from bld.hardware.clock import Clock
from bld.hardware.interfaces import Backend, HardwareError, PortUnavailable
from bld.hardware.ports import Ports
from bld.plugin import Driver
from bld.server.runtime import running_board


def safe_off(path: str, *, simulate: bool, twins: str | None) -> Iterator[tuple[str, bool]]:
    """Yields what happened, and whether that is safe. Lines come only after every attempt.

    The daemon's own copy of its board goes first: the file may have changed, or be broken.
    """
    copy = running_board(paths.daemon_runtime_dir(simulated=simulate), simulated=simulate)
    done: list[tuple[str, DeviceConfig]] = []
    report: list[tuple[str, bool]] = []
    boards = [copy, path] if os.path.exists(copy) else [path]
    unread = []
    for board in boards:
        try:
            devices = load_board(board).devices
        except BoardError as error:
            unread.append(str(error))
            continue
        for device in devices.items():
            if device not in done:
                done.append(device)
                report += _put_out(*device, simulate, twins)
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
        return [(f"{name}: cannot switch the flash off: {error}", False)]
    finally:
        backend.close(name)
    return [(f"{name}: the flash is off", True)]


def _is_down(driver: Driver) -> bool:
    try:
        return driver.enable is not None and not driver.enable.get()
    except HardwareError:
        return False
