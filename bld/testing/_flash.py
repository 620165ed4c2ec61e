"""What a flash promises."""

from collections.abc import Callable

from bld.plugin import Driver, Flash
from bld.testing._rig import Rig, close, require

PANEL = ("backlight_ma", "positive_v", "negative_v")


def _require_ma(rig: Rig, wanted: float, when: str, after_ms: float = 2) -> None:
    current = rig.wait(after_ms)["flash_ma"]
    require(close(current, wanted), f"the flash gives {current:g} mA, not {wanted:g}, {when}")


def light_torch(rig: Rig, flash: Flash) -> None:
    current = flash.torch_ma.at_most(flash.settings.max_torch_ma)
    flash.torch(current)
    _require_ma(rig, current, "as a torch")


def _prepare(rig: Rig, flash: Flash, current: float, timeout_ms: float) -> None:
    rig.watch()
    flash.prepare(current, timeout_ms)
    rig.wait()
    require(not rig.highest["flash_ma"], "Flash.prepare lights the LED")


def torch(rig: Rig, flash: Flash) -> None:
    rig.start_all()
    rig.watch()
    flash.torch(flash.torch_ma.low)
    _require_ma(rig, flash.torch_ma.low, "as a torch")
    flash.off()
    light_torch(rig, flash)
    require(flash.lit() is not False, "Flash.lit does not see a torch")
    flash.off()
    require(not flash.lit(), "Flash.lit is true after Flash.off")
    _require_ma(rig, 0, "after Flash.off")
    peak = rig.highest["flash_ma"]
    require(peak <= flash.settings.max_torch_ma * 1.01, f"the torch reached {peak:g} mA")
    rig.require_steady(PANEL, "a torch")


def pulse_times_out(rig: Rig, flash: Flash) -> None:
    rig.start_all()
    if flash.no_pulse:
        return
    limits = flash.settings
    for current, timeout_ms in (
        (
            flash.flash_ma.at_most(limits.max_flash_ma),
            flash.timeout_ms.at_most(limits.max_duration_ms),
        ),
        (flash.flash_ma.low, flash.timeout_ms.low),
    ):
        _prepare(rig, flash, current, timeout_ms)
        flash.fire()
        _require_ma(rig, current, "just before its timeout", timeout_ms * 0.9)
        _require_ma(rig, 0, f"after its timeout of {timeout_ms:g} ms", timeout_ms * 0.2)
        require(close(rig.highest["flash_ma"], current), f"a pulse passed {current:g} mA")
        rig.require_steady(PANEL, "a pulse")
        rig.watch()
        rig.show(rig.code(0.2))
        rig.show(0)
        flash.off()
        rig.show(rig.code(0.4))
        require(not rig.highest["flash_ma"], "the LED lit again after the pulse")


def off_ends_a_pulse(rig: Rig, flash: Flash) -> None:
    rig.start()
    if flash.no_pulse:
        return
    timeout_ms = flash.timeout_ms.at_most(flash.settings.max_duration_ms)
    _prepare(rig, flash, flash.flash_ma.low, timeout_ms)
    flash.stage()
    _require_ma(rig, 0, "after Flash.stage")
    flash.fire()
    _require_ma(rig, flash.flash_ma.low, "in a pulse", timeout_ms / 4)
    flash.off()
    _require_ma(rig, 0, "after Flash.off", timeout_ms / 4)


def arming_lights_nothing(rig: Rig, flash: Flash) -> None:
    rig.start()
    if flash.can_arm:
        _prepare(rig, flash, flash.flash_ma.low, flash.timeout_ms.low)
        flash.arm()
        rig.show(rig.code(0.4))
        flash.off()
        rig.wait()
        require(not rig.highest["flash_ma"], "arming or disarming lights the LED")


def _takes_over(rig: Rig, flash: Flash, call: str, act: Callable[[Driver], object]) -> None:
    rig.start_all()
    light_torch(rig, flash)
    rig.watch()
    act(rig.new_driver())
    _require_ma(rig, 0, f"after {call} on a driver that was never started")
    rig.require_steady(PANEL, call)


def safe_off(rig: Rig, flash: Flash) -> None:
    _takes_over(rig, flash, "Driver.safe_off", lambda driver: driver.safe_off())


def off_needs_no_start(rig: Rig, flash: Flash) -> None:
    _takes_over(rig, flash, "Flash.off", lambda driver: driver.flash and driver.flash.off())


def start_puts_the_torch_out(rig: Rig, flash: Flash) -> None:
    _takes_over(rig, flash, "Driver.power_up", lambda _: rig.power_up())


CHECKS = (
    torch,
    pulse_times_out,
    off_ends_a_pulse,
    arming_lights_nothing,
    safe_off,
    off_needs_no_start,
    start_puts_the_torch_out,
)
