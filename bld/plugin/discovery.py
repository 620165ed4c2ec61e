"""Finding plugins by entry point. Only `load_plugin` imports one."""

from importlib.metadata import EntryPoints, entry_points

from bld.errors import BldError
from bld.plugin.driver import Plugin
from bld.plugin.settings import DeviceSettings, keys

GROUP = "bld.plugins"


class PluginError(BldError):
    """A plugin is missing or broken."""


def installed() -> EntryPoints:
    """Search the installed packages, which takes some milliseconds."""
    try:
        return entry_points(group=GROUP)
    except (OSError, TypeError, ValueError) as error:
        raise PluginError(
            f"an installed package has a damaged entry_points.txt ({reason(error)}); reinstall it"
        ) from error


def plugin_names() -> list[str]:
    return sorted(installed().names)


def load_plugin(name: str, among: EntryPoints | None = None) -> Plugin:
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
    try:
        return _checked(point.load())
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
