"""What every driver promises, and the running of a check on a new twin."""

import contextlib
import math
import traceback
from collections.abc import Callable
from typing import Any

from bld.config.model import DeviceConfig
from bld.plugin import Backlight, Driver, HardwareError, Reaction
from bld.sim import SimError
from bld.testing import _backlight, _bias, _flash
from bld.testing._rig import OUTPUTS, Failure, Rig, close, require

EVENTS = (Reaction.PULSE_ENDED, Reaction.PULSE_MASKED)
MAX_FAILURE_POINTS = 60


def _require_intact(driver: Driver, when: str) -> None:
    if not driver.intact():
        why = driver.registers and driver.registers.mismatch
        advice = f': {why}; give a field that the chip changes access="read-only"' if why else ""
        raise Failure(f"Driver.intact is false {when}{advice}")


def constructor_is_quiet(rig: Rig, driver: Driver) -> None:
    require(not rig.operations, "the constructor touches the hardware")
    require(driver.backlight or driver.bias or driver.flash, "the driver offers no function")


def starts_dark(rig: Rig, driver: Driver) -> None:
    before = rig.watch()
    rig.power_up()
    if driver.backlight is not None and not before["backlight_ma"]:
        require(not driver.backlight.found(), "Backlight.found reports light on a dark chip")
    rig.configure(0)
    for key, value in rig.look().items():
        peak = max(rig.highest[key], -rig.lowest[key])
        require(peak <= abs(before[key]), f"{key} reached {peak:g} during a dark start")
        require(not value, f"{key} is {value:g} after a dark start")
    _require_intact(driver, "after a dark start")


def settings_reach_the_chip(rig: Rig, driver: Driver) -> None:
    rig.start_all()
    if (registers := driver.registers) is not None:
        names = {field: name for name, field in registers.fields.items()}
        for field, wanted in driver.configuration.items():
            require(field in names, f"a field of register {field.register:02X} has no name")
            found = field.decode(registers.i2c.read(field.register)[0])
            require(found == wanted, f"{names[field]} reads {found!r}, not {wanted!r}")


def looking_writes_nothing(rig: Rig, driver: Driver) -> None:
    rig.start_all()
    rig.operations.clear()
    driver.identify()
    faults = {name for name in driver.poll() if driver.flags.get(name) not in EVENTS}
    require(not faults, f"a healthy chip reports {', '.join(sorted(faults))}")
    _require_intact(driver, "for a chip that lost nothing")
    require(all(op.reads for op in rig.operations), "identify, poll or intact writes")


def adopts_a_lit_chip(rig: Rig, driver: Driver) -> None:
    rig.start_all()
    code = rig.code(0.4)
    rig.watch()
    driver = rig.new_driver()
    rig.power_up()
    steady: tuple[str, ...] = OUTPUTS
    rig.require_steady(steady, "Driver.power_up on a lit chip")
    if (light := driver.backlight) is not None:
        if type(light).found is Backlight.found:
            steady = OUTPUTS[1:]  # A light that cannot be read cannot be adopted.
        else:
            found, shown = light.found(), light.scale.fraction(code)
            require(close(found, shown), f"Backlight.found gives {found:g}, not {shown:g}")
    if driver.bias is not None:
        require(driver.bias.found() == (True, True), "Bias.found misses rails that are on")
    rig.configure(code)
    rig.require_steady(steady, "a start on a lit chip")


def survives_power_down(rig: Rig, driver: Driver) -> None:
    lit = rig.start_all()
    rig.show(0)
    rig.rails(False)
    rig.watch()
    rig.finish(driver.power_down())
    rig.wait()
    require(not rig.highest["backlight_ma"], "the light comes on during Driver.power_down")
    rig.start_all()
    rig.require_outputs(lit, "after a power-down and a start")
    peak = rig.highest["backlight_ma"]
    require(close(peak, lit["backlight_ma"]), f"{peak:g} mA on the way up again")


def recovers_from_a_brown_out(rig: Rig, driver: Driver) -> None:
    lit = rig.start_all()
    rig.sim.inject(rig.name, "brown_out")
    changed = any(not close(value, lit[key]) for key, value in rig.wait().items())
    if changed and any(op.reads and op.port in ("i2c", "sysfs") for op in rig.operations):
        require(not driver.intact(), "Driver.intact is true for a chip that lost its state")
    rig.start_all()
    rig.require_outputs(lit, "after a brown-out and a start")
    _require_intact(driver, "after a recovery")


def _use_everything(rig: Rig) -> None:
    rig.start_all()
    rig.show(rig.code(0.7))
    if (flash := rig.driver.flash) is not None:
        flash.torch(flash.torch_ma.low)
        flash.off()
    rig.driver.poll()
    rig.driver.intact()


def errors_surface(rig: Rig, driver: Driver) -> None:
    lit = Rig(rig.name, rig.config).start_all()
    _use_everything(rig)
    count = len(rig.operations)
    for index in range(0, count, count // MAX_FAILURE_POINTS + 1):
        trial = Rig(rig.name, rig.config)
        trial.fail_from = index
        try:
            _use_everything(trial)
        except HardwareError:
            trial.fail_from = math.inf
        else:
            raise Failure(f"no HardwareError, though all from operation {index + 1} on failed")
        trial.wait()
        trial.start_all()
        trial.require_outputs(lit, f"after a failure at operation {index + 1} and a start")


def flags_are_declared(rig: Rig, driver: Driver) -> None:
    fields = driver.registers.fields if driver.registers else {}
    names = {name for name, field in fields.items() if field.access == "flag"}
    raised: set[str] = set()
    injections = driver.flags.keys() & rig.injections
    for injection in rig.injections:
        trial = Rig(rig.name, rig.config)
        trial.start_all()
        if trial.driver.flash is not None:
            _flash.light_torch(trial, trial.driver.flash)
        # Some injections need a value, and some take the chip off its bus.
        with contextlib.suppress(SimError, HardwareError):
            trial.sim.inject(trial.name, injection)
            trial.wait()
            raised |= trial.driver.poll()
    missing = (names | raised) - driver.flags.keys()
    require(not missing, f"Driver.flags lacks {', '.join(sorted(missing))}")
    require(raised or not injections, "Driver.poll reports none of the faults that were injected")


_EVERY_DRIVER = (
    constructor_is_quiet,
    starts_dark,
    settings_reach_the_chip,
    looking_writes_nothing,
    adopts_a_lit_chip,
    survives_power_down,
    recovers_from_a_brown_out,
    errors_surface,
    flags_are_declared,
)
_FAMILIES: dict[str, tuple[Callable[[Rig, Any], None], ...]] = {
    "driver": _EVERY_DRIVER,
    "backlight": _backlight.CHECKS,
    "bias": _bias.CHECKS,
    "flash": _flash.CHECKS,
}
CHECKS = {check.__name__: (of, check) for of, checks in _FAMILIES.items() for check in checks}


def failure(check_name: str, name: str, config: DeviceConfig) -> str | None:
    """Why the device fails a check. It passes those for a function that it lacks."""
    of, check = CHECKS[check_name]
    try:
        rig = Rig(name, config)
        if (subject := rig.driver if of == "driver" else getattr(rig.driver, of)) is not None:
            check(rig, subject)
        violations = rig.sim.inspect(name)["violations"]
        require(not violations, f"the twin records: {'; '.join(violations[:3])}")
    except Failure as broken:
        return str(broken)
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        return f"{type(error).__name__} at {place.filename}:{place.lineno}: {error}"
    return None
