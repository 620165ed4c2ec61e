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


class OnDevice(Params, kw_only=True):
    device: Name | None = None


class Fade(OnDevice, kw_only=True):
    fade_ms: Amount = 0
    easing: Easing = "linear"
    wait: bool = False


class BacklightSet(Fade, kw_only=True):
    level: Level | None = None
    code: Count | None = None
    current_ma: Amount | None = None
    if_level: Level | None = None


class BacklightStep(Fade, kw_only=True):
    delta: Annotated[float, Meta(ge=-1, le=1)]


class BacklightPower(Fade, kw_only=True):
    on: bool


class BacklightHold(OnDevice, kw_only=True):
    level: Level | None = None
    max_level: Level | None = None
    priority: Annotated[int, Meta(ge=-(2**31), lt=2**31)] = 0
    fade_ms: Amount = 0
    fade_out_ms: Amount | None = None
    lease_ms: Positive = 10_000
    while_connected: bool = False
    label: Name | None = None


class OnLease(Params, kw_only=True):
    lease: Name


class LeaseRenew(OnLease, kw_only=True):
    lease_ms: Positive | None = None
    label: Name | None = None


class LeaseRevoke(Params, kw_only=True):
    number: Count


class BiasSet(OnDevice, kw_only=True):
    positive_v: float | None = None
    negative_v: float | None = None


class OnPanel(OnDevice, kw_only=True):
    panel: Name | None = None


class PanelSignal(OnPanel, kw_only=True):
    name: Name


class OnFlash(OnDevice, kw_only=True):
    lease: Name | None = None


class Mixed(OnFlash, kw_only=True):
    mix: dict[Name, Annotated[float, Meta(gt=0, le=1)]] | None = None


class FlashTorch(Mixed, kw_only=True):
    current_ma: Positive | None = None
    lease_ms: Positive | None = None
    while_connected: bool = False


class FlashPulse(Mixed, kw_only=True):
    current_ma: Positive
    duration_ms: Positive


class FlashFire(FlashPulse, kw_only=True):
    start_at: float | None = None


class FlashArm(FlashPulse, kw_only=True):
    lease_ms: Positive | None = None
    while_connected: bool = False


class FlashHold(OnDevice, kw_only=True):
    max_current_ma: Amount
    lease_ms: Positive = 10_000
    while_connected: bool = False
    label: Name | None = None


class FlashTxmask(OnFlash, kw_only=True):
    active: bool
    lease_ms: Positive = 1000
    while_connected: bool = False


class CameraOpen(OnDevice, kw_only=True):
    lease_ms: Positive = 10_000
    while_connected: bool = False


class CameraCapture(Mixed, kw_only=True):
    current_ma: Positive | None = None
    duration_ms: Positive
    dim_to: Level | None = None
    pre_flashes: Annotated[int, Meta(ge=0, le=8)] | None = None
    red_eye: bool = False
    pre_current_ma: Positive | None = None
    pre_duration_ms: Positive = 32
    pre_gap_ms: Annotated[float, Meta(ge=0, le=2000)] = 100
    armed: bool = False
    lease_ms: Positive | None = None
    screen: Name | None = None
    start_at: float | None = None


class FaultsClear(OnDevice, kw_only=True):
    fault: Name | None = None


class EventsSince(Params, kw_only=True):
    seq: Count
    run: Name | None = None


class RegistersWrite(OnDevice, kw_only=True):
    register: Byte
    value: Byte


class SimInject(OnDevice, kw_only=True):
    fault: Name
    active: bool = True
    value: float | None = None
    after: Count = 0
    count: Count | None = None
    duration_ms: Annotated[float, Meta(gt=0, le=600_000)] | None = None
