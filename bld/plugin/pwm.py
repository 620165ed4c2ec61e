"""The driver of any chip that has only a PWM pin and, perhaps, an enable pin."""

from bld.hardware.interfaces import LineAddress, PwmAddress
from bld.hardware.ports import Ports
from bld.plugin.delays import EnableDelays, PwmBacklightSettings
from bld.plugin.driver import Backlight, Driver, Waits
from bld.plugin.scale import Scale


class PwmBacklight(Backlight):
    """The code is the duty. The enable line rises last and falls first."""

    def __init__(
        self,
        settings: PwmBacklightSettings,
        scale: Scale,
        ports: Ports,
        pwm: PwmAddress,
        enable: LineAddress | None,
    ) -> None:
        super().__init__(settings, scale)
        self.pwm = ports.pwm(pwm)
        self.enable = enable and ports.line("enable", enable)
        self.delays = enable and EnableDelays(settings, ports.clock)

    def found(self) -> float:
        period, duty, running = self.pwm.get()
        enabled = self.enable is None or self.enable.get()
        return duty / period if enabled and running and duty else 0.0

    def configure(self, code: int) -> None:
        self.pwm.get()  # A suspend may have changed the channel behind the port's cache.
        if self.delays is not None:
            self.delays.forget()

    def set(self, code: int, ramp_ms: float | None) -> float | None:
        if self.enable is None or self.delays is None:
            self.pwm.set(code)
        elif code:
            self.pwm.set(code)
            if left_ms := self.delays.before_enable(enabled=self.enable.get()):
                return left_ms
            self.enable.set(True)
        else:
            self.enable.set(False)
            if left_ms := self.delays.before_pwm_off():
                return left_ms
            self.pwm.set(0)
        return None


class PwmDriver(Driver):
    """A device that is one `PwmBacklight`."""

    backlight: PwmBacklight

    def __init__(self, backlight: PwmBacklight) -> None:
        self.backlight = backlight
        self.enable = backlight.enable

    def power_down(self) -> Waits:
        # A stopped channel may rest high, so it runs on where it alone keeps the chip dark.
        if self.enable is not None:
            self.enable.set(False)
            self.backlight.pwm.set(0, enabled=False)
        return ()
