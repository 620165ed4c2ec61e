"""PWM channels through sysfs. A channel is left exported and running when it is closed."""

import errno
import os
import time
from collections.abc import Callable
from dataclasses import dataclass

from bld.hardware.interfaces import HardwareError, PortUnavailable, PwmAddress, PwmState
from bld.hardware.linux.nodes import present, unavailable
from bld.hardware.linux.sysfs import LinuxSysfs

UDEV_WAIT_S = 1.0
UDEV_POLL_S = 0.01
LEAST_PHASE_NS = 10
"""One clock of pwm-dwc, which refuses a duty of 0 or of the whole period."""
ONE_PERIOD = (
    "some controllers have one period for all their channels: give those the same `frequency_hz`"
)


@dataclass
class _Channel:
    """The kernel's view: with `inversed`, the duty is the low time."""

    period: int
    duty: int
    enabled: bool
    inversed: bool


class LinuxPwm:
    def __init__(self, locate: Callable[[], str], address: PwmAddress) -> None:
        """`locate` gives the controller's folder."""
        self._locate = locate
        self._number = address.channel
        self._period = address.period_ns
        self._folder = ""
        self._files = LinuxSysfs(lambda: self._folder)
        self._known: _Channel | None = None
        self._only_inversed = False
        self._margin = 0

    def get(self) -> PwmState:
        self._known = None
        now = self._known = self._read()
        return PwmState(
            now.period, now.period - now.duty if now.inversed else now.duty, now.enabled
        )

    def set(self, duty_ns: int, *, enabled: bool = True) -> None:
        now, self._known = self._known or self._read(), None
        try:
            self._apply(now, duty_ns, enabled)
        except HardwareError as error:
            if error.errno == errno.EBUSY:
                raise HardwareError(f"{error}; {ONE_PERIOD}") from error
            at_an_end = min(duty_ns, self._period - duty_ns) < LEAST_PHASE_NS
            if error.errno != errno.ERANGE or self._margin or not at_an_end:
                raise
            self._margin = LEAST_PHASE_NS
            self._apply(now, duty_ns, enabled)
        self._known = now

    def close(self) -> None:
        self._known = None
        self._files.close()

    def _apply(self, now: _Channel, high_ns: int, enabled: bool) -> None:
        # Many controllers change polarity only while disabled, which would blink a lit panel.
        if now.inversed and not self._only_inversed and not (now.enabled and enabled):
            self._enable(now, False)
            self._time(now, high_ns)
            try:
                self._files.write("polarity", "normal")
                now.inversed = False
            except HardwareError as error:
                if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP, errno.EIO):
                    raise
                self._only_inversed = True
        if now.inversed and not enabled:
            high_ns, enabled = 0, True  # Stopped, an inversed channel would rest high.
        high_ns = min(max(high_ns, self._margin), self._period - self._margin)
        self._time(now, self._period - high_ns if now.inversed else high_ns)
        self._enable(now, enabled)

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
        except HardwareError as error:
            if isinstance(error, PortUnavailable) or error.errno == errno.EBUSY:
                raise
            raise HardwareError(
                f"{error}; choose a `frequency_hz` that it can make; {ONE_PERIOD}"
            ) from error
        now.period = self._period

    def _enable(self, now: _Channel, enabled: bool) -> None:
        if enabled != now.enabled:
            self._files.write("enable", int(enabled))
            now.enabled = enabled

    def _read(self) -> _Channel:
        chip = self._locate()
        if (folder := f"{chip}/pwm{self._number}") != self._folder or not os.path.isdir(folder):
            self._files.close()
            self._folder = folder
        if not os.path.isdir(folder):
            self._export(chip)
            self._await_udev()
        period, duty, enabled = map(self._read_number, ("period", "duty_cycle", "enable"))
        return _Channel(period, duty, bool(enabled), self._files.read("polarity") == "inversed")

    def _read_number(self, attribute: str) -> int:
        text = self._files.read(attribute)
        if text is None or not text.isdecimal():
            raise HardwareError(f"{self._folder}/{attribute} holds {text!r}, not a number")
        return int(text)

    def _export(self, chip: str) -> None:
        if not os.path.isdir(chip):
            raise PortUnavailable(
                f"{chip} does not exist; check `pwm.chip`"
                f" ({present(os.path.dirname(chip), 'pwmchip*')}), or enable it in the device tree"
            )
        count = LinuxSysfs(lambda: chip)
        try:
            channels = count.read("npwm") or ""
        finally:
            count.close()
        if channels.isdecimal() and self._number >= int(channels):
            raise PortUnavailable(
                f"{chip} has no channel {self._number};"
                f" `pwm.channel` runs from 0 to {int(channels) - 1}"
            )
        try:
            with open(f"{chip}/export", "wb", buffering=0) as export:
                export.write(b"%d\n" % self._number)
        except OSError as error:
            if error.errno != errno.EBUSY:
                raise unavailable(f"{chip}/export", error) from error
            raise PortUnavailable(
                f"a kernel driver owns channel {self._number} of {chip};"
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
