"""The plugin API: all that a chip's package may import."""

from bld.hardware.clock import Clock
from bld.hardware.interfaces import (
    HardwareError,
    I2c,
    I2cAddress,
    Line,
    LineAddress,
    Pwm,
    PwmAddress,
    Sysfs,
    SysfsAddress,
    Uart,
    UartAddress,
)
from bld.hardware.ports import Ports, confirm_low, watch_edges
from bld.plugin.delays import EnableDelays, PwmBacklightSettings
from bld.plugin.driver import (
    Backlight,
    Bias,
    Driver,
    Flash,
    Memory,
    Plugin,
    Rails,
    Reaction,
    Seen,
    Waits,
)
from bld.plugin.pwm import PwmBacklight, PwmDriver
from bld.plugin.registers import Field, Registers, fields_of
from bld.plugin.scale import Exponential, Linear, Scale
from bld.plugin.settings import (
    BacklightSettings,
    BiasSettings,
    DeviceSettings,
    FlashSettings,
    Problem,
    Settings,
)
from bld.plugin.twin import NoAnswer, Twin, Wiring
from bld.plugin.values import Choice, Range, Steps, Value

__all__ = [
    "Backlight",
    "BacklightSettings",
    "Bias",
    "BiasSettings",
    "Choice",
    "Clock",
    "DeviceSettings",
    "Driver",
    "EnableDelays",
    "Exponential",
    "Field",
    "Flash",
    "FlashSettings",
    "HardwareError",
    "I2c",
    "I2cAddress",
    "Line",
    "LineAddress",
    "Linear",
    "Memory",
    "NoAnswer",
    "Plugin",
    "Ports",
    "Problem",
    "Pwm",
    "PwmAddress",
    "PwmBacklight",
    "PwmBacklightSettings",
    "PwmDriver",
    "Rails",
    "Range",
    "Reaction",
    "Registers",
    "Scale",
    "Seen",
    "Settings",
    "Steps",
    "Sysfs",
    "SysfsAddress",
    "Twin",
    "Uart",
    "UartAddress",
    "Value",
    "Waits",
    "Wiring",
    "confirm_low",
    "fields_of",
    "watch_edges",
]
