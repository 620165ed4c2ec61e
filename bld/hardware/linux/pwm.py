"""PWM channels through sysfs. A channel is left exported and running when it is closed."""

import errno
import os
import time
from dataclasses import dataclass

from bld.hardware.interfaces import HardwareError, PortUnavailable, PwmAddress, PwmState
from bld.hardware.linux.nodes import present, unavailable
from bld.hardware.linux.sysfs import LinuxSysfs

UDEV_WAIT_S = 1.0
UDEV_POLL_S = 0.01


@dataclass
class _Channel:
    """The kernel's view: with `inversed`, the duty is the low time."""

    period: int
    duty: int
    enabled: bool
    inversed: bool


class LinuxPwm:
    def __init__(self, sys: str, address: PwmAddress) -> None:
        self._class = f"{sys}/class/pwm"
        self._chip = f"{self._class}/pwmchip{address.chip}"
        self._number = address.channel
        self._folder = f"{self._chip}/pwm{address.channel}"
        self._period = address.period_ns
        self._files = LinuxSysfs(self._folder)
        self._known: _Channel | None = None

    def get(self) -> PwmState:
        self._known = None
        now = self._known = self._read()
        return PwmState(
            now.period, now.period - now.duty if now.inversed else now.duty, now.enabled
        )

    def set(self, duty_ns: int, *, enabled: bool = True) -> None:
        now, self._known = self._known or self._read(), None
        # Many controllers change polarity only while disabled, which would blink a lit panel.
        mirrored = now.inversed and now.enabled and enabled
        if now.inversed and not mirrored:
            self._enable(now, False)
        self._time(now, self._period - duty_ns if mirrored else duty_ns)
        if now.inversed and not mirrored:
            self._files.write("polarity", "normal")
            now.inversed = False
        self._enable(now, enabled)
        self._known = now

    def close(self) -> None:
        self._known = None
        self._files.close()

    def _time(self, now: _Channel, duty: int) -> None:
        """The kernel refuses a duty above the period, and anything while the period is 0.

        Of the valid orders, this is the one whose passing state has the lower duty.
        """
        if self._period > now.period:
            self._write_period(now)
        if duty != now.duty:
            self._files.write("duty_cycle", duty)
            now.duty = duty
        if self._period < now.period:
            self._write_period(now)

    def _write_period(self, now: _Channel) -> None:
        try:
            self._files.write("period", self._period)
        except PortUnavailable:
            raise
        except HardwareError as error:
            raise HardwareError(f"{error}; choose a `frequency_hz` that it can make") from error
        now.period = self._period

    def _enable(self, now: _Channel, enabled: bool) -> None:
        if enabled != now.enabled:
            self._files.write("enable", int(enabled))
            now.enabled = enabled

    def _read(self) -> _Channel:
        if not os.path.isdir(self._folder):
            self._export()
            self._await_udev()
        period, duty, enabled = map(self._read_number, ("period", "duty_cycle", "enable"))
        return _Channel(period, duty, bool(enabled), self._files.read("polarity") == "inversed")

    def _read_number(self, attribute: str) -> int:
        text = self._files.read(attribute)
        if text is None or not text.isdecimal():
            raise HardwareError(f"{self._folder}/{attribute} holds {text!r}, not a number")
        return int(text)

    def _export(self) -> None:
        self._files.close()
        if not os.path.isdir(self._chip):
            raise PortUnavailable(
                f"{self._chip} does not exist; check `pwm.chip`"
                f" ({present(self._class, 'pwmchip*')}), or enable it in the device tree"
            )
        count = LinuxSysfs(self._chip)
        try:
            channels = count.read("npwm") or ""
        finally:
            count.close()
        if channels.isdecimal() and self._number >= int(channels):
            raise PortUnavailable(
                f"{self._chip} has no channel {self._number};"
                f" `pwm.channel` runs from 0 to {int(channels) - 1}"
            )
        try:
            with open(f"{self._chip}/export", "wb", buffering=0) as export:
                export.write(b"%d\n" % self._number)
        except OSError as error:
            if error.errno != errno.EBUSY:
                raise unavailable(f"{self._chip}/export", error) from error
            raise PortUnavailable(
                f"a kernel driver owns channel {self._number} of {self._chip};"
                " free it in the device tree (/sys/kernel/debug/pwm names the owner)"
            ) from error

    def _await_udev(self) -> None:
        """A new channel's files are root's alone until udev has run."""
        deadline = time.monotonic() + UDEV_WAIT_S
        for attribute in ("period", "duty_cycle", "enable"):
            path = f"{self._folder}/{attribute}"
            while not os.access(path, os.W_OK):
                if time.monotonic() > deadline:
                    raise PortUnavailable(
                        f"{path} is not writable {UDEV_WAIT_S:g} s after the export; check that"
                        " udev runs and has the rules that `bld install-service` installs"
                    )
                time.sleep(UDEV_POLL_S)
