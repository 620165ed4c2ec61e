"""A checked board file."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Literal

from bld.config.auto import AutoSettings
from bld.plugin import DeviceSettings, LineAddress, Plugin, Problem, Range, Settings
from bld.plugin.settings import supply_of

NAME = "[A-Za-z0-9_-]{1,64}"
NAME_RULE = "a name is 1 to 64 of A-Z, a-z, 0-9, _ and -"
Z85 = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#"


ACTIONS = ("supply", "bias", "line", "wait_ms", "wait_for", "backlight")
SIGNAL_TIMEOUT_MS = 2000.0


class Step(Settings):
    """One step of a panel's sequence.

    It has exactly one of `supply`, `bias`, `line`, `wait_ms`, `wait_for` and `backlight`.
    """

    supply: Annotated[str | None, "The supply that the panel needs from here on"] = None
    bias: Annotated[str | None, "The device whose rails are switched"] = None
    line: Annotated[LineAddress | None, "A GPIO line, such as a logic supply or a reset"] = None
    value: Annotated[
        bool | None, "What `line` is set to; by default true in `on` and false in `off`"
    ] = None
    wait_ms: Annotated[float | None, Range(0, 10_000), "A pause"] = None
    wait_for: Annotated[str | None, "A name; the step waits for `panel.signal` with it"] = None
    timeout_ms: Annotated[
        float | None, Range(1, 20_000), "When `wait_for` fails; by default after 2000"
    ] = None
    backlight: Annotated[str | None, "The device or group that is lit or darkened"] = None
    fade_ms: Annotated[float, Range(0, 10_000), "How long `backlight` takes"] = 0.0
    level: Annotated[
        float | None, Range(0, 1), "The level that `backlight` takes in `on` if its own is 0"
    ] = None

    @property
    def patience_ms(self) -> float:
        return self.timeout_ms or SIGNAL_TIMEOUT_MS

    def problems(self) -> Iterator[Problem]:
        if sum(getattr(self, key) is not None for key in ACTIONS) != 1:
            keys = f"{', '.join(ACTIONS[:-1])} and {ACTIONS[-1]}"
            yield Problem("", f"a step needs exactly one of {keys}")
        if self.value is not None and self.line is None:
            yield Problem("value", "belongs to a line step")
        if self.timeout_ms is not None and self.wait_for is None:
            yield Problem("timeout_ms", "belongs to a wait_for step")
        if isinstance(self.wait_for, str) and not re.fullmatch(NAME, self.wait_for):
            yield Problem("wait_for", NAME_RULE)
        if self.backlight is None and (self.fade_ms or self.level is not None):
            yield Problem("fade_ms" if self.fade_ms else "level", "belongs to a backlight step")


class PanelSettings(Settings):
    """A `[panels.NAME]` table."""

    on: Annotated[tuple[Step, ...], "The steps of powering up"]
    off: Annotated[
        tuple[Step, ...] | None, "The steps of powering down; by default `on` undone in reverse"
    ] = None
    on_at_start: Annotated[bool, "Power the panel up at the first start after a boot"] = False
    min_off_ms: Annotated[
        float, Range(0, 10_000), "The least time from power-down to the next power-up"
    ] = 0.0

    @property
    def steps(self) -> tuple[Step, ...]:
        return (*self.on, *(self.off or ()))

    def problems(self) -> Iterator[Problem]:
        if not self.on:
            yield Problem("on", "needs at least one step")


class SupplySettings(Settings):
    """A `[supplies.NAME]` table: switched power, or an enable line that chips share."""

    line: Annotated[LineAddress, "The GPIO line that switches it"]
    settle_ms: Annotated[float, Range(0, 10_000), "The wait after switching it on"] = 0.0
    min_off_ms: Annotated[float, Range(0, 10_000), "The least time that it stays off"] = 0.0


class BlendSettings(Settings):
    """A `[groups.NAME]` table: two backlights that make one light of adjustable colour."""

    cool: Annotated[str, "The device that gives all the light at a `warmth` of 0"]
    warm: Annotated[str, "The device that gives all the light at a `warmth` of 1"]


class PowerSettings(Settings):
    """The `[power]` table."""

    battery_ma: Annotated[float, Range(1, 100_000), "What the battery can give to all lights"]
    min_level: Annotated[
        float, Range(0, 1), "Backlights are dimmed no lower than this to make room for a flash"
    ] = 0.1


class ClientKey(Settings):
    """A client that may connect over TCP."""

    key: Annotated[str, "The client's public key, as `bld keygen` prints it"]
    role: Annotated[Literal["read-only", "control"], "What the client may do"] = "read-only"

    def problems(self) -> Iterator[Problem]:
        if not _is_curve_key(self.key):
            yield Problem("key", "must be a public key from `bld keygen`: 40 characters of Z85")


def _is_curve_key(text: str) -> bool:
    """Z85 spells each 32 bits with five digits, which could also spell more than fits."""
    if len(text) != 40 or not set(text) <= set(Z85):
        return False
    digits = [Z85.index(c) for c in text]
    return all(
        sum(digit * 85 ** (4 - i) for i, digit in enumerate(digits[at : at + 5])) < 1 << 32
        for at in range(0, 40, 5)
    )


class TcpSettings(Settings):
    """The `[daemon.tcp]` table."""

    address: Annotated[str, "The IP address to listen on"] = "127.0.0.1"
    port: Annotated[int, Range(1, 65534), "The port for commands; events use the next one"]
    key_file: Annotated[
        str | None, "The daemon's `.key_secret` file; may be relative to the board file"
    ] = None
    clients: Annotated[tuple[ClientKey, ...], "The clients that may connect"] = ()
    insecure_loopback: Annotated[
        bool, "Serve without keys, to every local user; only on a loopback address"
    ] = False

    def problems(self) -> Iterator[Problem]:
        import ipaddress

        try:
            loopback = ipaddress.ip_address(self.address).is_loopback
        except ValueError:
            yield Problem("address", 'must be an IP address, such as "127.0.0.1" or "0.0.0.0"')
            loopback = True
        if self.insecure_loopback:
            if not loopback:
                yield Problem("address", "must be 127.0.0.1 or ::1 with insecure_loopback")
            if self.key_file is not None or self.clients:
                yield Problem("insecure_loopback", "excludes key_file and clients; keep one kind")
            return
        if self.key_file is None:
            yield Problem("key_file", "is required, as TCP needs CURVE; `bld keygen` makes one")
        if not self.clients:
            yield Problem("clients", 'needs at least one client: [{ key = "...", role = "..." }]')
        if len({client.key for client in self.clients}) < len(self.clients):
            yield Problem("clients", "lists a key twice; give each key one role")


class DaemonSettings(Settings):
    """The `[daemon]` table."""

    on_stop: Annotated[
        Literal["keep", "power-down"], "Whether a stop leaves panels lit or takes them down"
    ] = "keep"
    group: Annotated[
        str | None, "The group that may use the sockets; by default the daemon's own"
    ] = None
    allow_register_writes: Annotated[bool, "Allow `registers.write`, which no limit binds"] = False
    save_interval_s: Annotated[
        float, Range(0, 86_400), "The shortest time between two writes of the saved levels"
    ] = 60.0
    tcp: Annotated[TcpSettings | None, "Also serve over TCP"] = None


@dataclass(frozen=True)
class DeviceConfig:
    plugin: Plugin
    settings: DeviceSettings

    @property
    def supply(self) -> str | None:
        return supply_of(self.settings)


@dataclass(frozen=True)
class Board:
    path: str
    text: str
    """The file as it was read, decoded."""
    devices: Mapping[str, DeviceConfig]
    groups: Mapping[str, tuple[str, ...]]
    panels: Mapping[str, PanelSettings]
    power: PowerSettings | None
    daemon: DaemonSettings
    warnings: tuple[str, ...]
    auto: AutoSettings = field(default_factory=AutoSettings)
    supplies: Mapping[str, SupplySettings] = field(default_factory=dict)
    blends: tuple[str, ...] = ()
    """The groups of warm and cool light. The members of each are cool, then warm."""

    def members(self, name: str) -> tuple[str, ...]:
        """The devices that the name of a group or of a device stands for."""
        return self.groups.get(name, (name,))

    def supply_in_force(self, name: str) -> SupplySettings:
        """With the off time of the panels that it feeds, which holds whoever switches it."""
        own = self.supplies[name]
        fed = [x for x in self.panels.values() if any(step.supply == name for step in x.steps)]
        return replace(own, min_off_ms=max([own.min_off_ms, *(x.min_off_ms for x in fed)]))

    def lights(self, name: str) -> tuple[str, ...]:
        """The members, and the partners of those that are in a warm and cool group."""
        pairs = {each: self.groups[blend] for blend in self.blends for each in self.groups[blend]}
        return tuple(
            dict.fromkeys(x for each in self.members(name) for x in pairs.get(each, [each]))
        )
