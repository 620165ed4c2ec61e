"""The board file as a whole."""

import os
import re
from dataclasses import replace
from typing import Any

from bld.config.auto import AutoSettings
from bld.config.auto_relations import check_auto
from bld.config.conflicts import check_conflicts
from bld.config.devices import Chips, read_device
from bld.config.model import (
    NAME,
    NAME_RULE,
    BlendSettings,
    Board,
    DaemonSettings,
    PanelSettings,
    PowerSettings,
    SupplySettings,
)
from bld.config.panels import check_panels, check_supplies
from bld.config.relations import Relations
from bld.config.report import Report, alternatives, closest, shown
from bld.config.tables import Reader
from bld.config.text import MAX_BYTES, TOO_LARGE, parse_tables, read_text, tidy
from bld.config.unknown import UNKNOWN
from bld.plugin import Range

VERSION = 1
MAX_ENTRIES = 256
RESERVED_NAME = "daemon"
SECTIONS = ("version", "supplies", "devices", "groups", "panels", "power", "daemon", "auto")


def load_board(path: str) -> Board:
    """Read and check a board file, touching no hardware. Raises `BoardError`."""
    return parse_board(read_text(path), str(path))


def parse_board(text: str, path: str = "board.toml") -> Board:
    """Check a board file's text. `path` is where it lies. Raises `BoardError`."""
    report = Report(path)
    if len(text) > MAX_BYTES:
        raise report.failure(TOO_LARGE)
    text = tidy(text)
    top = parse_tables(text, report)
    reader = Reader(report)
    version = reader.read(top.get("version", VERSION), int, ("version",), Range(1, 1e9))
    if version not in (VERSION, UNKNOWN):
        report.add(
            ("version",),
            f"format {version} is newer than this bld, which reads format {VERSION}; upgrade bld",
        )
        raise report.failure()
    meant = set()
    for name in top:
        if name not in SECTIONS:
            report.add((name,), f"unknown key; {alternatives(name, SECTIONS)}")
            meant.add(closest(name, SECTIONS))
    if top.get("devices", {}) == {} and "devices" not in meant:
        report.add(("devices",), "the file names no device; `bld init CHIP` prints a table for one")

    chips = Chips()
    devices = {
        name: read_device(raw, ("devices", name), chips, report)
        for name, raw in _entries(top, "devices", report).items()
    }
    supplies = read_entries(top, "supplies", SupplySettings, report)
    groups, blends = _read_groups(top, report)
    panels = read_entries(top, "panels", PanelSettings, report)
    power = reader.read(top["power"], PowerSettings, ("power",)) if "power" in top else None
    daemon = reader.read(top.get("daemon", {}), DaemonSettings, ("daemon",))
    auto = reader.read(top.get("auto", {}), AutoSettings, ("auto",))

    readable = {name: device for name, device in devices.items() if device is not None}
    check_conflicts(readable, panels, supplies, report)
    if devices and "devices" not in meant:
        relations = Relations(devices, report)
        for name, members in groups.items():
            check = relations.check_blend if name in blends else relations.check_group
            check(name, members)
        declared = top.get("supplies", {})
        named = declared if isinstance(declared, dict) and "supplies" not in meant else None
        check_panels(panels, groups, relations, report)
        if named is not None:
            check_supplies(named, readable, panels, report)
        if isinstance(power, PowerSettings):
            relations.check_power(power)
        check_auto(auto, devices, groups, report)
    if report.error_count:
        raise report.failure()
    if daemon.tcp and daemon.tcp.key_file:
        key_file = os.path.join(os.path.dirname(path), daemon.tcp.key_file)
        daemon = replace(daemon, tcp=replace(daemon.tcp, key_file=key_file))
    warnings = report.lines(warnings=True)
    return Board(
        path, text, readable, groups, panels, power, daemon, warnings, auto, supplies, blends
    )


def _entries(top: dict[str, Any], section: str, report: Report) -> dict[str, Any]:
    """A section whose keys are names that the user chose."""
    entries = top.get(section, {})
    if not isinstance(entries, dict):
        header = "[groups]" if section == "groups" else f"[{section}.NAME]"
        report.add((section,), f"{shown(entries)} is not allowed; write a table, {header}")
        return {}
    if len(entries) > MAX_ENTRIES:
        report.add((section,), f"there are {len(entries)} {section}; the limit is {MAX_ENTRIES}")
        return {}
    for name in entries:
        if name == RESERVED_NAME:
            report.add((section, name), "this name is reserved for the daemon's own events")
        elif not re.fullmatch(NAME, name):
            report.add((section, name), NAME_RULE)
    return entries


def _read_groups(
    top: dict[str, Any], report: Report
) -> tuple[dict[str, tuple[str, ...]], tuple[str, ...]]:
    """Each group's members, and the names of those that are warm and cool."""
    groups, blends = {}, []
    for name, raw in _entries(top, "groups", report).items():
        kind = BlendSettings if isinstance(raw, dict) else tuple[str, ...]
        read = Reader(report).read(raw, kind, ("groups", name))
        if kind is BlendSettings:
            blends.append(name)
            read = UNKNOWN if UNKNOWN in (read.cool, read.warm) else (read.cool, read.warm)
        if read is not UNKNOWN:
            groups[name] = read
    return groups, tuple(blends)


def read_entries(top: dict[str, Any], section: str, kind: Any, report: Report) -> dict[str, Any]:
    entries = _entries(top, section, report).items()
    read = {name: Reader(report).read(raw, kind, (section, name)) for name, raw in entries}
    return {name: value for name, value in read.items() if value is not UNKNOWN}
