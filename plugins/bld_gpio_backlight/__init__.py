"""Any LED driver that one line switches on and off."""

from typing import Annotated

from bld import plugin as api


class Pins(api.Settings):
    enable: Annotated[api.LineAddress, "The line that switches the light"]


class Table(api.BacklightSettings):
    full_scale_ma: Annotated[
        float | None, api.Range(0.001, 10_000), "The current when lit; without it, none is reported"
    ] = None


class Settings(api.DeviceSettings):
    pins: Annotated[Pins, "The GPIO lines that are wired"]
    backlight: Annotated[Table, "The backlight"] = Table()


class Switch(api.Backlight):
    def __init__(self, table: Table, line: api.Line) -> None:
        super().__init__(table, api.Linear(1, table.full_scale_ma))
        self._line = line

    def found(self) -> float:
        return float(self._line.get())

    def set(self, code: int, ramp_ms: float | None) -> None:
        self._line.set(bool(code))


class GpioBacklight(api.Driver):
    def __init__(self, settings: Settings, ports: api.Ports) -> None:
        self.enable = ports.line("enable", settings.pins.enable)
        self.backlight = Switch(settings.backlight, self.enable)


def _twin(wiring: api.Wiring) -> api.Twin:
    from bld_gpio_backlight.twin import GpioTwin

    return GpioTwin(wiring)


plugin = api.Plugin(
    title="Any LED driver with an on/off pin", settings=Settings, driver=GpioBacklight, twin=_twin
)
