"""Checks of what the rules of `bld auto` ask of the devices and groups."""

from collections.abc import Iterator, Mapping
from typing import Any

from bld.config.auto import AutoSettings
from bld.config.model import DeviceConfig
from bld.config.report import Path, Report, alternatives, dotted, shown
from bld.config.unknown import UNKNOWN


def check_auto(
    auto: AutoSettings,
    devices: Mapping[str, DeviceConfig | None],
    groups: Mapping[str, tuple[str, ...]],
    report: Report,
) -> None:
    """A device that is None could not be read, and is given the benefit of the doubt."""

    def having(function: str) -> dict[str, tuple[str, ...]]:
        """The devices and groups that have a function, each with its members."""
        able = [n for n, d in devices.items() if not d or getattr(d.settings, function, None)]
        whole = {n: group for n, group in groups.items() if all(each in able for each in group)}
        return {name: (name,) for name in able} | whole

    def members(rule: Any, function: str, at: Path) -> tuple[str, ...]:
        name, able = getattr(rule, function), having(function)
        if isinstance(name, str) and name not in able:
            known = name in devices or name in groups
            cause = f"has no {function}" if known else "is not a device or a group"
            report.add((*at, function), f"{shown(name)} {cause}; {alternatives(name, able)}")
        return able.get(name, ())

    for kind in ("ambient", "idle"):
        ruled_by: dict[str, Path] = {}
        for at, rule in _rules(auto, kind):
            for member in members(rule, "backlight", at):
                if ruled_by.setdefault(member, at) != at:
                    message = f"{member} already follows {dotted(ruled_by[member])}; keep one rule"
                    report.add((*at, "backlight"), message)
    for at, rule in _rules(auto, "limit"):
        for function, cap in (("backlight", "max_level"), ("flash", "max_flash_ma")):
            members(rule, function, at)
            if getattr(rule, cap) not in (None, UNKNOWN) and not having(function):
                report.add((*at, cap), f"no device has a {function}; leave this key out")


def _rules(auto: AutoSettings, kind: str) -> Iterator[tuple[Path, Any]]:
    rules = getattr(auto, kind, UNKNOWN)
    for index, rule in enumerate(() if rules is UNKNOWN else rules):
        if rule is not UNKNOWN:
            yield ("auto", kind, index), rule
