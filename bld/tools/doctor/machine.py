"""The machine's nodes and folders, examined without claiming, exporting or writing anything."""

import errno
import json
import os
import pwd
import re
import stat
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Literal, NamedTuple

import gpiod

from bld.config.conflicts import label
from bld.config.machine import Named, resolved
from bld.hardware.interfaces import (
    HardwareError,
    I2cAddress,
    LineAddress,
    PwmAddress,
    SysfsAddress,
    UartAddress,
)
from bld.hardware.linux.gpio import locate
from bld.hardware.linux.names import I2C, PWM, Names
from bld.hardware.linux.nodes import present, unavailable
from bld.paths import sys_root

SERVICE_USER = "bld"
NUMBERED_LIGHT = r"^(acpi_video|amdgpu_bl|radeon_bl|backlight|input|\d+-)\d"
PWM_FILES = ("period", "duty_cycle", "enable")
LIGHT_FILES = ("brightness", "bl_power", "flash_brightness", "flash_strobe", "flash_timeout")


class Finding(NamedTuple):
    """`text` gives the fix, unless all is well."""

    verdict: Literal["ok", "note", "problem"]
    text: str


class Machine:
    """Each examination yields findings, or raises `HardwareError` where it can go no further."""

    def __init__(self, dev: str = "/dev", sys: str | None = None) -> None:
        self._dev = dev
        self._sys = sys or sys_root()
        self._users: dict[str, str] = {}

    def resolve(self, address: Named, user: str) -> Named:
        address = resolved(address, self._sys)
        self._take(label(address), user)
        return address

    def stable_name(self, address: Named) -> Iterator[Finding]:
        """For an address as the board file spells it."""
        match address:
            case I2cAddress(int(number)):
                key, kind, name = "bus", I2C, f"i2c-{number}"
            case PwmAddress(int(number)):
                key, kind, name = "chip", PWM, f"pwmchip{number}"
            case SysfsAddress(kind, name) if re.search(NUMBERED_LIGHT, name):
                key = "name"
            case _:
                return
        if word := Names(self._sys, kind).stable(name):
            spelt = json.dumps(word, ensure_ascii=False)
            yield Finding("note", f"the number in {name} can change; write {key} = {spelt}")

    def bus(self, address: I2cAddress) -> Iterator[Finding]:
        node = f"{self._dev}/i2c-{address.bus}"
        if not os.path.exists(node):
            raise HardwareError(
                f"{node} does not exist ({present(self._dev, 'i2c-*')}); check `i2c.bus`,"
                " load i2c-dev (`modprobe i2c-dev`), or enable the bus in the device tree"
            )
        yield from _usable(node)

    def line(self, address: LineAddress, user: str, *, daemon_runs: bool) -> Iterator[Finding]:
        # Letting go of a claimed line resets the pin on some controllers, so only ask about it.
        node, offset = locate(self._dev, address)
        try:
            with gpiod.Chip(node) as chip:
                line = chip.get_line_info(offset)
        except OSError as error:
            raise unavailable(node, error) from error
        name = f"line {offset} of {os.path.realpath(node)}"
        self._take(name, user)
        yield from _usable(node)
        ours = (line.consumer or "").startswith("bld ")
        if not line.used:
            yield Finding("ok", f"{name} is free")
        elif ours and daemon_runs:
            yield Finding("ok", f"{name} is held by the daemon")
        elif ours:
            yield Finding("problem", f"{name} is held by a bld that does not answer; stop it")
        else:
            holder = repr(line.consumer) if line.consumer else "the kernel"
            fix = "stop that program, or free the line in the device tree"
            yield Finding("problem", f"{name} is held by {holder}; {fix}")

    def pwm(self, address: PwmAddress) -> Iterator[Finding]:
        chips = f"{self._sys}/class/pwm"
        chip, channel = f"{chips}/pwmchip{address.chip}", address.channel
        if not os.path.isdir(chip):
            raise HardwareError(
                f"{chip} does not exist ({present(chips, 'pwmchip*')});"
                " check `pwm.chip`, or enable the controller in the device tree"
            )
        count = _text(f"{chip}/npwm")
        if count.isdecimal() and channel >= int(count):
            raise HardwareError(
                f"{chip} has no channel {channel}; set `pwm.channel` to 0 to {int(count) - 1}"
            )
        if os.path.isdir(folder := f"{chip}/pwm{channel}"):
            yield from _usable(*(f"{folder}/{name}" for name in PWM_FILES))
            yield Finding("ok", f"{folder} is exported")
        elif owner := self._pwm_owner(chip, channel):
            raise HardwareError(
                f"the kernel driver {owner!r} owns channel {channel} of {chip};"
                " free it in the device tree"
            )
        else:
            yield from _usable(f"{chip}/export")
            yield Finding("ok", f"{chip} has channel {channel}")

    def uart(self, address: UartAddress, user: str) -> Iterator[Finding]:
        # Opening a port moves its modem lines, and closing it ends a break.
        node = os.path.realpath(address.path)
        if not os.path.exists(node):
            raise HardwareError(
                f"{address.path} does not exist; check `uart`, or enable it in the device tree"
            )
        name = os.path.basename(node)
        # Linux makes nodes for 8250 ports that are not there, and gives them the type 0.
        absent = _text(f"{self._sys}/class/tty/{name}/type") == "0"
        if absent or not stat.S_ISCHR(os.stat(node).st_mode):
            raise HardwareError(f"no serial port is behind {address.path}; check `uart`")
        self._take(node, user)
        if name in _text(f"{self._sys}/class/tty/console/active").split():
            raise HardwareError(
                f"{node} is the kernel's console, whose text would reach the chip;"
                f" take console={name} off the kernel's command line"
            )
        yield from _usable(node)
        yield Finding("ok", f"{node} is there")

    def folder(self, address: SysfsAddress) -> Iterator[Finding]:
        parent = f"{self._sys}/class/{address.kind}"
        if not os.path.isdir(folder := f"{parent}/{address.name}"):
            raise HardwareError(
                f"{folder} does not exist ({present(parent, '*')});"
                " check the name, or load its kernel driver"
            )
        yield from _usable(*filter(os.path.exists, (f"{folder}/{name}" for name in LIGHT_FILES)))

    def _take(self, thing: str, user: str) -> None:
        if (first := self._users.setdefault(thing, user)) != user:
            raise HardwareError(
                f"{thing} is also used by {first}, under another name; correct one of the two"
            )

    def _pwm_owner(self, chip: str, channel: int) -> str | None:
        """Only debugfs tells, and only to root."""
        controller = re.escape(os.path.basename(os.path.realpath(f"{chip}/device")))
        listing = _text(f"{self._sys}/kernel/debug/pwm")
        pattern = rf"/{controller}, .*(?:\n pwm-.*)*?\n pwm-{channel} +\((.*?) *\): requested"
        found = re.search(pattern, listing)
        return found[1] if found else None


def _text(path: str) -> str:
    try:
        return Path(path).read_text(errors="replace").strip()
    except OSError:
        return ""


def _usable(*paths: str) -> Iterator[Finding]:
    """Whether this user, and the service's if there is one, may write these files."""
    for path in paths:
        if not os.access(path, os.W_OK, effective_ids=True):
            code = errno.EACCES if os.path.exists(path) else errno.ENOENT
            raise unavailable(path, OSError(code, os.strerror(code)))
    with suppress(KeyError):
        service = pwd.getpwnam(SERVICE_USER)
        groups = os.getgrouplist(SERVICE_USER, service.pw_gid)
        for path in paths:
            found = os.stat(path)
            if found.st_uid == service.pw_uid:
                bit = stat.S_IWUSR
            else:
                bit = stat.S_IWGRP if found.st_gid in groups else stat.S_IWOTH
            if not found.st_mode & bit:
                yield Finding(
                    "note",
                    f"the service's user, {SERVICE_USER}, may not write {path};"
                    " run `bld install-service`, which sets up udev and its groups",
                )
                return
