"""What a pair of bias rails promises."""

from bld.plugin import Bias
from bld.testing._rig import Rig, close, require


def _require_volts(rig: Rig, positive_v: float, negative_v: float, call: str) -> None:
    seen = rig.look()
    require(
        close(seen["positive_v"], positive_v) and close(seen["negative_v"], negative_v),
        f"the rails are at {seen['positive_v']:g} V and {seen['negative_v']:g} V when {call} ends,"
        f" not {positive_v:g} V and {negative_v:g} V",
    )


def rails_switch(rig: Rig, bias: Bias) -> None:
    rig.start()
    require(bias.found() == (False, False), "Bias.found reports rails that are off as on")
    rig.rails(True)
    _require_volts(rig, bias.settings.positive_v, bias.settings.negative_v, "Bias.switch")
    require(bias.found() == (True, True), "Bias.found reports rails that are on as off")
    rig.rails(False)
    require(bias.found() == (False, False), "Bias.found reports rails that are off as on")
    rig.wait(60_000)  # A rail that is not discharged takes its time.
    seen = rig.look()
    require(seen["positive_v"] < 0.5 and seen["negative_v"] > -0.5, "a rail stays up when off")


def voltages_change_live(rig: Rig, bias: Bias) -> None:
    rig.start_all()
    rig.watch()
    table = bias.settings
    for positive in table.positive_range_v or (table.positive_v,):
        for negative in table.negative_range_v or (table.negative_v,):
            volts = bias.positive_steps.nearest(positive), bias.negative_steps.nearest(negative)
            rig.finish(bias.set_voltages(*volts))
            _require_volts(rig, *volts, "Bias.set_voltages")
    bias.sleep(True)
    rig.wait()
    bias.sleep(False)
    rig.wait()
    _require_volts(rig, *volts, "sleep")
    rig.require_steady(("backlight_ma", "flash_ma"), "a change of the rails")


CHECKS = (rails_switch, voltages_change_live)
