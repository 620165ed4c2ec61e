"""One `[devices.NAME]` table: its plugin, its keys, and what its driver says of them."""

import functools
from collections.abc import Iterator
from typing import Any, cast

from bld.config.model import DeviceConfig
from bld.config.ranges import KEYS, chip_range
from bld.config.report import BoardError, Path, Report, alternatives, closest, dotted, shown
from bld.config.scalars import between, folded, other_unit
from bld.config.shapes import check_supported
from bld.config.tables import Reader
from bld.config.unknown import certain
from bld.config.wiring import addresses
from bld.hardware.clock import SteppedClock
from bld.hardware.interfaces import Backend
from bld.plugin import (
    Backlight,
    Bias,
    Driver,
    Flash,
    Plugin,
    Ports,
    Problem,
    PwmAddress,
    PwmBacklightSettings,
    Range,
)
from bld.plugin.discovery import (
    PluginError,
    load_plugin,
    load_target,
    plainly_installed,
    plugin_names,
    reason,
)
from bld.plugin.levels import Levels

_SLACK = 1 + 1e-5
_NOMINAL = 1.005
"""A datasheet's round full scale, such as 25 mA, may lie a little above that of its formula."""
_MUCH_DEAD = 0.25
"""A warning is due if all levels up to this one give the same light."""


class Chips:
    """The installed plugins, by any name that plainly means one. Each is imported on first use."""

    def __init__(self) -> None:
        self._targets = plainly_installed()
        self._loaded: dict[str, Plugin | PluginError] = {}

    @functools.cached_property
    def names(self) -> list[str]:
        return plugin_names()

    def name(self, word: str) -> str:
        """A plugin's own name, given in any letter case or without its revision letter."""
        if word in self._targets or word in self.names:
            return word
        wanted = folded(word)
        matches = [name for name in self.names if folded(name) == wanted]
        if not matches and wanted[-1:].isdigit():
            matches = [n for n in self.names if folded(n)[:-1] == wanted and n[-1].isalpha()]
        if len(matches) != 1:
            raise PluginError(f"unknown chip {shown(word)}; {alternatives(word, self.names)}")
        return matches[0]

    def plugin(self, name: str) -> Plugin:
        if name not in self._loaded:
            try:
                target = self._targets.get(name)
                plugin = load_target(name, target) if target else load_plugin(name)
                check_supported(cast(Any, plugin.settings))
                self._loaded[name] = plugin
            except PluginError as error:
                self._loaded[name] = error
            except Exception as error:
                self._loaded[name] = PluginError(f"plugin {name} is broken: {reason(error)}")
        if isinstance(loaded := self._loaded[name], PluginError):
            raise loaded
        return loaded


def read_device(raw: object, at: Path, chips: Chips, report: Report) -> DeviceConfig | None:
    """None where not even the chip is known."""
    if not isinstance(raw, dict):
        report.add(at, f"{shown(raw)} is not allowed; a device is a table, [devices.NAME]")
        return None
    if not isinstance(word := raw.get("chip"), str):
        cause = "is required" if word is None else f"{shown(word)} is not a chip's name"
        if word is None and (misspelt := closest("chip", raw)):
            cause += f" (is {shown(misspelt)} a misspelling of it?)"
        report.add((*at, "chip"), f"{cause}; allowed: {', '.join(chips.names)}")
        return None
    try:
        name = chips.name(word)
        plugin = chips.plugin(name)
    except PluginError as error:
        report.add((*at, "chip"), str(error))
        return None
    errors = report.error_count
    table = raw | {"chip": name}

    def own_range(key: Path) -> Range | None:
        if (name := dotted(key[len(at) :])) not in KEYS:
            return None
        partial = Reader(Report(""), plugin.address).read(table, plugin.settings, at)
        return chip_range(name, partial, lambda each: idle_driver(plugin, each))

    reader = Reader(report, plugin.address, own_range)
    try:
        settings = reader.read(table, plugin.settings, at)
        if report.error_count == errors:
            reader.note(_driver_problems(plugin, settings), at)
        else:
            reader.note(certain(settings, lambda guess: _driver_problems(plugin, guess)), at)
    except BoardError:
        raise
    except (Exception, SystemExit) as error:
        report.add((*at, "chip"), f"plugin {name} is broken: {reason(error)}")
        return None
    return DeviceConfig(plugin, settings)


class _Nowhere:
    """A back end, and its ports, with nothing behind them."""

    def __getattr__(self, name: str) -> Any:
        if name in ("i2c", "line", "pwm", "uart", "sysfs"):
            return lambda *_: self
        raise RuntimeError("a driver must not use its ports before power_up")


def idle_driver(plugin: Plugin, settings: object) -> Driver:
    """A driver that can tell its scales and steps, but reaches no hardware."""
    driver = plugin.driver(settings, Ports("", cast(Backend, _Nowhere()), SteppedClock()))
    if not isinstance(driver, Driver):
        raise TypeError(f"its driver is a {type(driver).__name__}, not a bld.plugin.Driver")
    return driver


def _driver_problems(plugin: Plugin, settings: Any) -> Iterator[Problem]:
    driver = idle_driver(plugin, settings)
    list(settings.sysfs_folders())
    for at, address in addresses(settings):
        if isinstance(address, PwmAddress) and address.active_low and driver.enable is None:
            yield Problem(
                f"{dotted(at)}.active_low",
                "without an enable line, the light is at full whenever the kernel stops the"
                " channel: before bld starts, and in system sleep; wire `pins.enable`",
                warning=True,
            )
    if driver.backlight is not None:
        yield from _backlight_problems(driver.backlight)
        yield from _floor_problems(driver.backlight)
    if driver.bias is not None:
        yield from _bias_problems(driver.bias)
    if driver.flash is not None:
        yield from _flash_problems(driver.flash)


def _backlight_problems(backlight: Backlight) -> Iterator[Problem]:
    scale, limit = backlight.scale, backlight.settings.max_current_ma
    if limit is not None and scale.full_ma is None:
        yield Problem(
            "backlight.max_current_ma",
            "cannot be kept, as the full-scale current is unknown; give that, or remove this key",
        )
    elif limit is not None and scale.full_ma is not None:
        lowest = scale.full_ma * scale.fraction(scale.min_code)
        if not lowest / _SLACK <= limit <= scale.full_ma * _NOMINAL:
            cause = "below the lowest lit current" if limit < lowest else "above the full scale"
            yield Problem(
                "backlight.max_current_ma",
                f"{limit:g} is {cause}; allowed: {lowest:.6g} to {scale.full_ma:.6g}",
            )
    for key in ("pwm_to_enable_ms", "enable_to_pwm_ms"):
        ours = isinstance(backlight.settings, PwmBacklightSettings)
        if ours and getattr(backlight.settings, key) and backlight.delays is None:
            yield Problem(
                f"backlight.{key}",
                "needs dimming by a `pwm` channel, and an enable line; add them or remove this key",
            )
    by_chip = backlight.settings.ramp == "chip"
    if by_chip and backlight.ramp_time(scale.min_code, scale.max_code, 500) is None:
        yield Problem(
            "backlight.ramp",
            'this chip, or this way of dimming it, has no ramp engine; allowed: "software"',
        )


def _floor_problems(backlight: Backlight) -> Iterator[Problem]:
    scale, asked = backlight.scale, backlight.settings.min_percent
    levels = Levels(scale, backlight.settings)
    lowest, highest = (100 * scale.fraction(code) for code in (levels.min_code, levels.max_code))
    if asked > highest * _SLACK:
        yield Problem(
            "backlight.min_percent",
            f"{asked:g} is above the limit, {highest:.4g} % of the full scale;"
            " lower it, or raise max_current_ma",
        )
    elif not asked and lowest < highest and (dead := levels.level(levels.min_code)) > _MUCH_DEAD:
        yield Problem(
            "backlight.min_percent",
            f"the chip goes no lower than {lowest:.3g} % of its full scale, so all levels up to"
            f" {dead * 100:.0f} % give the same light; set min_percent = {lowest:.3g} to spread"
            " the levels from there",
            warning=True,
        )


def _bias_problems(bias: Bias) -> Iterator[Problem]:
    for rail, steps in (("positive", bias.positive_steps), ("negative", bias.negative_steps)):
        key = f"{rail}_v"
        if (volts := getattr(bias.settings, key)) not in steps:
            inside = steps.low < volts < steps.high
            cause = between(volts, steps) if inside else f"{volts:g} is out of range"
            yield Problem(f"bias.{key}", f"{cause}; allowed: {steps}")
        key = f"{rail}_range_v"
        if any(not steps.low <= end <= steps.high for end in getattr(bias.settings, key) or ()):
            yield Problem(
                f"bias.{key}",
                f"goes beyond what the chip can give; allowed: {steps.low:g} to {steps.high:g}",
            )


def _flash_problems(flash: Flash) -> Iterator[Problem]:
    settings = flash.settings
    for key, steps in (
        ("max_torch_ma", flash.torch_ma),
        ("max_flash_ma", flash.flash_ma),
        ("max_duration_ms", flash.timeout_ms),
    ):
        if not steps.low / _SLACK <= (limit := getattr(settings, key)) <= steps.high * _SLACK:
            yield Problem(
                f"flash.{key}",
                f"{limit:g} is out of range{other_unit(limit, Range(steps.low, steps.high), key)};"
                f" allowed: {steps.low:g} to {steps.high:g}",
            )
    key = "max_flash_ma" if settings.max_flash_ma else "max_torch_ma"
    least = flash.channels * getattr(settings, key)
    if settings.draw_ma is not None and settings.draw_ma < least:
        yield Problem(
            "flash.draw_ma",
            f"must be at least {least:g}, which is {key} on {flash.channels} channel(s)",
        )
