"""The wanted state: one value, keyed by name, that outlives devices, panels and the process.

A request changes it only once it has succeeded. Beside the goals, it says what the hardware was
in the middle of. None means that nobody has said, so the board file or the hardware decides.
Times are `CLOCK_MONOTONIC`, which all processes of one boot share.
"""

from typing import Annotated, Literal

from msgspec import Meta, Struct

VERSION = 1

Level = Annotated[float, Meta(ge=0, le=1)]
Mix = tuple[Level, Level]
"""The parts of a light that its cool and its warm member give."""
Goal = Literal["on", "off", "sleep"]
Phase = Literal["off", "starting", "on", "sleep", "stopping"]


class LightRecord(Struct, omit_defaults=True):
    level: Level | None = None
    asked: bool = False
    """A request of this boot set the level, so it is also saved for the next."""
    until: float = 0
    """The end of the fade to that level."""
    blanked: bool = False
    blanked_outside: bool = False
    """Another program has blanked it, and may unblank it."""
    mix: Mix | None = None
    """Only in the record of a warm and cool group, like the next two."""
    mix_asked: bool = False
    mix_until: float = 0


class PanelRecord(Struct, omit_defaults=True):
    goal: Goal | None = None
    phase: Phase | None = None
    moving: bool = False
    """A sequence is running."""
    down_at: float | None = None


class BiasRecord(Struct, omit_defaults=True):
    on: bool | None = None
    """The rails are wanted for themselves. A panel's goal speaks for the rails that it uses."""
    positive_v: float | None = None
    negative_v: float | None = None
    sleeping: bool = False
    switching: bool = False
    """The rails may not have settled."""
    alone: bool = False
    """They are being switched one by one, so one may be on alone."""


class Burning(Struct, omit_defaults=True):
    """A torch, an arming or a pulse that may be lit, and whose charge is not yet booked."""

    mode: Literal["torch", "armed", "pulse"]
    current_ma: float
    since: float
    timeout_s: float | None = None
    """The chip's own limit to a pulse."""
    until: float | None = None
    """When `bld safe-off` found or made it dark."""


class FlashRecord(Struct, omit_defaults=True):
    charges: dict[float, float] = {}
    """The mA·s spent, by the time at which each part leaves the thermal window."""
    rested_at: float = 0
    burning: Burning | None = None

    @property
    def may_be_lit(self) -> bool:
        """With no timeout that would end it."""
        return bool(self.burning and self.burning.until is None and self.burning.mode != "pulse")


class PowerRecord(Struct, omit_defaults=True):
    """A chip or a supply."""

    up: bool | None = None
    """Set before it is powered, and cleared once it is down."""
    changed_at: float | None = None


class State(Struct):
    version: int = VERSION
    boot: str = ""
    suspended: bool = False
    backlights: dict[str, LightRecord] = {}
    panels: dict[str, PanelRecord] = {}
    biases: dict[str, BiasRecord] = {}
    flashes: dict[str, FlashRecord] = {}
    devices: dict[str, PowerRecord] = {}
    supplies: dict[str, PowerRecord] = {}

    def is_of(self, boot: str) -> bool:
        return self.boot == boot or not (self.boot and boot)
