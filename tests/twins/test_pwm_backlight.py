"""The twin of a plain PWM driver."""

from bld_pwm_backlight.twin import PwmTwin
from tests.twins.rig import WIRED, Rig


def panel():
    board = {"pwm_to_enable_ms": 10, "enable_to_pwm_ms": 20}
    return Rig(PwmTwin, {"backlight": board, "pins": {"enable": WIRED}, "pwm": WIRED})


def test_the_boards_delays_are_required():
    def lit():
        return panel().pwm(0.5).wait(10).pins(enable=1)

    assert lit()["backlight_ma"] == 10
    assert lit().pins(enable=0).wait(20).pwm(0)["violations"] == []
    assert panel().pwm(0.5).wait(9.9).pins(enable=1).violated("pwm_to_enable_ms")
    assert panel().pwm(0).wait(10).pins(enable=1).violated("pwm_to_enable_ms")
    assert lit().pins(enable=0).wait(19.9).pwm(0).violated("enable_to_pwm_ms")
    assert lit().pwm(0).violated("enable_to_pwm_ms")
