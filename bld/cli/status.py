"""`bld status`: one look at every output, and why it is as it is. `bld top` shares the wording."""

import argparse
from collections.abc import Iterator
from typing import Any

from bld.cli.connection import add_connection_arguments, open_connection
from bld.cli.output import columns, fault_state, lease_words, percent, show, warmth
from bld.cli.selection import members, only

Data = dict[str, Any]
Row = tuple[str, str, str]

_REASONS = {
    "camera": "the camera has it",
    "power_budget": "dimmed for the flash's power",
    "blanked": "blanked (`bld blank off`)",
    "panel_off": "its panel is off (`bld panel on`)",
}


def status_arguments(parser: argparse.ArgumentParser) -> None:
    add_connection_arguments(parser)


def status_command(args: argparse.Namespace) -> int:
    with open_connection(args) as connection:
        status = only(connection.call("status"), members(connection, args.device))
    rows = [*_troubles(status), *_backlights(status), *outputs(status), *_leases(status)]
    suspended = ["suspended (`bld call system.resume`)"] if status["suspended"] else []
    show(args, status, suspended + columns(rows))
    return 0


def why(light: Data) -> str:
    """What lies on top of the user's level, if anything."""
    if hold := light.get("hold"):
        level = percent(hold["level"]).replace("%", " %")
        what = f"{'capped' if hold['is_cap'] else 'held'} at {level}"
        return f"{what}: {hold['label']}" if hold["label"] else what
    return "" if light["reason"] == "user" else str(light["reason"])


def _troubles(status: Data) -> Iterator[Row]:
    for name, device in status["devices"].items():
        if not device["online"]:
            yield name, "offline", f"{device['error']} (`bld doctor`)"
    for fault in status["faults"]:
        state = f"{fault['fault']}, {fault_state(fault)}"
        yield fault["device"], "fault", f"{state} (`bld faults clear`)"


def _backlights(status: Data) -> Iterator[Row]:
    lights = {name: device["backlight"] for name, device in status["devices"].items()}
    for name, light in (status.get("groups", {}) | lights).items():
        if light:
            words = [percent(light["level"])]
            if "warmth" in light:
                words.append(warmth(light["warmth"], light["target_warmth"]))
            if light["fading"]:
                words.append(f"fading to {percent(light['target'])}")
            if light["reason"] != "user":
                words += [f"set to {percent(light['user_level'])}"]
                words += [_REASONS.get(light["reason"]) or why(light)]
            yield name, "backlight", ", ".join(words)


def _leases(status: Data) -> Iterator[Row]:
    for lease in status["leases"]:
        words = (*lease_words(lease, status["t"]), lease.get("number") and f"#{lease['number']}")
        yield lease["device"], "lease", "  ".join(filter(None, words))


def outputs(status: Data) -> Iterator[Row]:
    for name, device in status["devices"].items():
        if device["bias"]:
            yield name, "bias", _bias(device["bias"])
        if device["flash"]:
            yield name, "flash", _flash(device["flash"])
    for name, panel in status["panels"].items():
        signal = panel.get("waiting_for")
        waiting = f", waiting for {signal} (`bld panel signal {signal}`)" if signal else ""
        yield name, "panel", panel["state"] + waiting
    for name, on in status.get("supplies", {}).items():
        yield name, "supply", "on" if on else "off"


def _bias(bias: Data) -> str:
    mode = "sleeping" if bias["sleeping"] else "on" if bias["on"] else "off, set to"
    return f"{mode} {bias['positive_v']:+g} V {bias['negative_v']:+g} V"


def _flash(flash: Data) -> str:
    words = ["off" if flash["mode"] == "off" else f"{flash['mode']} {flash['current_ma']:g} mA"]
    if flash["ready"]:
        words.append("ready")
    elif flash["retry_after_ms"]:
        words.append(f"ready in {flash['retry_after_ms'] / 1000:.1f} s")
    words.append(f"{flash['budget_left_mas']:.0f} mAs left")
    words += [word for word in ("reserved", "txmask") if flash[word]]
    if (cap := flash.get("max_current_ma")) is not None:
        what = f"capped at {cap:g} mA" if cap else "forbidden"
        words.append(f"{what}: {flash['label']}" if flash["label"] else what)
    if flash["last_shot"]:
        words.append(f"last shot {flash['last_shot']['outcome']}")
    return ", ".join(words)
