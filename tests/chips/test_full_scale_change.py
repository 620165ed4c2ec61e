"""A higher full scale waits until the chip's fastest ramp has come down to the lower code."""

import pytest

from tests.chips.rig import EN, I2C, Rig, board, pwm
from tests.harness import Bench, virtual


@pytest.mark.parametrize(("wiring", "dimming"), [("", "i2c"), (pwm(1000), "pwm")])
@virtual
async def test_a_reload_of_an_rt4532_never_passes_the_limit(wiring, dimming):
    def text(ma):
        return board("rt4532", I2C + wiring, dimming=dimming, full_scale_ma=ma, max_current_ma=8)

    async with Bench(text(20)) as bench:
        await bench.call("backlight.set", level=1)
        await bench.wait(100)
        await bench.reload(text(40))
        await bench.wait(100)
        twin = bench.twin("light")
        assert twin["backlight_ma"] == twin["peak_backlight_ma"] == pytest.approx(8)


def test_an_rt4539a_gets_the_time_of_its_fastest_fade():
    rig = Rig(board("rt4539a", I2C + EN, full_scale_ma=10.04)).started(4095)
    rig.restart(board("rt4539a", I2C + EN, full_scale_ma=35))
    rig.start(1000)
    writes = [op for op in rig.records if op["bus"] == "i2c" and op["op"] == "write"]
    lowered, raised = (next(op["t"] for op in writes if op["reg"] == reg) for reg in (0x04, 0x02))
    assert raised - lowered >= (4095 - 1000) * 0.5e-6
