"""The RT4832A's rails: their waits, periodic mode, power saving, and taking them over."""

import pytest

from bld.config import parse_board
from bld.plugin import Rails
from tests.chips.rig import EN
from tests.chips.rt4832a import BY_PINS, OFF, ON, Pmic, pmic

UP = (5.5, -5.5)
PANEL = '[panels.main]\non = [{ bias = "light" }]\n'
PERIODIC = [
    {},
    {"delay_ms": 0},
    {"delay_ms": 0.5},
    {"periodic_hz": 33},
    {"delay_ms": 5, "sleep_delay_ms": 1},
    {"delay_ms": 30, "sleep_delay_ms": 0},
]
STEADY = [
    {"delay_ms": 2},
    {"delay_ms": 5},
    {"delay_ms": 1.5},
    {"delay_ms": 5, "sleep_delay_ms": 2},
    {"order": "negative-first"},
    {"order": "negative-first", "sleep_delay_ms": 0},
]


def powered(wiring=EN, **keys):
    rig = Pmic(pmic(wiring, backlight={}, bias=keys)).start().switch(ON)
    rig.take()
    return rig


def asleep(**keys):
    rig = powered(**keys)
    rig.run(rig.bias.sleep(True))
    rig.take()
    return rig


def seen(rig, milliseconds=120):
    return {rig.wait(0.5).rails for _ in range(2 * milliseconds)}


def test_sleep_floats_the_rails_and_shortens_the_delay_until_they_are_steady_again():
    rig = powered(delay_ms=5, sleep_delay_ms=1)
    assert rig.run(rig.bias.sleep(True)) == 0
    assert rig.writes() == ["0C=48", "0D=62", "08=8C"]
    waits = iter(rig.bias.sleep(False))
    assert (next(waits), rig.writes()) == (20, ["08=0C"])
    rig.wait(20)
    assert (list(waits), rig.writes()) == ([], ["0C=7E", "0D=E2"])


@pytest.mark.parametrize("keys", PERIODIC, ids=str)
@pytest.mark.parametrize("phase_ms", [0, 1, 2.5, 20])
def test_periodic_mode_holds_the_rails_in_order_whenever_it_ends(keys, phase_ms):
    rig = asleep(**keys)
    assert (seen(rig, 150), rig.twin["periodic"]) == ({UP}, True)
    assert rig.twin["rail_restarts"] == (5 if keys.get("periodic_hz") else 3)
    rig.wait(phase_ms).run(rig.bias.sleep(False))
    rig.show(500)
    assert (rig.rails, rig.twin["periodic"]) == (UP, False)
    assert rig.switch(OFF).rails == (0, 0)


@pytest.mark.parametrize("keys", [*STEADY, {"periodic": False}], ids=str)
def test_rails_whose_order_the_chip_cannot_keep_stay_steady(keys):
    rig = powered(**keys)
    assert rig.run(rig.bias.sleep(True)) == rig.run(rig.bias.sleep(False)) == 0
    assert rig.writes() == []


@pytest.mark.parametrize("keys", [*PERIODIC, *STEADY], ids=str)
def test_a_board_with_a_panel_is_told_when_its_rails_stay_steady(keys):
    warnings = parse_board(pmic(bias=keys) + PANEL).warnings
    assert ["steady" in text and "periodic" in text for text in warnings] == [True] * (
        keys in STEADY
    )
    assert parse_board(pmic(bias=keys)).warnings == ()
    assert parse_board(pmic(bias=keys | {"periodic": False}) + PANEL).warnings == ()


@pytest.mark.parametrize("keys", PERIODIC, ids=str)
def test_a_start_leaves_a_sleeping_chip_alone_and_can_wake_it(keys):
    rig = asleep(**keys).wait(10)
    rig.restart()
    rig.start()
    assert (rig.bias.found(), rig.run(rig.bias.sleep(True))) == (ON, 0)
    assert (rig.writes(), seen(rig)) == (["enable=1", "05=00"], {UP})
    rig.restart()
    assert rig.start().run(rig.bias.sleep(False)) == 20
    assert rig.bytes("08 0C 0D") == powered(**keys).bytes("08 0C 0D")
    assert seen(rig) == {UP}


def test_a_chip_found_in_periodic_mode_is_made_steady_if_the_board_no_longer_allows_it():
    rig = asleep().wait(10)
    rig.restart(pmic(backlight={}, bias={"delay_ms": 0, "periodic": False}))
    assert rig.start().run(rig.bias.sleep(True)) == 20
    assert (rig.bytes("08 0C 0D"), seen(rig)) == ("0C 7E 22", {UP})


def test_a_wake_that_was_cut_short_still_gets_its_wait():
    rig = asleep()
    next(iter(rig.bias.sleep(False)))
    assert rig.start().run(rig.bias.sleep(False)) == 20


def test_a_brown_out_while_waking_raises_no_rail():
    rig = asleep()
    waits = iter(rig.bias.sleep(False))
    next(waits)
    rig.inject("brown_out")
    rig.wait(20).run(waits)
    assert (rig.wait(20).rails, rig.driver.intact()) == ((0, 0), False)


def test_new_voltages_in_sleep_keep_the_short_delay():
    rig = asleep(delay_ms=5, sleep_delay_ms=1, positive_range_v=[5, 5.8])
    rig.run(rig.bias.set_voltages(5.8, -5.5))
    assert (rig.bytes("0D"), seen(rig.wait(100))) == ("68", {(5.8, -5.5)})


@pytest.mark.parametrize("keys", [{}, {"delay_ms": 5}], ids=["periodic", "steady"])
def test_power_saving_gives_the_battery_even_above_the_set_voltage(keys):
    keys = keys | {"positive_v": 4, "negative_v": -4, "power_saving": "asleep"}
    rig = asleep(**keys)
    rig.inject("battery_v", value=4.35)
    assert rig.wait(200).rails == (4.35, -4.35)
    rig.run(rig.bias.sleep(False))
    assert rig.rails == (4, -4)
    (warning,) = parse_board(pmic(bias=keys)).warnings
    assert "power_saving" in warning and "above the 4 V" in warning


def test_pin_control_with_no_pins_in_the_board_file_is_not_on():
    rig = Pmic(pmic(BY_PINS, bias={"control": "pins"})).start().poke("0C=7E")
    rig.restart(pmic(bias={}))
    assert rig.bias.found() == OFF
    rig.start()
    assert rig.writes()[:3] == ["enable=1", "0C=36", "09=0A"]
    assert (rig.bytes("09"), seen(rig), rig.bias.found()) == ("0A", {(0, 0)}, OFF)


@pytest.mark.parametrize("delay_ms", [0, 1, 3, 5])
def test_rails_that_unknown_pins_held_up_go_down_in_order(delay_ms):
    rig = powered(BY_PINS, control="pins", delay_ms=0, negative_discharge=False)
    rig.restart(pmic(bias={"delay_ms": delay_ms}))
    assert rig.start().rails == (0, 0)
    assert rig.switch(ON).rails == UP


@pytest.mark.parametrize(("before", "after"), [("pins", "i2c"), ("i2c", "pins")])
def test_live_rails_change_hands_without_a_dip(before, after):
    rig = powered(BY_PINS, control=before)
    rig.restart(pmic(BY_PINS, bias={"control": after}))
    assert (rig.start().bytes("09"), seen(rig)) == ("2A" if after == "pins" else "0A", {UP})
    assert rig.switch(OFF).rails == (0, 0)


@pytest.mark.parametrize("found", ["pins", "i2c"])
@pytest.mark.parametrize("control", ["pins", "i2c"])
def test_a_driver_that_was_never_started_takes_a_lone_rail_down(found, control):
    keys = {"control": found, "positive_discharge": False, "positive_when_off": "float"}
    rig = Pmic(pmic(BY_PINS, bias=keys)).start()
    rig.run(rig.bias.switch(Rails(True, False)))
    rig.restart(pmic(BY_PINS, bias={"control": control}))
    assert rig.bias.found() == (True, False)
    rig.run(rig.bias.switch(OFF))
    assert (rig.rails, rig.bias.found()) == ((0, 0), OFF)


@pytest.mark.parametrize("reading", [None, "needs_all_pins"])
def test_needs_pins_works_under_either_reading(reading):
    rig = Pmic(pmic(BY_PINS, bias={"control": "pins", "needs_pins": True, "delay_ms": 5}))
    if reading:
        rig.inject(reading)
    assert rig.start().switch(ON).rails == UP
    assert rig.switch(OFF).rails == (0, 0)


def test_the_boost_gets_2_ms_to_start_and_each_rail_20_ms_to_discharge():
    rig = Pmic(pmic(bias={"delay_ms": 5})).start()
    assert rig.run(rig.bias.switch(ON)) >= 2 + 5.5 / 5.6 + 5 + 5.5 / 4.9
    assert rig.run(rig.bias.switch(OFF)) == 20 + 5 + 20


def test_a_live_boost_rises_first_and_falls_last_with_time_to_settle():
    rig = powered(positive_range_v=[5, 5.8], negative_range_v=[-5.8, -5])
    steps = [(rig.writes(), ms) for ms in rig.bias.set_voltages(5.8, -5.8)]
    steps += [(rig.writes(), ms) for ms in rig.bias.set_voltages(5, -5)]
    assert steps == [(["0D=68"], 2), (["0E=64", "0F=A4"], 20), (["0E=54", "0F=94"], 20)]
    assert rig.writes() == ["0D=58"]


def test_a_start_waits_as_long_for_live_rails_that_get_new_voltages():
    rig = powered()
    rig.restart(pmic(bias={"positive_v": 5.8, "negative_v": -5.8}))
    began = rig.clock.now()
    assert rig.start().rails == (5.8, -5.8)
    assert rig.clock.now() - began >= 0.022
