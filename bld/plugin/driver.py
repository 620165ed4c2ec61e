"""What a plugin implements: a driver, with at most one backlight, one bias and one flash.

A driver's methods are plain blocking code. The daemon runs each call as one job on the device's
bus worker, so a driver needs no locks. A method typed `Waits` is a generator that yields the
milliseconds it must wait; the bus serves others meanwhile. Constructors touch no hardware.
A failure is a `HardwareError`; the daemon then takes the device offline and, later, starts it anew.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from enum import Enum
from types import MappingProxyType
from typing import Any, NamedTuple

from bld.hardware.interfaces import Line
from bld.hardware.ports import Ports
from bld.plugin.delays import EnableDelays
from bld.plugin.registers import Field, Registers
from bld.plugin.scale import Scale
from bld.plugin.settings import BacklightSettings, BiasSettings, DeviceSettings, FlashSettings
from bld.plugin.twin import Twin, Wiring
from bld.plugin.values import Steps, Value

Waits = Iterable[float]

WAKE_MS = 10


class Reaction(Enum):
    """What the daemon does when a flag is raised."""

    REPORT = "report"
    """Latch and publish it."""
    FLASH_OFF = "flash_off"
    """Switch the flash off, and refuse it until the fault is cleared."""
    BIAS_OFF = "bias_off"
    """Take the panels and both rails down in order, and refuse them until the fault is cleared."""
    POWER_CYCLE = "power_cycle"
    """Power the chip down and up again, a bounded number of times."""
    COOL_DOWN = "cool_down"
    """Switch the flash and the panels off, and bring the panels back when the flag drops."""
    LOW_BATTERY = "low_battery"
    """Latch and publish it; the pulse in which it happened was cut or lowered."""
    PULSE_ENDED = "pulse_ended"
    """No fault: a pulse is over."""
    PULSE_MASKED = "pulse_masked"
    """No fault: Txmask lowered a pulse."""


class Seen(NamedTuple):
    """What a light that other programs write too is found to show."""

    code: int | None = None
    """A code that another program has set."""
    blanked: bool | None = None
    """Whether it is switched off apart from its code; None if it has no such switch."""


class Backlight(ABC):
    lag_ms: float = 0
    """How long the light takes from full to dark when the chip goes as fast as it can."""
    delays: EnableDelays | None = None
    """Set where the board's delays between PWM and enable are kept; elsewhere they are refused."""
    shared: bool = False
    """Other programs write it too, so the daemon calls `look`, also while it is dark."""
    adopts: bool = False
    """A code that `look` reports becomes the user's level. Otherwise it is put back."""

    def __init__(self, settings: BacklightSettings, scale: Scale) -> None:
        self.settings = settings
        self.scale = scale
        """Read again after each `Driver.power_up`, which may learn it from the device."""

    @abstractmethod
    def set(self, code: int, ramp_ms: float | None) -> float | None:
        """Show a code; 0 is dark at once.

        `ramp_ms` is for a chip with a ramp engine: 0 is as fast as it goes, None is the board's
        own setting, and anything else came from `ramp_time`. To be called again later, with
        whatever code is wanted then, return the milliseconds until that call.
        """

    def pending_until(self) -> float:
        """The clock's time until which a delay holds the last `set` back. Requests wait for it."""
        return -math.inf if self.delays is None else self.delays.until

    def configure(self, code: int) -> None:
        """Write every setting; `set(code, 0)` follows at once.

        A light that is on must stay on, and never be brighter than it was or than `code`.
        """
        return

    def found(self) -> float:
        """The light that the chip shows before `configure`, as a fraction of this scale's full."""
        return 0.0

    def look(self) -> Seen:
        """Read a `shared` light, so that the next `set` writes whatever differs from its code."""
        return Seen()

    def ramp_time(self, start: int, end: int, wanted_ms: float) -> float | None:
        """The time nearest to `wanted_ms` that the chip's ramp engine takes between two lit codes.

        None if there is no engine.
        """
        return None


class Rails(NamedTuple):
    """Which bias rails are on."""

    positive: bool
    negative: bool


class Bias(ABC):
    positive_steps: Steps
    negative_steps: Steps
    keeps_order: bool = False
    """The chip itself keeps the board's order and delay when both rails are switched together."""

    def __init__(self, settings: BiasSettings) -> None:
        self.settings = settings

    @abstractmethod
    def found(self) -> Rails:
        """The rails that are on, as read from the chip."""

    @abstractmethod
    def configure(self, positive_v: float, negative_v: float) -> None:
        """Write every setting and these voltages, leaving each rail on or off as it is."""

    @abstractmethod
    def set_voltages(self, positive_v: float, negative_v: float) -> Waits:
        """Change the voltages, live or not, and wait until they have settled."""

    @abstractmethod
    def switch(self, rails: Rails) -> Waits:
        """Switch the rails, and wait until they have settled or discharged."""

    def sleep(self, sleeping: bool) -> Waits | None:
        """Enter or leave the mode for a sleeping panel, if the chip has one.

        It is also called at each start, so it waits only if the mode really changed.
        """
        return None

    def boost_v(self, positive_v: float, negative_v: float) -> float | None:
        """The voltage of the converter that feeds such rails, if there is one."""
        return None


class Flash(ABC):
    """Currents are for one channel. The daemon calls `off` between any two uses."""

    torch_ma: Steps
    flash_ma: Steps
    timeout_ms: Steps
    """These three, and `can_arm`, are read again after each `Driver.power_up`."""
    channels: int = 1
    can_arm: bool = False
    drives_txmask: bool = False
    no_pulse: str | None = None
    """Why it has only a torch. `flash_ma` and `timeout_ms` are then `Steps(0, 0)`."""

    def __init__(self, settings: FlashSettings) -> None:
        self.settings = settings

    def configure(self) -> None:
        """Write every setting. The flash is off."""
        return

    @abstractmethod
    def torch(self, current_ma: float) -> None: ...

    @abstractmethod
    def prepare(self, current_ma: float, timeout_ms: float) -> None:
        """Set the hardware timeout and the current for `fire` or `arm`. Nothing lights."""

    def holds(self, current_ma: float, timeout_ms: float) -> bool:
        """Whether a few reads show these settings, no reset and no flag of the flash.

        If so, the daemon skips `Driver.intact`, `Driver.poll` and `prepare` before a pulse.
        """
        return False

    def stage(self) -> None:
        """Do all of `fire` that lights nothing. `fire` or `off` follows, or `prepare` again."""
        return

    @abstractmethod
    def fire(self) -> None:
        """Start the prepared pulse, with a write that is never retried."""

    def arm(self) -> None:
        """Let the strobe input start the prepared pulse."""
        raise NotImplementedError

    @abstractmethod
    def off(self) -> None:
        """End a torch, a pulse or an arming, trusting nothing that is cached."""

    def lit(self) -> bool | None:
        """Ask the hardware whether it is enabled as a torch or armed, by anyone.

        None if it cannot tell. The daemon asks around `off`, and at each poll while it is unused.
        """
        return None

    def watch_strobe(self, on_edge: Callable[[bool, float], None]) -> bool:
        """Report the strobe input's edges from the coming `arm` until `off`, with `watch_edges`.

        Returns whether that is possible. If not, the daemon polls.
        """
        return False

    def strobe_level(self) -> bool | None:
        """The level of the strobe input while armed, or None if it cannot be seen."""
        return None

    def cut(self) -> bool:
        """Go dark without the bus, from another thread, sparing the rest of the chip.

        Returns whether that was possible. Use `confirm_low`, as a write can fail silently.
        """
        return False

    def set_txmask(self, active: bool) -> None:
        """Drive the Txmask line, from another thread, without the bus."""
        raise NotImplementedError


class Memory(ABC):
    """Non-volatile memory from which a chip loads its registers."""

    @abstractmethod
    def read(self) -> dict[int, int]:
        """The stored byte of each register."""

    @abstractmethod
    def wanted(self) -> dict[int, int]:
        """The bytes that the board file asks for."""

    @abstractmethod
    def program(self) -> Waits:
        """Store the wanted bytes. This wears the part."""


class Driver:
    """One device. A subclass's constructor takes `(settings, ports)` and sets what it has."""

    backlight: Backlight | None = None
    bias: Bias | None = None
    flash: Flash | None = None
    memory: Memory | None = None
    registers: Registers | None = None
    enable: Line | None = None
    """The line that takes the whole chip down; the last resort when the bus is dead."""
    wake_ms: float | None = None
    """How long the chip needs after `enable` rises, for the default `power_up`; by default 10."""
    configuration: Mapping[Field, Value] = MappingProxyType({})
    """The fields that the board file fixes, for comparing a live chip with it."""
    flags: Mapping[str, Reaction] = MappingProxyType({})
    """Every name that `poll` can return."""
    refresh: Callable[[], None] | None = None
    """Called at each poll, to send again what a brown-out would lose and nothing can read back."""

    def power_up(self) -> Waits:
        """Make the chip ready to be configured, and check its ID. The register cache is empty.

        A chip that was down comes up dark. On one that is up, backlight and rails stay as they
        are, and a flash is switched off.

        The default raises `enable`, waits `wake_ms`, and calls `identify`. It leaves the line to
        `Backlight.set` if there are neither `registers` nor `wake_ms`: it would light such a chip.
        """
        if self.enable is None or (self.registers is None and self.wake_ms is None):
            return ()
        return self.__wake(self.enable)

    def __wake(self, enable: Line) -> Waits:
        was_up = enable.get()
        enable.set(True)
        if not was_up:
            yield WAKE_MS if self.wake_ms is None else self.wake_ms
        self.identify()

    def power_down(self) -> Waits:
        """Take the chip down. Its outputs are already off."""
        if self.enable is not None:
            self.enable.set(False)
        return ()

    def can_reset(self, *, but_bias: bool = False) -> bool:
        """Whether `power_down`, or with `but_bias` `reset_but_bias`, would now reset the chip."""
        own_way_down = type(self).power_down is not Driver.power_down
        return not but_bias and (self.enable is not None or own_way_down)

    def reset_but_bias(self) -> Waits:
        """Reset the chip by a command that leaves its rails as they are. The flash is off."""
        raise NotImplementedError

    def identify(self) -> None:
        """Check by reading alone that the chip answers and is this chip."""

    def poll(self) -> frozenset[str]:
        """The flags that are raised. The only place that reads them, as reading may clear them."""
        return self.registers.flags() if self.registers else frozenset()

    def intact(self) -> bool:
        """Read back enough to tell that the chip still has what was written to it."""
        return True

    def safe_off(self) -> None:
        """Put out any flash or torch on a chip that was never started, touching nothing else."""
        if self.flash is not None:
            self.flash.off()


@dataclass(frozen=True, kw_only=True)
class Plugin:
    """What an entry point in the group `bld.plugins` names."""

    title: str
    """One line, such as "Richtek RT4532: two strings, 8 bits, I2C"."""
    settings: type[DeviceSettings]
    driver: Callable[[Any, Ports], Driver]
    twin: Callable[[Wiring], Twin] | None = None
    address: int | None = None
    """The I2C address of a device whose table gives none."""
