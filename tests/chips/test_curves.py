"""Every chip, mode, mapping and resolution through the daemon, against the contract's curve."""

import itertools
import math
from typing import NamedTuple

import pytest

from tests.chips.rig import EN, I2C, UART, board, pwm
from tests.harness import Bench, cie, virtual

LEVELS = (1e-6, 0.01, 0.05, 0.08, 0.15, 0.3, 0.41, 0.5, 0.67, 0.8, 0.93, 0.999, 1)


class Case(NamedTuple):
    """The currents are the datasheet's. One code adds `step_ma`, or multiplies by `factor`."""

    chip: str
    wiring: str
    keys: dict
    full_ma: float
    floor_ma: float
    step_ma: float = 0
    factor: float = 1
    reading: str | None = None

    def __str__(self):
        wire = "uart" if UART in self.wiring else None
        words = (self.chip, *self.keys.values(), wire, self.reading)
        return "-".join(str(word) for word in words if word)


def rt4832a():
    for dimming, bits in itertools.product(("i2c", "pwm", "pwm-x-i2c"), (10, 11)):
        keys = {"dimming": dimming, "resolution_bits": bits}
        wiring = I2C + EN + (pwm(1000) if dimming != "i2c" else "")
        top = 2**bits - 1
        step_ma, base = {10: (0.0244, 1.007082), 11: (0.0122, 1.003533)}[bits]
        lowest = top / 128 if dimming == "pwm" else 1
        linear, exponential = keys | {"mapping": "linear"}, keys | {"mapping": "exponential"}
        yield Case("rt4832a", wiring, linear, step_ma * top, step_ma * lowest, step_ma)
        full_ma, floor_ma = 0.0183 * base**top, 0.0183 * base**lowest
        yield Case("rt4832a", wiring, exponential, full_ma, floor_ma, factor=base)


def rt4539a():
    modes, wiring = ("pwm", "pwm-26k", "mixed", "mixed-26k", "dc"), I2C + EN + pwm(1000)
    least_ma = {"pwm-26k": 20 * 400e-9 * 26e3, "mixed-26k": 5 * 400e-9 * 26e3}
    for bits in range(8, 13):
        step_ma = 20 / (2**bits - 1)
        for mode in modes:
            keys = {"mode": mode, "resolution_bits": bits}
            floor_ma = step_ma * math.ceil(least_ma.get(mode, step_ma) / step_ma)
            yield Case("rt4539a", I2C + EN, keys, 20, floor_ma, step_ma)
        keys = {"dimming": "pwm-x-i2c", "resolution_bits": bits}
        yield Case("rt4539a", wiring, keys, 19.8, step_ma * 0.99, step_ma * 0.99)
    for bits in range(8, 12):
        factor = 1.00304**2 ** (11 - bits)
        keys = {"mapping": "exponential", "resolution_bits": bits}
        yield Case("rt4539a", I2C + EN, keys, 20, 20 * factor / 1.00304**2047, factor=factor)
    for mode in modes:
        keys = {"dimming": "pwm", "mode": mode}
        yield Case("rt4539a", wiring, keys, 20, least_ma.get(mode, 0.008), 20e-6)
    keys = {"dimming": "pwm", "mapping": "exponential"}
    yield Case("rt4539a", wiring, keys, 20, 20 / 1.00304**2046, factor=1.00304**0.002047)
    yield Case("rt4539a", I2C + EN, {}, 20, 20 / 4095, 20 / 4095, reading="slow_start")


def rt4532():
    for ma, reading in itertools.product((20, 40), (None, "pwm_replaces_code")):
        keys = {"full_scale_ma": ma}
        yield Case("rt4532", I2C + EN, keys, ma, ma / 255, ma / 255, reading=reading)
        for polarity in ("active-high", "active-low"):
            by_pwm = keys | {"dimming": "pwm", "pwm_polarity": polarity}
            yield Case("rt4532", I2C + EN + pwm(1000), by_pwm, ma, ma / 255, ma / 1e6, 1, reading)


def pwm_chips():
    keys = {"iset_ohms": 63_400}
    yield Case("rt4531", EN + pwm(25_000), keys, 20, 20 / 1000, 20 / 40_000)
    for wiring in (UART, EN):
        yield Case("rt4531", wiring, keys | {"dimming": "one-wire"}, 20, 20 / 1024, 20 / 1024)
    for hz, floor in ((1000, 0.01), (10_000, 0.05), (25_000, 0.1)):
        yield Case("rt8568a", EN + pwm(hz), {"iset_ohms": 51_000}, 20, 20 * floor, 20 * hz / 1e9)


@pytest.mark.parametrize("limit_ma", [None, 13.3])
@pytest.mark.parametrize("case", [*rt4832a(), *rt4539a(), *rt4532(), *pwm_chips()], ids=str)
@virtual
async def test_the_current_follows_the_curve_within_the_limit(case, limit_ma):
    limit = {"max_current_ma": limit_ma} if limit_ma else {}
    top_ma = limit_ma or case.full_ma
    bench = Bench(board(case.chip, case.wiring, **case.keys, **limit))
    if case.reading:
        bench.inject("light", case.reading)
    async with bench:
        await bench.wait(100)
        assert bench.twin("light")["peak_backlight_ma"] == 0
        previous = 0
        for level in LEVELS:
            state = await bench.call("backlight.set", level=level)
            await bench.wait(100)
            twin = bench.twin("light")
            ma, wanted = twin["backlight_ma"], top_ma * cie(level)
            one_code = (case.step_ma + wanted * (case.factor - 1)) * 1.001
            if wanted < case.floor_ma:
                assert math.isclose(ma, case.floor_ma, rel_tol=1e-3), level
            else:
                assert abs(ma - wanted) <= one_code, level
            assert previous <= ma <= top_ma * (1 + 1e-9), level
            assert twin["peak_backlight_ma"] == pytest.approx(ma), level
            assert state["current_ma"] == pytest.approx(ma, rel=1e-3), level
            previous = ma
        await bench.call("backlight.set", level=0)
        assert bench.twin("light")["backlight_ma"] == 0
