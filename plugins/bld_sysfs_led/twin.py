"""A device of the kernel's LED class; of the LED-flash class where the board uses it as a flash."""

import errno
import math
import struct
from typing import Any, NamedTuple

from bld.plugin import NoAnswer, Twin, Wiring

DEFAULT_FULL_MA = 20.0
FAULT_WORDS = {
    "over_voltage": "led-over-voltage",
    "timeout": "flash-timeout-exceeded",
    "over_temperature": "controller-over-temperature",
    "short_circuit": "controller-short-circuit",
    "over_current": "led-power-supply-over-current",
    "indicator": "indicator-led-fault",
    "under_voltage": "led-under-voltage",
    "input_voltage": "controller-under-voltage",
    "led_over_temperature": "led-over-temperature",
}
HABITS = ("codes", "exclusive", "hardware_trigger", "lagging", "plain")


class Setting(NamedTuple):
    lowest: int
    highest: int
    step: int

    def align(self, value: int) -> int:
        """The nearest step, which may be above the value."""
        offset = min(max(value + self.step // 2, self.lowest), self.highest) - self.lowest
        return self.lowest + offset - offset % self.step


CURRENT_UA = Setting(50_000, 1_500_000, 50_000)
CURRENT_CODE = Setting(0, 15, 1)
CODE_MA = 93.75
LAG_S = 0.02
TIMEOUT_US = Setting(40_000, 1_280_000, 40_000)
LAYOUT = struct.Struct("<IIId")


class State(NamedTuple):
    brightness: int = 0
    flash_brightness: int = 0
    """One more than its value, as 0 is a value."""
    flash_timeout: int = 0
    """Like `flash_brightness`, 0 until it is written, which stands for the highest step."""
    strobe_ends: float = 0.0


class LedClassTwin(Twin):
    injections = (*FAULT_WORDS, "max_brightness", "trigger", "busy", *HABITS)

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self._flash = wiring.table.get("flash")
        self._top = self._default_top = 16 if self._flash else 255
        self._injected: set[str] = set()
        self._state = State(*LAYOUT.unpack_from(wiring.memory))
        self._before = 0, -math.inf
        """The brightness before the last write, and until when it lasts."""
        if self._flash and not self._flash["max_flash_ma"]:
            self._injected.add("plain")
            self.injections = tuple(name for name in self.injections if name not in FAULT_WORDS)
        if self._flash and self._flash.get("flash_full_ma"):
            self._injected.add("codes")

    def inspect(self, t: float) -> dict[str, Any]:
        level = self._brightness(t)
        if not self._flash:
            full = self.wiring.table["backlight"].get("full_scale_ma") or DEFAULT_FULL_MA
            return {"backlight_ma": full * level / self._top}
        if t < self._state.strobe_ends:
            return {"flash_ma": self._flash.get("fixed_flash_ma") or self._pulse_ma()}
        full = self._flash["torch_full_ma"]
        lowest = self._flash.get("torch_lowest_ma") or full / self._top
        below = (full - lowest) * (self._top - level) / max(self._top - 1, 1)
        return {"flash_ma": full - below if level else 0.0}

    def sysfs_read(self, t: float, attribute: str) -> str | None:
        if attribute == "brightness" and "hardware_trigger" in self._injected:
            raise NoAnswer("No data available", errno=errno.ENODATA)
        return self._files(t, attribute)

    def _files(self, t: float, attribute: str) -> str | None:
        triggered = self._injected & {"trigger", "hardware_trigger"}
        files: dict[str, object] = {
            "brightness": self._brightness(t),
            "max_brightness": self._top,
            "trigger": "none [default-on]" if triggered else "[none] default-on",
        }
        if self._flash and "plain" not in self._injected:
            faults = set(self._injected)
            if attribute == "flash_fault" and 0 < self._state.strobe_ends <= t:
                faults.add("timeout")
                self._change(strobe_ends=0.0)
            files |= {
                "flash_strobe": int(t < self._state.strobe_ends),
                "flash_timeout": self._timeout_us(),
                "max_flash_timeout": TIMEOUT_US.highest,
                "flash_fault": " ".join(w for name, w in FAULT_WORDS.items() if name in faults),
            }
            if not self._flash.get("fixed_flash_ma"):
                files["flash_brightness"] = self._current()
                files["max_flash_brightness"] = self._currents().highest
        return str(files[attribute]) if attribute in files else None

    def sysfs_write(self, t: float, attribute: str, value: str) -> None:
        if "busy" in self._injected:
            if attribute != "v4l2_led_mode":
                raise NoAnswer("Device or resource busy", errno=errno.EBUSY)
            self._change(brightness=0, strobe_ends=0.0)
            return
        if self._files(t, attribute) is None:
            raise NoAnswer(f"there is no attribute {attribute}", errno=errno.ENOENT)
        if attribute == "flash_strobe" and "exclusive" in self._injected and self._brightness(t):
            raise NoAnswer("Device or resource busy", errno=errno.EBUSY)
        number = int(value) if value.isdecimal() and len(value) < 11 else -1
        match attribute if number >= 0 else None:
            case "brightness":
                if "lagging" in self._injected:
                    self._before = self._brightness(t), t + LAG_S
                self._change(brightness=min(number, self._top))
                if not number:
                    self._injected -= {"trigger", "hardware_trigger"}
            case "flash_brightness":
                self._change(flash_brightness=self._currents().align(number) + 1)
            case "flash_timeout":
                self._change(flash_timeout=TIMEOUT_US.align(number))
            case "flash_strobe" if number <= 1:
                self._change(strobe_ends=t + self._timeout_us() / 1e6 if number else 0.0)
            case _:
                raise NoAnswer(f"the kernel refuses {value!r} for {attribute}")

    def inject(self, t: float, name: str, active: bool, value: float | None) -> None:
        if name == "max_brightness":
            self._top = (
                int(min(max(value, 1), 2**31 - 1)) if active and value else self._default_top
            )
            self._change(brightness=min(self._state.brightness, self._top))
        elif not active:
            self._injected.discard(name)
        else:
            self._injected.add(name)
            if name == "trigger":
                self._change(brightness=self._top)

    def brown_out(self, t: float) -> None:
        self._change(**State()._asdict())

    def _brightness(self, t: float) -> int:
        before, until = self._before
        return before if t < until else self._state.brightness

    def _currents(self) -> Setting:
        return CURRENT_CODE if "codes" in self._injected else CURRENT_UA

    def _current(self) -> int:
        stored = self._state.flash_brightness
        return self._currents().align(stored - 1) if stored else self._currents().highest

    def _pulse_ma(self) -> float:
        if "codes" not in self._injected:
            return self._current() / 1000
        table = self.wiring.table["flash"]
        lowest: float = table.get("flash_lowest_ma") or CODE_MA
        full: float = table.get("flash_full_ma") or 16 * CODE_MA
        return lowest + (full - lowest) * self._current() / CURRENT_CODE.highest

    def _timeout_us(self) -> int:
        return self._state.flash_timeout or TIMEOUT_US.highest

    def _change(self, **changes: Any) -> None:
        self._state = self._state._replace(**changes)
        LAYOUT.pack_into(self.wiring.memory, 0, *self._state)
