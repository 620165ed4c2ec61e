"""`bld status`: one look at every output, and why it is as it is. `bld top` shares the wording."""

import argparse
from collections.abc import Iterator

from msgspec import to_builtins
from msgspec.structs import replace

import bld
from bld.cli.connection import add_connection_arguments, connection_options
from bld.cli.output import columns, percent, show
from bld.protocol.results import BacklightState, BiasState, FlashState, Status

_REASONS = {
    "camera": "the camera has it",
    "power_budget": "dimmed for the flash's power",
    "panel_off": "its panel is off",
}


def status_arguments(parser: argparse.ArgumentParser) -> None:
    add_connection_arguments(parser)


def status_command(args: argparse.Namespace) -> int:
    with bld.connect(**connection_options(args)) as board:
        status = board.status()
    require_device(status, args.device)
    status = only(status, args.device)
    rows = [*_backlights(status), *outputs(status)]
    rows += [(device, "lease", "  ".join(filter(None, rest))) for device, *rest in leases(status)]
    show(args, to_builtins(status), ["suspended"] * status.suspended + columns(rows))
    return 0


def require_device(status: Status, device: str | None) -> None:
    if device and device not in status.devices:
        names = ", ".join(status.devices)
        raise bld.UnknownDevice(f"no device is called {device!r}; choose from {names}")


def only(status: Status, device: str | None) -> Status:
    if device is None:
        return status
    return replace(
        status,
        devices={name: state for name, state in status.devices.items() if name == device},
        leases=[lease for lease in status.leases if lease.device == device],
        faults=[fault for fault in status.faults if fault.device == device],
    )


def why(light: BacklightState) -> str:
    """What lies on top of the user's level, if anything."""
    if hold := light.hold:
        what = f"{'capped' if hold.is_cap else 'held'} at {percent(hold.level).replace('%', ' %')}"
        return f"{what}: {hold.label}" if hold.label else what
    return "" if light.reason == "user" else light.reason


def _backlights(status: Status) -> Iterator[tuple[str, str, str]]:
    for name, device in status.devices.items():
        if light := device.backlight:
            words = [percent(light.level)]
            if light.fading:
                words.append(f"fading to {percent(light.target)}")
            if light.reason != "user":
                words += [f"set to {percent(light.user_level)}"]
                words += [_REASONS.get(light.reason) or why(light)]
            yield name, "backlight", ", ".join(words)


def leases(status: Status) -> Iterator[tuple[str, str, str, str]]:
    for lease in status.leases:
        left = f"{max(0, lease.expires_at - status.t):.1f} s left"
        yield lease.device, lease.kind, left, lease.label or ""


def outputs(status: Status) -> Iterator[tuple[str, str, str]]:
    for name, device in status.devices.items():
        if device.bias:
            yield name, "bias", _bias(device.bias)
        if device.flash:
            yield name, "flash", _flash(device.flash)
    for name, panel in status.panels.items():
        yield name, "panel", panel.state


def _bias(bias: BiasState) -> str:
    mode = "sleeping" if bias.sleeping else "on" if bias.on else "off, set to"
    return f"{mode} {bias.positive_v:+g} V {bias.negative_v:+g} V"


def _flash(flash: FlashState) -> str:
    words = ["off" if flash.mode == "off" else f"{flash.mode} {flash.current_ma:g} mA"]
    if flash.ready:
        words.append("ready")
    elif flash.retry_after_ms:
        words.append(f"ready in {flash.retry_after_ms / 1000:.1f} s")
    words.append(f"{flash.budget_left_mas:.0f} mAs left")
    words += [word for word in ("reserved", "txmask") if getattr(flash, word)]
    if flash.last_shot:
        words.append(f"last shot {flash.last_shot.outcome}")
    return ", ".join(words)
