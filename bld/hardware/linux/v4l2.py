"""Putting out a flash LED through its V4L2 sub-device, which locks sysfs while it is open."""

import fcntl
import os
import struct
from pathlib import Path

from bld.hardware.interfaces import HardwareError
from bld.hardware.linux.nodes import matching, unavailable

VIDIOC_S_CTRL = 0xC008561C
V4L2_CID_FLASH_LED_MODE = 0x009C0901
MODE_NONE, MODE_FLASH = 0, 1


def put_out(dev: str, sys: str, led: str) -> None:
    """`led` is the LED's folder."""
    node = f"{dev}/{_sub_device(sys, led)}"
    try:
        file = os.open(node, os.O_RDWR)
    except OSError as error:
        raise unavailable(node, error) from error
    try:
        # V4L2 takes the mode to be NONE already, and drops a request that changes nothing.
        # FLASH ends a torch, and lights nothing without a strobe.
        for mode in (MODE_FLASH, MODE_NONE):
            fcntl.ioctl(file, VIDIOC_S_CTRL, struct.pack("Ii", V4L2_CID_FLASH_LED_MODE, mode))
    except OSError as error:
        raise HardwareError(f"cannot switch {node} off: {error.strerror}") from error
    finally:
        os.close(file)


def _sub_device(sys: str, led: str) -> str:
    """Drivers name it after the LED, cut to 31 characters, or else after the controller."""
    nodes = [Path(path) for path in matching(f"{sys}/class/video4linux", "v4l-subdev*")]
    try:
        name = os.path.basename(led)[:31]
        found = [n for n in nodes if (n / "name").read_text(errors="replace").strip()[:31] == name]
    except OSError as error:
        raise HardwareError(f"cannot list the V4L2 sub-devices: {error.strerror}") from error
    controller = Path(led, "device").resolve()
    found = found or [node for node in nodes if (node / "device").resolve() == controller]
    if len(found) != 1:
        raise HardwareError(f"cannot tell which V4L2 sub-device holds {led}; stop the camera")
    return found[0].name
