"""The kernel's LED class, and the LED-flash class on top of it, which counts in µA and µs."""

from collections.abc import Mapping
from types import MappingProxyType

from bld.plugin import (
    Backlight,
    Driver,
    Flash,
    HardwareError,
    Linear,
    Ports,
    Reaction,
    Steps,
    Waits,
)
from bld_sysfs_led.settings import BacklightTable, FlashTable, SysfsLedSettings

PROVISIONAL_MAX = 255
FINEST_STEP = 500
FAULTS: Mapping[str, tuple[str, Reaction]] = {
    "led-over-voltage": ("over_voltage", Reaction.FLASH_OFF),
    "flash-timeout-exceeded": ("timeout", Reaction.PULSE_ENDED),
    "controller-over-temperature": ("over_temperature", Reaction.COOL_DOWN),
    "controller-short-circuit": ("short_circuit", Reaction.FLASH_OFF),
    "led-power-supply-over-current": ("over_current", Reaction.REPORT),
    "indicator-led-fault": ("indicator", Reaction.REPORT),
    "led-under-voltage": ("under_voltage", Reaction.FLASH_OFF),
    "controller-under-voltage": ("input_voltage", Reaction.LOW_BATTERY),
    "led-over-temperature": ("led_over_temperature", Reaction.COOL_DOWN),
}


class _Folder:
    def __init__(self, settings: SysfsLedSettings, ports: Ports) -> None:
        sysfs = ports.sysfs(settings.folder)
        self.read, self.write = sysfs.read, sysfs.write
        self.path = f"/sys/class/leds/{settings.name}"

    def number(self, attribute: str, lowest: int = 0) -> int:
        text = self.read(attribute)
        if text is None or not text.isdecimal() or int(text) < lowest:
            raise HardwareError(f"{self.path}/{attribute} holds no usable number; check `name`")
        return int(text)

    def rounded(self, attribute: str, value: int) -> int:
        """Write a flash setting, and return the step that the kernel took for it."""
        self.write(attribute, value)
        return self.number(attribute)

    def steps(self, attribute: str) -> Steps:
        """A flash setting's steps, in mA or ms. Sysfs tells only the highest: try for the rest."""
        highest, lowest = self.number(f"max_{attribute}", 1), self.rounded(attribute, 0)
        step, nudge = 0, FINEST_STEP
        while step <= 0 and nudge <= highest - lowest:
            step = self.rounded(attribute, lowest + nudge) - lowest
            nudge *= 2
        if step <= 0:
            return Steps(highest / 1000, highest / 1000)
        top = highest - (highest - lowest) % step
        return Steps((lowest or step) / 1000, top / 1000, step / 1000)


class _Light(Backlight):
    def __init__(self, table: BacklightTable, folder: _Folder) -> None:
        super().__init__(table, Linear(PROVISIONAL_MAX, table.full_scale_ma))
        self._folder = folder
        self.code: int | None = None

    def found(self) -> float:
        return min(self.scale.fraction(self._folder.number("brightness")), 1.0)

    def configure(self, code: int) -> None:
        self.code = None
        if "[none]" not in (self._folder.read("trigger") or "[none]"):
            # Only 0 detaches a trigger; any other brightness becomes the trigger's own.
            self.set(0, 0)
        self.code = self._folder.number("brightness")

    def set(self, code: int, ramp_ms: float | None) -> None:
        if code != self.code:
            self.code = None
            self._folder.write("brightness", code)
            self.code = code


class _Flash(Flash):
    def __init__(self, table: FlashTable, folder: _Folder) -> None:
        super().__init__(table)
        self._table = table
        self._folder = folder
        self._learnt = False
        self.torch_lit = False
        # Provisional, until the device is asked.
        self.torch_ma = Steps(table.max_torch_ma, table.max_torch_ma)
        self.flash_ma = Steps(table.max_flash_ma, table.max_flash_ma)
        self.timeout_ms = Steps(table.max_duration_ms, table.max_duration_ms)

    def check_class(self) -> None:
        folder = self._folder
        folder.number("max_brightness", 1)
        if folder.read("max_flash_timeout") is None:
            raise HardwareError(
                f"{folder.path} has no flash_timeout, and a flash needs a hardware timeout;"
                " give the device a backlight table instead"
            )
        fixed = folder.read("max_flash_brightness") is None
        if fixed != (self._table.fixed_flash_ma is not None):
            has, fix = ("no", "state its current as") if fixed else ("a", "remove")
            raise HardwareError(f"{folder.path} has {has} flash_brightness; {fix} fixed_flash_ma")

    def learn_steps(self) -> None:
        if self._learnt:
            return
        table, folder = self._table, self._folder
        top, full = folder.number("max_brightness", 1), table.torch_full_ma
        lowest = table.torch_lowest_ma or full / top
        if top > 1 and lowest < full:
            self.torch_ma = Steps(lowest, full, (full - lowest) / (top - 1))
        else:
            self.torch_ma = Steps(full, full)
        self.timeout_ms = folder.steps("flash_timeout")
        fixed = table.fixed_flash_ma
        self.flash_ma = Steps(fixed, fixed) if fixed else folder.steps("flash_brightness")
        for key, steps in (
            ("max_torch_ma", self.torch_ma),
            ("max_flash_ma", self.flash_ma),
            ("max_duration_ms", self.timeout_ms),
        ):
            if steps.low > getattr(table, key):
                raise HardwareError(
                    f"the lowest step of {folder.path}, {steps.low:g}, is above {key};"
                    " raise that limit if the LED allows it"
                )
        self._learnt = True

    def torch(self, current_ma: float) -> None:
        self._folder.write("brightness", self.torch_ma.encode(current_ma) + 1)
        self.torch_lit = True

    def prepare(self, current_ma: float, timeout_ms: float) -> None:
        settings = {"flash_timeout": timeout_ms}
        if self._table.fixed_flash_ma is None:
            settings["flash_brightness"] = current_ma
        for attribute, value in settings.items():
            wanted = round(value * 1000)
            if (taken := self._folder.rounded(attribute, wanted)) > wanted:
                self._learnt = False
                raise HardwareError(
                    f"{self._folder.path}/{attribute} rounded {wanted} up to {taken},"
                    " so the pulse was not fired; ask for another value"
                )

    def fire(self) -> None:
        self._folder.write("flash_strobe", 1)

    def off(self) -> None:
        self.torch_lit = False
        try:
            self._folder.write("flash_strobe", 0)
        finally:
            self._folder.write("brightness", 0)


class _LightDriver(Driver):
    def __init__(self, table: BacklightTable, folder: _Folder) -> None:
        self._folder = folder
        self.backlight = self._light = _Light(table, folder)

    def power_up(self) -> Waits:
        self.identify()
        return ()

    def identify(self) -> None:
        top = self._folder.number("max_brightness", 1)
        self._light.scale = Linear(top, self._light.scale.full_ma)

    def intact(self) -> bool:
        # Some drivers read back what their hardware made of the value, so compare only on and off.
        return bool(self._folder.number("brightness")) == bool(self._light.code)


class _FlashDriver(Driver):
    flags = MappingProxyType(dict(FAULTS.values()))

    def __init__(self, table: FlashTable, folder: _Folder) -> None:
        self._folder = folder
        self.flash = self._flash = _Flash(table, folder)

    def power_up(self) -> Waits:
        # Before any check that can fail: a torch that was left on must go out.
        self._folder.write("brightness", 0)
        self.identify()
        self._flash.off()
        self._flash.learn_steps()
        return ()

    def identify(self) -> None:
        self._flash.check_class()

    def poll(self) -> frozenset[str]:
        words = (self._folder.read("flash_fault") or "").split()
        return frozenset(FAULTS[word][0] for word in words if word in FAULTS)

    def intact(self) -> bool:
        return not self._flash.torch_lit or bool(self._folder.number("brightness"))


def sysfs_led(settings: SysfsLedSettings, ports: Ports) -> Driver:
    folder = _Folder(settings, ports)
    if settings.flash is not None:
        return _FlashDriver(settings.flash, folder)
    return _LightDriver(settings.backlight or BacklightTable(), folder)
