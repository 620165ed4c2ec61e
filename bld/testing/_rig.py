"""One driver on its twin, called in the daemon's order and watched after every operation."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple, cast

from bld.config.model import DeviceConfig
from bld.hardware.clock import SteppedClock
from bld.hardware.interfaces import Backend
from bld.plugin import Driver, HardwareError, Ports, Rails, Twin, Waits, Wiring
from bld.sim import Simulator

OUTPUTS = ("backlight_ma", "flash_ma", "positive_v", "negative_v")
SETTLE_MS = 200
LOOKS_PER_WAIT = 8
MAX_CALLS_BACK = 100


class Failure(Exception):
    """A promise was broken."""


def require(kept: object, otherwise: str) -> None:
    if not kept:
        raise Failure(otherwise)


class Operation(NamedTuple):
    port: str
    reads: bool


class _Spy:
    """Stands for an object, and sends each call of its methods through a function."""

    def __init__(self, target: object, through: Callable[[str, Callable[[], Any]], Any]) -> None:
        self._target = target
        self._through = through

    def __getattr__(self, name: str) -> Callable[..., Any]:
        method = getattr(self._target, name)
        return lambda *args, **named: self._through(name, lambda: method(*args, **named))


class Rig:
    def __init__(self, name: str, config: DeviceConfig) -> None:
        self.name = name
        self.config = config
        self.clock = SteppedClock()
        self.sim = Simulator(self.clock)
        self.injections: tuple[str, ...] = ()
        self.sim.add(name, dataclasses.replace(config.plugin, twin=self._twin), config.settings)
        self.operations: list[Operation] = []
        self.fail_from = math.inf
        """The index in `operations` from which they all fail."""
        self.lowest: dict[str, float] = {}
        self.highest: dict[str, float] = {}
        self.watch()
        self.driver = self.new_driver()

    def new_driver(self) -> Driver:
        """Replace the driver, as when the daemon is killed and another process takes over."""
        self.sim.close(self.name)
        backend = _Spy(self.sim, lambda port, make: _Spy(make(), self._operation(port)))
        ports = Ports(self.name, cast(Backend, backend), self.clock)
        self.driver = self.config.plugin.driver(self.config.settings, ports)
        return self.driver

    def _twin(self, wiring: Wiring) -> Twin:
        assert self.config.plugin.twin is not None
        twin = self.config.plugin.twin(wiring)
        self.injections = twin.injections
        return twin

    def _operation(self, port: str) -> Callable[[str, Callable[[], Any]], Any]:
        def perform(method: str, call: Callable[[], Any]) -> Any:
            self.operations.append(Operation(port, method in ("read", "get")))
            if len(self.operations) > self.fail_from:
                raise HardwareError("a failure injected by the conformance kit")
            result = call()
            self.look()
            return result

        return perform

    def look(self) -> dict[str, float]:
        """The twin's outputs now; 0 for one that it does not have."""
        seen = self.sim.inspect(self.name)
        outputs = {key: float(seen.get(key, 0)) for key in OUTPUTS}
        for key, value in outputs.items():
            self.lowest[key] = min(self.lowest.get(key, value), value)
            self.highest[key] = max(self.highest.get(key, value), value)
        return outputs

    def watch(self) -> dict[str, float]:
        """Start `lowest` and `highest` anew, from the outputs now."""
        self.lowest, self.highest = {}, {}
        return self.look()

    def wait(self, milliseconds: float = SETTLE_MS) -> dict[str, float]:
        for _ in range(LOOKS_PER_WAIT):
            self.look()
            self.clock.sleep(milliseconds / 1000 / LOOKS_PER_WAIT)
        return self.look()

    def finish(self, waits: Waits) -> None:
        for milliseconds in waits:
            self.wait(milliseconds)

    def power_up(self) -> None:
        if self.driver.registers is not None:
            self.driver.registers.forget()
        self.finish(self.driver.power_up())

    def configure(self, code: int) -> None:
        driver = self.driver
        driver.poll()
        if driver.flash is not None:
            driver.flash.configure()
        if driver.bias is not None:
            driver.bias.configure(driver.bias.settings.positive_v, driver.bias.settings.negative_v)
        if driver.backlight is not None:
            driver.backlight.configure(code)
        self.show(code)

    def start(self, share: float = 0) -> None:
        """Start or restart the chip, lit at a share of its codes."""
        self.power_up()
        self.configure(self.code(share))

    def start_all(self) -> dict[str, float]:
        """Start the chip with its backlight and its rails on."""
        self.start(0.4)
        self.rails(True)
        return self.wait()

    def code(self, share: float) -> int:
        """The lit code at a share of those within the board's limit."""
        if (light := self.driver.backlight) is None or not share:
            return 0
        scale, limit_ma = light.scale, light.settings.max_current_ma
        top = scale.max_code
        if limit_ma and scale.full_ma:
            top = min(top, math.floor(scale.code(limit_ma / scale.full_ma)))
        return max(round(top * share), scale.min_code)

    def show(self, code: int, ramp_ms: float = 0) -> float:
        """Set a code, let it settle, and return the current."""
        if self.driver.backlight is not None:
            for _ in range(MAX_CALLS_BACK):
                if (again_ms := self.driver.backlight.set(code, ramp_ms)) is None:
                    break
                self.wait(again_ms)
            else:
                raise Failure("Backlight.set asks without end to be called again")
        return self.wait(ramp_ms + SETTLE_MS)["backlight_ma"]

    def rails(self, on: bool) -> None:
        """Switch both rails, in the board's order."""
        if (bias := self.driver.bias) is None or bias.found() == (on, on):
            return
        if not bias.keeps_order:
            positive_first = bias.settings.order == "positive-first"
            self.finish(bias.switch(Rails(positive_first, not positive_first)))
            self.wait(bias.settings.delay_ms)
        self.finish(bias.switch(Rails(on, on)))

    def require_steady(self, keys: tuple[str, ...], during: str) -> None:
        """Since `watch`, these outputs have not moved."""
        for key in keys:
            low, high = self.lowest[key], self.highest[key]
            require(close(low, high), f"{key} moved between {low:g} and {high:g} during {during}")

    def require_outputs(self, wanted: dict[str, float], after: str) -> None:
        for key, value in self.wait().items():
            require(close(value, wanted[key]), f"{key} is {value:g}, not {wanted[key]:g}, {after}")


def close(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=0.01, abs_tol=1e-6)
