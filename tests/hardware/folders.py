"""Folders that are laid out as sysfs is, and the daemon on them."""

import os

from bld.hardware.linux import LinuxBackend
from tests.harness import Bench


def plug(sys, place, device, name, **files):
    """Add `name` to a class or a bus, such as "class/pwm", behind a platform device."""
    parent = sys / "devices/platform/soc" / device
    in_class = place.startswith("class/")
    folder = parent / place.removeprefix("class/") / name if in_class else parent / name
    fill(folder, **files)
    (folder / "device").symlink_to(os.path.relpath(parent, folder))
    (sys / place).mkdir(parents=True, exist_ok=True)
    (sys / place / name).symlink_to(os.path.relpath(folder, sys / place))
    return folder


def fill(folder, **files):
    folder.mkdir(parents=True, exist_ok=True)
    for name, value in files.items():
        (folder / name).write_text(f"{value}\n")


def pwm_chip(sys, device, number, period=1_000_000):
    """Returns the folder of its channel 0, which is exported and stopped."""
    chip = plug(sys, "class/pwm", device, f"pwmchip{number}", npwm=2, export="")
    fill(chip / "pwm0", period=period, duty_cycle=0, enable=0, polarity="normal")
    return chip / "pwm0"


def adapter(sys, device, number, title):
    fill(plug(sys, "bus/i2c/devices", device, f"i2c-{number}"), name=title)


def numbers(folder, *names):
    return tuple(int((folder / name).read_text()) for name in names)


class _Backend(LinuxBackend):
    def add(self, *device):
        """No twin is soldered in."""

    def inspect(self, name):
        return {"violations": []}


def on_folders(text, sys, **options):
    return Bench(text, sim=_Backend(str(sys / "dev"), str(sys)), **options)
