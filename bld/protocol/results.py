"""What each method answers. Times named `t` or `*_at` are the daemon's `CLOCK_MONOTONIC`."""

from typing import Any, Literal

from msgspec import Struct

Outcome = Literal["fired", "masked", "low_battery", "aborted", "fault"]
Reason = Literal["user", "hold", "camera", "power_budget", "blanked", "panel_off", "suspended"]
LeaseKind = Literal["hold", "torch", "arm", "txmask", "camera", "flash_hold"]
Value = bool | int | float | str | None


class Empty(Struct):
    """The answer of a method that has nothing to tell."""


class Pong(Struct):
    """The daemon's clock, `t`, and its version."""

    t: float
    version: str
    run: str
    """Differs each time the daemon starts."""


class Hold(Struct):
    """A lease that puts a level, or a cap, on top of the user's level."""

    number: int
    """Its lease's."""
    level: float
    is_cap: bool
    """`level` was given as `max_level`."""
    label: str | None


class BacklightState(Struct, omit_defaults=True):
    """What a backlight, or a group of them, shows and why."""

    device: str
    level: float
    """What shows now, from 0 to 1."""
    target: float
    """Where the level is heading, with holds and blanking."""
    user_level: float
    """What was last set, which shows when nothing is on top of it."""
    code: int
    """The chip's raw brightness code."""
    current_ma: float | None
    """Of each LED string; None if it is not known."""
    on: bool
    """False while blanked, suspended, or its panel is not on."""
    reason: Reason
    """What decides `target`."""
    fading: bool
    online: bool
    """False for a group's member that is offline; it shows this state when it returns."""
    outcome: Literal["completed", "superseded", "stopped", "failed"] | None = None
    """How the fade ended, in the answer to a call with `wait`."""
    members: "dict[str, BacklightState] | None" = None
    """For a group, each member's state; the other fields are then the first member's."""
    hold: Hold | None = None
    """While `reason` is `hold`: the one that decides the level."""
    kept_awake: bool = False
    """A hold has a `level`, or a `max_level` of 1, so `bld auto` does not dim it when idle."""
    warmth: float | None = None
    """For a warm and cool group, whose levels are its own: the warm member's share of the light."""
    target_warmth: float | None = None
    """Where `warmth` is heading."""


class _LeaseNames(Struct, kw_only=True):
    number: int | None = None
    """What events and `lease.revoke` call it. It is no secret."""
    label: str | None = None
    """The holder's own words for it."""


class Lease(_LeaseNames):
    """A permission that ends unless it is renewed."""

    lease: str
    """Its id: a secret, as whoever knows it can renew or release the lease."""
    kind: LeaseKind
    device: str
    lease_ms: float
    expires_at: float
    """Unless it is renewed."""


Grant = Lease
"""Its name in `bld`, where `Lease` is what renews it."""


class FlashLease(Lease):
    """The lease of a torch or an arming, with what the chip was set to."""

    current_ma: float
    """As applied, in the chip's steps."""
    duration_ms: float | None
    """The hardware timeout of an arming; None for a torch."""
    limited: bool
    """The power budget or a hold lowered the current."""
    raised: bool = False
    """The current asked for was below the chip's lowest step, which was used."""
    members: dict[str, float] | None = None
    """For a group, each member's current; `current_ma` is then the first member's."""


class BiasState(Struct):
    """The two rails that power an LCD."""

    device: str
    on: bool
    sleeping: bool
    """The rails are in periodic mode."""
    positive_v: float
    negative_v: float
    boost_v: float | None


class PanelState(Struct):
    """Where a panel is in its power sequences."""

    panel: str
    state: Literal["off", "starting", "on", "sleep", "stopping"]
    waiting_for: str | None = None
    """The name that a `wait_for` step is waiting for now."""


class Shot(Struct):
    """What became of a pulse."""

    device: str
    outcome: Outcome
    """Only `fired` is the whole pulse."""
    current_ma: float | None
    """As applied, in the chip's steps; None for a screen flash."""
    duration_ms: float
    started_at: float | None
    """None, like `ended_at`, if the light never came on."""
    ended_at: float | None
    limited: bool = False
    """The power budget or a hold lowered the current."""
    detail: str | None = None
    """Why the outcome is not `fired`."""
    pre_flashes: "tuple[Shot, ...]" = ()
    raised: bool = False
    """The current asked for was below the chip's lowest step, which was used."""
    members: "dict[str, Shot] | None" = None
    """For a group, each member's shot; `current_ma` is then the first member's."""


class FlashState(Struct):
    """What a flash is doing, and when it can fire."""

    device: str
    mode: Literal["off", "torch", "armed", "pulse"]
    current_ma: float
    ready: bool
    retry_after_ms: float
    """Until the cool-down and the thermal budget allow a pulse at the board's limits."""
    budget_left_mas: float
    """The charge, in mA·s, that the thermal budget still allows."""
    reserved: bool
    """A camera session has the flash."""
    txmask: bool
    last_shot: Shot | None
    max_current_ma: float | None = None
    """The lowest cap of any `flash.hold`."""
    label: str | None = None
    """That hold's label."""
    members: "dict[str, FlashState] | None" = None
    """For a group, each member's state."""


class TxmaskState(Struct):
    """The line that lowers the flash's current while a radio transmits."""

    device: str
    active: bool
    count: int
    lease: str | None
    lease_ms: float | None


class FaultRecord(Struct):
    """A fault that a chip raised. It stays latched until it is cleared."""

    device: str
    fault: str
    active: bool
    """The chip still reports it."""
    reaction: str
    """What the daemon does about it."""
    raised_at: float
    count: int
    """How often it was raised."""


class Faults(Struct):
    """The latched faults."""

    faults: list[FaultRecord]


class Events(Struct):
    """The events that the daemon has kept."""

    events: list[dict[str, Any]]
    gone: bool
    """Some of the events asked for are lost: take a new `status`."""
    seq: int
    run: str


class DeviceStatus(Struct):
    """One device; a function that it lacks is None."""

    online: bool
    """False while the device does not answer; `error` says why."""
    powered: bool
    error: str | None
    backlight: BacklightState | None
    bias: BiasState | None
    flash: FlashState | None


class Status(Struct):
    """All state at one moment."""

    seq: int
    """The number of the last event before it."""
    run: str
    t: float
    suspended: bool
    devices: dict[str, DeviceStatus]
    panels: dict[str, PanelState]
    leases: list[Lease]
    """With `lease` left empty, as it is the holder's secret."""
    faults: list[FaultRecord]
    """Those that are latched."""
    supplies: dict[str, bool] = {}
    """Whether each is on."""
    groups: dict[str, BacklightState] = {}
    """The warm and cool groups."""


class Span(Struct):
    """The values from `min` to `max`, `step` apart."""

    min: float
    max: float
    step: float


class BacklightInfo(Struct):
    """A backlight's range, within the board's limits."""

    min_code: int
    max_code: int
    min_current_ma: float | None
    max_current_ma: float | None
    curve: str
    ramp: str


class BiasInfo(Struct):
    """The rails' ranges and their order."""

    positive_v: Span
    negative_v: Span
    order: str
    delay_ms: float


class FlashInfo(Struct):
    """A flash's ranges and limits."""

    torch_ma: Span
    flash_ma: Span
    timeout_ms: Span
    channels: int
    can_arm: bool
    drives_txmask: bool
    cooldown_ms: float
    budget_mas: float
    budget_window_s: float
    lease_ms: float
    max_lease_ms: float


class DeviceInfo(Struct):
    """What a device is; a function that it lacks is None."""

    chip: str
    functions: list[str]
    backlight: BacklightInfo | None
    bias: BiasInfo | None
    flash: FlashInfo | None
    faults: dict[str, str]
    """Each fault that the chip can report, with the daemon's reaction."""


class Description(Struct):
    """What the board has."""

    version: str
    simulated: bool
    board: str
    devices: dict[str, DeviceInfo]
    groups: dict[str, list[str]]
    panels: list[str]
    limits: dict[str, int]


class DeviceStats(Struct):
    """A device's counts since the daemon started."""

    transfers: int
    errors: int
    retries: int
    outages: int
    resets: int


class Stats(Struct):
    """The daemon's counts since it started."""

    uptime_s: float
    requests: int
    refused: int
    in_flight: int
    events: int
    leases: int
    errors: int
    retries: int
    devices: dict[str, DeviceStats]


class FieldReading(Struct):
    """Some bits of a register, and what they mean."""

    name: str
    bits: tuple[int, int]
    value: Value
    """None for a code that the datasheet does not define."""
    expected: Value
    """What the board file asks for, or None if it does not fix this field."""
    differs: bool


class RegisterReading(Struct):
    """One register's byte, and its fields."""

    register: int
    value: int
    fields: list[FieldReading]


class RegisterDump(Struct):
    """A chip's registers, decoded."""

    device: str
    registers: list[RegisterReading]


class Reloaded(Struct):
    """The names that a reload touched, and the board file's warnings."""

    added: list[str]
    changed: list[str]
    removed: list[str]
    warnings: list[str]
