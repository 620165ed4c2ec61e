"""The check that each address, line, PWM channel, UART and kernel device has one owner."""

import os
from collections.abc import Hashable, Mapping
from contextlib import suppress

from bld.config.model import DeviceConfig, PanelSettings, SupplySettings
from bld.config.report import Path, Report, dotted, shown
from bld.config.wiring import Address, addresses
from bld.plugin import I2cAddress, LineAddress, PwmAddress, SysfsAddress, UartAddress


def label(address: Address | SysfsAddress) -> str:
    """What an address names, for people."""
    match address:
        case I2cAddress(bus, number):
            adapter = f'"{bus}"' if isinstance(bus, str) else f"/dev/i2c-{bus}"
            return f"address 0x{number:02X} on {adapter}"
        case LineAddress(line, chip):
            return f"line {shown(line)}" + (f" of {chip}" if chip else "")
        case PwmAddress(chip, channel):
            controller = f'"{chip}"' if isinstance(chip, str) else f"pwmchip{chip}"
            return f"channel {channel} of {controller}"
        case UartAddress(path):
            return path
    return os.path.join("/sys/class", address.kind, address.name)


def check_conflicts(
    devices: Mapping[str, DeviceConfig],
    panels: Mapping[str, PanelSettings],
    supplies: Mapping[str, SupplySettings],
    report: Report,
) -> None:
    claims: list[tuple[Path, Address | SysfsAddress]] = []
    for name, supply in supplies.items():
        claims += addresses(supply, ("supplies", name))
    for name, device in devices.items():
        claims += addresses(device.settings, ("devices", name))
        with suppress(Exception):  # The keys that name the folders may be the bad ones.
            folders = [f for f in device.settings.sysfs_folders() if isinstance(f.name, str)]
            claims += ((("devices", name), folder) for folder in folders)
    for name, panel in panels.items():
        claims += addresses(panel, ("panels", name))

    owners: dict[Hashable, dict[str | None, tuple[Path, Address | SysfsAddress]]] = {}
    for at, address in claims:
        # A line's name without a chip may be that of any chip.
        line = address if isinstance(address, LineAddress) else None
        chip = line.chip if line else None
        rivals = owners.setdefault((line.line,) if line else label(address), {})
        rival = (
            (rivals.get(chip) or rivals.get(None)) if chip else next(iter(rivals.values()), None)
        )
        if rival is None:
            rivals[chip] = at, address
        elif at[0] != "panels" or at[:2] != rival[0][:2]:
            report.add(at, f"{label(address)} is already used by {dotted(rival[0])}")
        elif address != rival[1]:
            report.add(at, f"must give the same chip and active_low as {dotted(rival[0])}")
