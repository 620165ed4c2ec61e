"""What a backlight promises."""

from itertools import pairwise

from bld.plugin import Backlight
from bld.testing._rig import Rig, close, require

SAMPLES = 12


def _codes(low: int, high: int) -> list[int]:
    """Both ends, and codes spread evenly and geometrically, each with the one below it."""
    spread = {round(low + (high - low) * n / SAMPLES) for n in range(SAMPLES + 1)}
    spread |= {1 << bit for bit in range(high.bit_length())}
    return sorted(c for c in spread | {c - 1 for c in spread} if low <= c <= high)


def no_blip(rig: Rig, backlight: Backlight) -> None:
    before = rig.look()["backlight_ma"]  # Behind an inverter, a stopped PWM lights the chip.
    rig.start(0.1)
    settled, peak = rig.look()["backlight_ma"], rig.highest["backlight_ma"]
    require(settled > 0, "the light is dark after a start with a lit code")
    require(close(peak, max(settled, before)), f"{peak:g} mA on the way to {settled:g} mA at start")
    rig.show(rig.code(1))
    rig.show(0)
    rig.watch()
    rig.show(rig.code(0.1))
    peak = rig.highest["backlight_ma"]
    require(close(peak, settled), f"{peak:g} mA on the way from dark to {settled:g} mA")


def follows_its_scale(rig: Rig, backlight: Backlight) -> None:
    rig.start()
    scale, top = backlight.scale, rig.code(1)
    currents = {code: rig.show(code) for code in _codes(scale.min_code, top)}
    require(currents[scale.min_code] > 0, f"min_code, {scale.min_code}, is dark")
    for (below, less), (code, more) in pairwise(currents.items()):
        require(less <= more, f"code {code} gives {more:g} mA, but code {below} gives {less:g}")
    full_ma = scale.full_ma or currents[top] / scale.fraction(top)
    # A PWM's codes are nanoseconds, and the chip's own step is about the lowest lit code.
    step = scale.min_code
    for code, current in currents.items():
        require(close(scale.code(scale.fraction(code)), code), "Scale.code does not undo fraction")
        low, high = (full_ma * scale.fraction(c) for c in (code - step, code + step))
        require(
            scale.even or low * 0.99 <= current <= min(high, full_ma) * 1.01,
            f"code {code} gives {current:g} mA, but the scale says"
            f" {full_ma * scale.fraction(code):g}",
        )


def dark_at_zero(rig: Rig, backlight: Backlight) -> None:
    rig.start(1)
    require(not (current := rig.show(0)), f"code 0 gives {current:g} mA")


def no_needless_transfer(rig: Rig, backlight: Backlight) -> None:
    # Pins and UARTs are left out: what cannot be read back may be worth sending again.
    rig.start(0.4)
    rig.operations.clear()
    rig.show(rig.code(0.5))
    reads = [op for op in rig.operations if op.reads and op.port in ("i2c", "sysfs")]
    require(not reads, "a step of a ramp reads from the chip")
    rig.operations.clear()
    rig.show(rig.code(0.5))
    again = [op for op in rig.operations if op.port in ("i2c", "sysfs")]
    require(not again, "setting the code that is already shown uses the bus")


def ramp_engine(rig: Rig, backlight: Backlight) -> None:
    rig.start(0.9)
    wanted = rig.look()["backlight_ma"]
    rig.show(rig.code(0.2))
    if (ramp_ms := backlight.ramp_time(rig.code(0.2), rig.code(0.9), 500)) is not None:
        reached = rig.show(rig.code(0.9), ramp_ms)
        require(close(reached, wanted), f"{reached:g} mA, not {wanted:g}, after {ramp_ms:g} ms")


CHECKS = (no_blip, follows_its_scale, dark_at_zero, no_needless_transfer, ramp_engine)
