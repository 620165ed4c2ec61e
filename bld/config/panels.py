"""Checks of panels' steps, and of the supplies that panels and devices name."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from bld.config.model import DeviceConfig, PanelSettings, Step
from bld.config.relations import Relations
from bld.config.report import Path, Report, alternatives, shown
from bld.config.unknown import UNKNOWN

SWITCHED = ("supply", "bias", "backlight")


def check_panels(
    panels: Mapping[str, PanelSettings],
    groups: Mapping[str, tuple[str, ...]],
    relations: Relations,
    report: Report,
) -> None:
    lit_by: dict[str, str] = {}
    for name, panel in panels.items():
        switched: dict[str, dict[tuple[str, Any], None]] = {"on": {}, "off": {}}
        for key in switched:
            for index, kind, named in _switches(getattr(panel, key), SWITCHED):
                at = ("panels", name, key, index, kind)
                for part in groups.get(named, (named,)) if kind == "backlight" else (named,):
                    if part is UNKNOWN or not (kind == "supply" or relations.need(part, kind, at)):
                        part = UNKNOWN
                    elif kind == "bias":
                        relations.check_sleep(part)
                    elif kind == "backlight" and lit_by.setdefault(part, name) != name:
                        report.add(
                            at, f"this backlight already belongs to the panel {lit_by[part]}"
                        )
                    switched[key][kind, part] = None
        for kind, part in switched["on"] if isinstance(panel.off, tuple) else ():
            if part is not UNKNOWN and not {(kind, part), (kind, UNKNOWN)} & switched["off"].keys():
                report.add(
                    ("panels", name, "off"),
                    f"leaves on what `on` switches on; add {{ {kind} = {shown(part)} }}",
                )
        for index, kind, signal in _switches(panel.off, ("wait_for",)):
            if signal is not UNKNOWN:
                message = "belongs in `on`, as going down waits for nobody; use wait_ms"
                report.add(("panels", name, "off", index, kind), message)
        _check_order(name, panel, report)


def check_supplies(
    supplies: Collection[str],
    devices: Mapping[str, DeviceConfig],
    panels: Mapping[str, PanelSettings],
    report: Report,
) -> None:
    uses: list[tuple[Path, Any]] = [
        (("devices", name, "supply"), device.supply) for name, device in devices.items()
    ]
    for name, panel in panels.items():
        for key in ("on", "off"):
            steps = _switches(getattr(panel, key), ("supply",))
            uses += [(("panels", name, key, index, "supply"), x) for index, _, x in steps]
    for at, supply in uses:
        if isinstance(supply, str) and supply not in supplies:
            fix = alternatives(supply, supplies) if supplies else "add a table [supplies.NAME]"
            report.add(at, f"{shown(supply)} is not a supply; {fix}")
    for name in supplies:
        if not report.error_count and all(supply != name for _, supply in uses):
            message = "nothing uses it, so it stays off; name it as a device's or a step's `supply`"
            report.add(("supplies", name), message, warning=True)


def _check_order(name: str, panel: PanelSettings, report: Report) -> None:
    """A lit panel without its rails shows white or noise."""
    for key, early, late in (("on", "backlight", "bias"), ("off", "bias", "backlight")):
        steps = list(_switches(getattr(panel, key), (early, late)))
        last = max((index for index, kind, _ in steps if kind == late), default=-1)
        for index, kind, _ in steps:
            if kind == early and index < last:
                report.add(
                    ("panels", name, key, index, kind),
                    f"comes before the {late}, so the panel is lit without its rails;"
                    f" move it after the {late} step",
                    warning=True,
                )


def _switches(
    steps: tuple[Step, ...] | None, kinds: tuple[str, ...]
) -> Iterator[tuple[int, str, Any]]:
    """Each step of these kinds, with what it names. A step that is unreadable may be any."""
    for index, step in enumerate(steps if isinstance(steps, tuple) else ()):
        for kind in kinds:
            if (named := getattr(step, kind, UNKNOWN)) is not None:
                yield index, kind, named
