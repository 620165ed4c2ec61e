"""Any LED driver with a PWM pin and, perhaps, an enable pin."""

from typing import Annotated

from bld import plugin as api


class Pins(api.Settings):
    enable: Annotated[api.LineAddress | None, "The line on the enable pin, if there is one"] = None


class Table(api.PwmBacklightSettings):
    full_scale_ma: Annotated[
        float | None,
        api.Range(0.001, 10_000),
        "The current at a duty of 100 %; without it, no current is reported or limited",
    ] = None


class Settings(api.DeviceSettings):
    pins: Annotated[Pins, "The GPIO lines that are wired"] = Pins()
    pwm: Annotated[api.PwmAddress, "The channel on the PWM pin"]
    backlight: Annotated[Table, "The backlight"] = Table()


def _driver(settings: Settings, ports: api.Ports) -> api.Driver:
    table, pwm = settings.backlight, settings.pwm
    scale = api.Linear(pwm.period_ns, table.full_scale_ma)
    return api.PwmDriver(api.PwmBacklight(table, scale, ports, pwm, settings.pins.enable))


def _twin(wiring: api.Wiring) -> api.Twin:
    from bld_pwm_backlight.twin import PwmTwin

    return PwmTwin(wiring)


plugin = api.Plugin(
    title="Any LED driver with a PWM pin", settings=Settings, driver=_driver, twin=_twin
)
