"""The parameters of each method."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

Easing = Literal["linear", "ease-in", "ease-out", "ease-in-out", "sine"]
Level = Annotated[float, Meta(ge=0, le=1)]
Amount = Annotated[float, Meta(ge=0)]
Positive = Annotated[float, Meta(gt=0)]
Byte = Annotated[int, Meta(ge=0, le=255)]
Count = Annotated[int, Meta(ge=0, le=2**53)]
Name = Annotated[str, Meta(max_length=256)]


class Params(Struct, kw_only=True, forbid_unknown_fields=True):
    deadline: float | None = None
    """Refuse the request after this time of the daemon's clock."""


class OnDevice(Params, kw_only=True):
    device: Name | None = None
    """A device or a group; needed where several would fit."""


class Fade(OnDevice, kw_only=True):
    fade_ms: Amount = 0
    """How long the change takes."""
    easing: Easing = "linear"
    """The shape of the fade."""
    wait: bool = False
    """Answer when the fade has ended."""


class BacklightSet(Fade, kw_only=True):
    level: Level | None = None
    """From 0, dark, to 1, the board's limit."""
    code: Count | None = None
    """The chip's raw brightness code."""
    current_ma: Amount | None = None
    """The current of each LED string."""
    warmth: Level | None = None
    """For a warm and cool group: the warm member's share of the light."""
    if_level: Level | None = None
    """Refuse, as `busy`, unless `user_level` is still this."""


class BacklightStep(Fade, kw_only=True):
    delta: Annotated[float, Meta(ge=-1, le=1)]
    """From -1 to 1, added to the level last set."""


class BacklightPower(Fade, kw_only=True):
    on: bool
    """False blanks; true shows the level again."""


class BacklightHold(OnDevice, kw_only=True):
    level: Level | None = None
    """Show this level, from 0 to 1."""
    max_level: Level | None = None
    """Stay at or under this level."""
    priority: Annotated[int, Meta(ge=-(2**31), lt=2**31)] = 0
    """Of several holds with a `level`, the highest shows."""
    firm: bool = False
    """With `max_level`: no other hold and no screen flash gets past it."""
    fade_ms: Amount = 0
    """How long the change takes."""
    fade_out_ms: Amount | None = None
    """How long the way back takes; by default `fade_ms`."""
    lease_ms: Positive = 10_000
    """How long the lease lasts unless it is renewed."""
    while_connected: bool = False
    """The lease also ends when its connection closes."""
    label: Name | None = None
    """Your own words for it, which `status` shows."""


class OnLease(Params, kw_only=True):
    lease: Name
    """The lease's id."""


class LeaseRenew(OnLease, kw_only=True):
    lease_ms: Positive | None = None
    """How long the lease lasts unless it is renewed."""
    label: Name | None = None
    """Your own words for it, which `status` shows."""


class LeaseRevoke(Params, kw_only=True):
    number: Count
    """The lease's number, from `status`."""


class BiasSet(OnDevice, kw_only=True):
    positive_v: float | None = None
    """The positive rail, such as 5.5."""
    negative_v: float | None = None
    """The negative rail, such as -5.5."""


class OnPanel(OnDevice, kw_only=True):
    panel: Name | None = None
    """Needed where there are several; `device` means the same."""


class PanelSignal(OnPanel, kw_only=True):
    name: Name
    """As in the panel's `wait_for` step."""


class OnFlash(OnDevice, kw_only=True):
    lease: Name | None = None
    """The id of a lease that you already have on this flash."""


class Mixed(OnFlash, kw_only=True):
    mix: dict[Name, Annotated[float, Meta(gt=0, le=1)]] | None = None
    """For a group, each member's share of the current."""


class FlashTorch(Mixed, kw_only=True):
    current_ma: Positive | None = None
    """By default half the board's `max_torch_ma`."""
    lease_ms: Positive | None = None
    """How long the lease lasts unless it is renewed."""
    while_connected: bool = False
    """The lease also ends when its connection closes."""


class FlashPulse(Mixed, kw_only=True):
    current_ma: Positive
    """The pulse's current."""
    duration_ms: Positive
    """The pulse's length."""


class FlashFire(FlashPulse, kw_only=True):
    start_at: float | None = None
    """When the main pulse starts, on the daemon's clock."""


class FlashArm(FlashPulse, kw_only=True):
    lease_ms: Positive | None = None
    """How long the lease lasts unless it is renewed."""
    while_connected: bool = False
    """The lease also ends when its connection closes."""


class FlashHold(OnDevice, kw_only=True):
    max_current_ma: Amount
    """The cap."""
    lease_ms: Positive = 10_000
    """How long the lease lasts unless it is renewed."""
    while_connected: bool = False
    """The lease also ends when its connection closes."""
    label: Name | None = None
    """Your own words for it, which `status` shows."""


class FlashTxmask(OnFlash, kw_only=True):
    active: bool
    """True takes a lease; false drops the one in `lease`."""
    lease_ms: Positive = 1000
    """How long the lease lasts unless it is renewed."""
    while_connected: bool = False
    """The lease also ends when its connection closes."""


class CameraOpen(OnDevice, kw_only=True):
    lease_ms: Positive = 10_000
    """How long the lease lasts unless it is renewed."""
    while_connected: bool = False
    """The lease also ends when its connection closes."""


class CameraCapture(Mixed, kw_only=True):
    current_ma: Positive | None = None
    """The pulse's current."""
    duration_ms: Positive
    """The pulse's length."""
    dim_to: Level | None = None
    """Keep every backlight under this level meanwhile."""
    pre_flashes: Annotated[int, Meta(ge=0, le=8)] | None = None
    """How many pulses come before the main one."""
    red_eye: bool = False
    """Three pre-flashes, unless `pre_flashes` is given."""
    pre_current_ma: Positive | None = None
    """The current of each pre-flash."""
    pre_duration_ms: Positive = 32
    """The length of each pre-flash."""
    pre_gap_ms: Annotated[float, Meta(ge=0, le=2000)] = 100
    """The pause after each pre-flash."""
    armed: bool = False
    """Let the sensor's strobe line fire the main pulse."""
    lease_ms: Positive | None = None
    """How long `armed` waits for the sensor."""
    screen: Name | None = None
    """Flash with this backlight instead; give no current."""
    start_at: float | None = None
    """When the main pulse starts, on the daemon's clock."""


class FaultsClear(OnDevice, kw_only=True):
    fault: Name | None = None
    """Clear only this one."""


class EventsSince(Params, kw_only=True):
    seq: Count
    run: Name | None = None


class RegistersWrite(OnDevice, kw_only=True):
    register: Byte
    """Its address."""
    value: Byte
    """The byte to write."""


class SimInject(OnDevice, kw_only=True):
    fault: Name
    """What goes wrong; docs/simulator.md lists the names."""
    active: bool = True
    """False ends it."""
    value: float | None = None
    after: Count = 0
    count: Count | None = None
    duration_ms: Annotated[float, Meta(gt=0, le=600_000)] | None = None
    """The pulse's length."""
