"""Whatever a driver does, a twin gives a physical answer."""

import contextlib
import json
import random

import pytest

from bld.plugin import HardwareError
from bld_rt4531.twin import Rt4531Twin
from bld_rt4532.twin import Rt4532Twin
from bld_rt4539a.twin import Rt4539aTwin
from bld_rt4832a.twin import Rt4832aTwin
from bld_rt8568a.twin import Rt8568aTwin
from tests.twins.boards import PMIC_BOARD
from tests.twins.rig import WIRED, Rig

FULL_MA = {Rt4832aTwin: 25, Rt4539aTwin: 35, Rt4532Twin: 40, Rt4531Twin: 20, Rt8568aTwin: 17}


def act(rig, twin, dice):
    match dice.choices(["write", "wait", "pin", "enable", "pwm", "inject"], [20, 8, 4, 2, 2, 2])[0]:
        case "write":
            rig.i2c.write(dice.randrange(18), dice.randbytes(dice.choice([1, 1, 2])))
        case "wait":
            rig.wait(dice.choice([0.02, 0.4, 3, 30, 600]))
        case "pin":
            rig.line(dice.choice(["strobe", "txmask", "enp", "enm"])).set(dice.random() < 0.5)
        case "enable":
            rig.pins(enable=dice.random() < 0.8)
        case "pwm":
            rig.pwm(dice.choice([0, 1, dice.random()]), 20_000)
        case "inject":
            fault = dice.choice([*twin.injections, "brown_out"])
            rig.inject(fault, active=dice.random() < 0.2, value=dice.random())


@pytest.mark.parametrize("order", ["positive-first", "negative-first"])
@pytest.mark.parametrize("twin", FULL_MA)
def test_random_input(twin, order):
    dice = random.Random(order)
    table = {
        "pwm": WIRED,
        "backlight": {"iset_ohms": 63_400},
        "bias": {"order": order, "delay_ms": 2},
    }
    rig = Rig(twin, PMIC_BOARD | table)
    was_lit = False
    for _ in range(1000):
        with contextlib.suppress(HardwareError):
            act(rig, twin, dice)
        seen = rig.sim.inspect("chip")
        assert 0 <= seen["backlight_ma"] <= seen["peak_backlight_ma"] <= FULL_MA[twin] + 1e-6
        assert 0 <= seen.get("flash_ma", 0) <= seen.get("peak_flash_ma", 0) <= 1500
        assert -7.2 < seen.get("negative_v", 0) <= 0 <= seen.get("positive_v", 0) < 7.2
        assert seen["powered"] or not (seen["backlight_ma"] or seen.get("flash_ma"))
        was_lit |= seen["backlight_ma"] > 0
    assert was_lit
    assert len(seen["violations"]) <= 100
    json.dumps(seen, allow_nan=False)
