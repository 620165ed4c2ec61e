"""Checking a board against this machine, where two names may turn out to mean one thing."""

from collections.abc import Iterator

from bld.config.conflicts import label
from bld.config.model import Board
from bld.config.report import Path, Report, dotted
from bld.config.wiring import addresses
from bld.hardware.interfaces import I2cAddress, PortUnavailable, PwmAddress, SysfsAddress
from bld.hardware.linux.names import I2C, PWM, Ambiguous, Names
from bld.paths import sys_root

Named = I2cAddress | PwmAddress | SysfsAddress

ONE_PERIOD = (
    "its frequency differs from that of {}; on a controller with one period for all channels,"
    " such as the STM32's, give both the same frequency_hz"
)


def resolved(address: Named, sys: str) -> Named:
    """The address with the kernel's own number or name. Raises `PortUnavailable`."""
    names = Names(sys, _kind(address))
    if isinstance(address, I2cAddress):
        return address._replace(bus=names.number(names.find(address.bus)))
    if isinstance(address, PwmAddress):
        return address._replace(chip=names.number(names.find(address.chip)))
    return address._replace(name=names.find(address.name))


def check_on_machine(board: Board, *, starting: bool = False) -> tuple[str, ...]:
    """Raises `BoardError`, and returns notes. A device that is missing here may come later.

    When `starting`, a name that fits several only keeps its own device offline.
    """
    sys, report = sys_root(), Report(board.path, board.text)
    owners: dict[str, Path] = {}
    periods: dict[int | str, tuple[Path, int]] = {}
    for at, address in _named(board):
        # A machine with nothing of the kind is plainly not the board.
        foreign = not Names(sys, _kind(address)).entries()
        try:
            address = resolved(address, sys)
        except PortUnavailable as error:
            if not foreign:
                report.add(at, str(error), warning=starting or not isinstance(error, Ambiguous))
        if (owner := owners.setdefault(label(address), at)) != at:
            report.add(at, f"{label(address)} is already used by {dotted(owner)}")
        elif isinstance(address, PwmAddress):
            first, period_ns = periods.setdefault(address.chip, (at, address.period_ns))
            if period_ns != address.period_ns and (isinstance(address.chip, str) or not foreign):
                report.add(at, ONE_PERIOD.format(dotted(first)), warning=True)
    if report.error_count:
        raise report.failure()
    return report.lines(warnings=True)


def _kind(address: Named) -> str:
    if isinstance(address, SysfsAddress):
        return address.kind
    return I2C if isinstance(address, I2cAddress) else PWM


def _named(board: Board) -> Iterator[tuple[Path, Named]]:
    for name, device in board.devices.items():
        for at, address in addresses(device.settings, ("devices", name)):
            if isinstance(address, I2cAddress | PwmAddress):
                yield at, address
        yield from ((("devices", name), folder) for folder in device.settings.sysfs_folders())
