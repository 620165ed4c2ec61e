"""Every finding about a board: the daemon, then each device, panel and rule."""

from collections.abc import Iterator
from typing import Any, cast

from bld.config import Board, DeviceConfig
from bld.config.conflicts import label
from bld.config.machine import Named
from bld.config.report import dotted
from bld.config.wiring import Address, addresses
from bld.hardware.clock import Clock
from bld.hardware.interfaces import Backend, PortUnavailable
from bld.hardware.ports import counters
from bld.plugin import (
    Driver,
    HardwareError,
    I2cAddress,
    LineAddress,
    Ports,
    PwmAddress,
    Settings,
    SysfsAddress,
    UartAddress,
)
from bld.plugin.discovery import reason
from bld.tools.doctor.auto import auto_findings
from bld.tools.doctor.daemon import Daemon, daemon_findings, device_findings
from bld.tools.doctor.machine import Finding, Machine


def examine(
    board: Board, machine: Machine, backend: Backend, daemon: Daemon | str
) -> Iterator[tuple[str, Finding]]:
    """Findings, each with the key of the board file that it is about."""
    running = daemon if isinstance(daemon, Daemon) else None
    yield from (("daemon", finding) for finding in daemon_findings(board, daemon))
    for name, device in board.devices.items():
        key, reachable = f"devices.{name}", True
        wiring: list[tuple[str, Address | SysfsAddress]] = [
            *((dotted(at), a) for at, a in addresses(device.settings, ("devices", name))),
            *((key, folder) for folder in device.settings.sysfs_folders()),
        ]
        for user, address in wiring:
            for finding in _look(machine, address, user, daemon_runs=running is not None):
                yield user, finding
                if finding.verdict == "problem" and isinstance(address, I2cAddress | SysfsAddress):
                    reachable = False
        places = [label(a) for _, a in wiring if isinstance(a, I2cAddress | SysfsAddress)]
        if places and reachable:
            yield key, _identify(name, device, " and ".join(places), backend, running)
        if running:
            yield from ((key, finding) for finding in device_findings(name, running))
    lined: dict[tuple[str, str], Settings] = {("panels", n): x for n, x in board.panels.items()}
    lined |= {("supplies", name): supply for name, supply in board.supplies.items()}
    for place, table in lined.items():
        first_use: dict[Address, str] = {}
        for at, line in addresses(table, place):
            first_use.setdefault(line, dotted(at))
        for line, user in first_use.items():
            for finding in _look(machine, line, user, daemon_runs=running is not None):
                yield user, finding
    yield from auto_findings(board.auto)


def _look(
    machine: Machine, address: Address | SysfsAddress, user: str, *, daemon_runs: bool
) -> Iterator[Finding]:
    try:
        if isinstance(address, Named):
            yield from machine.stable_name(address)
            address = machine.resolve(address, user)
        match address:
            case I2cAddress():
                yield from machine.bus(address)
            case LineAddress():
                yield from machine.line(address, user, daemon_runs=daemon_runs)
            case PwmAddress():
                yield from machine.pwm(address)
            case UartAddress():
                yield from machine.uart(address, user)
            case SysfsAddress():
                yield from machine.folder(address)
    except HardwareError as error:
        yield Finding("problem", str(error))


def _identify(
    name: str, device: DeviceConfig, place: str, backend: Backend, daemon: Daemon | None
) -> Finding:
    ports = Ports(name, cast(Backend, _ReadOnly(backend)), Clock())
    driver: Driver | None = None
    try:
        driver = device.plugin.driver(device.settings, ports)
        driver.identify()
    except PortUnavailable as error:
        return Finding("problem", str(error))
    except HardwareError as error:
        answered = counters(ports).transfers > counters(ports).errors
        if answered or driver is None or driver.enable is None:
            return Finding("problem", str(error))
        status = daemon.status["devices"].get(name) if daemon else None
        if status and status["online"] and not status["powered"]:
            return Finding("ok", f"{place} is silent, as the daemon has the unused chip disabled")
        hint = (
            ". A chip is silent while its enable line is low, which this check never raises:"
            " `bld run` does, so start that and check again"
        )
        return Finding("problem", f"{error}{'' if status else hint}")
    except Exception as error:
        return Finding("problem", f"plugin {device.settings.chip} is broken: {reason(error)}")
    finally:
        backend.close(name)
    if not counters(ports).transfers:
        return Finding("note", f"{place} is not checked: the plugin cannot identify its chip")
    return Finding("ok", f"{place} answers as {device.settings.chip} should")


class _ReadOnly:
    """A back end, or one of its ports, that lets nothing through but reads of I2C and sysfs."""

    def __init__(self, inner: object) -> None:
        self._inner = inner

    def __getattr__(self, name: str) -> Any:
        if name in ("i2c", "line", "pwm", "uart", "sysfs"):
            return lambda *address: _ReadOnly(getattr(self._inner, name)(*address))
        if name == "read":
            return getattr(self._inner, name)
        raise RuntimeError(f"identify() may only read, but it used a port's {name}()")
