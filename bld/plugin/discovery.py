"""Finding plugins by entry point. Only `load_plugin` imports one."""

import contextlib
import functools
import importlib
import os
import re
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING

from bld.errors import BldError
from bld.plugin.driver import Plugin
from bld.plugin.settings import DeviceSettings, keys

if TYPE_CHECKING:
    from importlib.metadata import EntryPoints

GROUP = "bld.plugins"


class PluginError(BldError):
    """A plugin is missing or broken."""


def installed() -> "EntryPoints":
    """Search the installed packages, which takes some milliseconds."""
    from importlib.metadata import entry_points

    try:
        return entry_points(group=GROUP)
    except (OSError, TypeError, ValueError) as error:
        raise PluginError(
            f"an installed package has a damaged entry_points.txt ({reason(error)}); reinstall it"
        ) from error


def plainly_installed() -> dict[str, str]:
    """The `module:attribute` of each plugin that has only one, in folders on `sys.path`.

    That is the usual case, and spares `bld safe-off` the import of `importlib.metadata`, which
    takes half as long as Python's own start. `installed` finds the rest, and explains rivals.
    """
    targets: dict[str, set[str]] = {}
    for folder in sys.path:
        with contextlib.suppress(OSError):
            for entry in os.listdir(folder or "."):
                if entry.endswith((".dist-info", ".egg-info")):
                    for name, target in _offers(os.path.join(folder, entry, "entry_points.txt")):
                        targets.setdefault(name, set()).add(target)
    single = {name: found.pop() for name, found in targets.items() if len(found) == 1}
    return {name: x for name, x in single.items() if re.fullmatch(r"[\w.]+:[\w.]+", x)}


def _offers(path: str) -> list[tuple[str, str]]:
    offers, section = [], ""
    with contextlib.suppress(OSError, ValueError), open(path, encoding="utf-8") as file:
        for line in map(str.strip, file):
            if line.startswith("["):
                section = line
            elif section == f"[{GROUP}]" and not line.startswith("#"):
                name, _, target = line.partition("=")
                offers.append((name.strip(), target.strip()))
    return offers


def plugin_names() -> list[str]:
    return sorted(installed().names)


def load_plugin(name: str, among: "EntryPoints | None" = None) -> Plugin:
    """Import a plugin. Pass the result of `installed` to spare a search."""
    among = installed() if among is None else among
    points = {point.value: point for point in among.select(name=name)}
    if not points:
        names = ", ".join(sorted(among.names)) or "none"
        raise PluginError(f"there is no plugin {name!r}; installed: {names}")
    if len(points) > 1:
        rivals = " and ".join(sorted(points))
        raise PluginError(f"plugin {name} is offered by both {rivals}; uninstall one")
    ((target, point),) = points.items()
    return _loaded(name, target, point.load)


def load_target(name: str, target: str) -> Plugin:
    """Import a plugin that `plainly_installed` has found."""
    module, _, path = target.partition(":")

    def load() -> object:
        return functools.reduce(getattr, path.split("."), importlib.import_module(module))

    return _loaded(name, target, load)


def _loaded(name: str, target: str, load: Callable[[], object]) -> Plugin:
    try:
        return _checked(load())
    except (Exception, SystemExit) as error:
        raise PluginError(f"plugin {name} ({target}) is broken: {reason(error)}") from error


def reason(error: BaseException) -> str:
    """An exception from a plugin's code, on one line."""
    return " ".join(f"{type(error).__name__}: {error}".split()).removesuffix(":")


def _checked(plugin: object) -> Plugin:
    if not isinstance(plugin, Plugin):
        raise TypeError(f"it is a {type(plugin).__name__}, not a bld.plugin.Plugin")
    if not (isinstance(plugin.settings, type) and issubclass(plugin.settings, DeviceSettings)):
        raise TypeError("its `settings` is not a subclass of DeviceSettings")
    keys(plugin.settings)
    return plugin
