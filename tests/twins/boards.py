"""Each chip on a typical board, with EN high and its start-up wait over."""

from bld_rt4532.twin import Rt4532Twin
from bld_rt4539a.twin import Rt4539aTwin
from bld_rt4832a.twin import Rt4832aTwin
from tests.twins.rig import WIRED, Rig

FLASH = {"max_torch_ma": 200, "max_flash_ma": 1000, "max_duration_ms": 512, "txmask": "active-high"}
I2C_BOARD = {"i2c": {"bus": 0}, "pins": {"enable": WIRED}, "backlight": {"dimming": "i2c"}}
PMIC_BOARD = I2C_BOARD | {
    "pins": dict.fromkeys(("enable", "strobe", "enp", "enm"), WIRED),
    "bias": None,
    "flash": FLASH,
}


def pmic(folder=None, **table):
    return Rig(Rt4832aTwin, PMIC_BOARD | table, folder).pins(enable=1).wait(10)


def tablet(folder=None, **table):
    return Rig(Rt4539aTwin, I2C_BOARD | table, folder).pins(enable=1).wait(5)


def cover(folder=None, **table):
    return Rig(Rt4532Twin, I2C_BOARD | table, folder).pins(enable=1)
