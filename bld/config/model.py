"""A checked board file."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Literal

from bld.config.auto import AutoSettings
from bld.plugin import DeviceSettings, LineAddress, Plugin, Problem, Range, Settings

Z85 = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#"


class Step(Settings):
    """One step of a panel's sequence: exactly one of `bias`, `line`, `wait_ms` and `backlight`."""

    bias: Annotated[str | None, "The device whose rails are switched"] = None
    line: Annotated[LineAddress | None, "A GPIO line, such as a logic supply or a reset"] = None
    value: Annotated[
        bool | None, "What `line` is set to; by default true in `on` and false in `off`"
    ] = None
    wait_ms: Annotated[float | None, Range(0, 10_000), "A pause"] = None
    backlight: Annotated[str | None, "The device whose backlight is lit or darkened"] = None
    fade_ms: Annotated[float, Range(0, 10_000), "How long `backlight` takes"] = 0.0
    level: Annotated[
        float | None, Range(0, 1), "The level that `backlight` takes in `on` if its own is 0"
    ] = None

    def problems(self) -> Iterator[Problem]:
        actions = ("bias", "line", "wait_ms", "backlight")
        if sum(getattr(self, key) is not None for key in actions) != 1:
            yield Problem("", "a step needs exactly one of bias, line, wait_ms and backlight")
        if self.value is not None and self.line is None:
            yield Problem("value", "belongs to a line step")
        if self.backlight is None and (self.fade_ms or self.level is not None):
            yield Problem("fade_ms" if self.fade_ms else "level", "belongs to a backlight step")


class PanelSettings(Settings):
    """A `[panels.NAME]` table."""

    on: Annotated[tuple[Step, ...], "The steps of powering up"]
    off: Annotated[
        tuple[Step, ...] | None, "The steps of powering down; by default `on` undone in reverse"
    ] = None
    on_at_start: Annotated[bool, "Power the panel up when the daemon starts"] = False

    def problems(self) -> Iterator[Problem]:
        if not self.on:
            yield Problem("on", "needs at least one step")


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
