"""The RT4832A loses its registers, is reset on purpose, or is shared with another program."""

import itertools

import pytest

from bld.plugin import HardwareError
from tests.chips.rig import EN
from tests.chips.rt4832a import OFF, ON, STROBED, Pmic, pmic

AS_AFTER_RESET = {
    "bias": {
        "negative_v": -5.4,
        "boost_v": 6,
        "delay_ms": 0,
        "positive_discharge": False,
        "negative_discharge": False,
    },
    "flash": {"max_duration_ms": 512},
    "backlight": {"ramp_ms": 1},
}
BOARDS = [
    *(
        {name: AS_AFTER_RESET[name] for name in names}
        for count in (1, 2, 3)
        for names in itertools.combinations(AS_AFTER_RESET, count)
    ),
    {
        "flash": {
            "max_duration_ms": 512,
            "vin_monitor_v": 2.9,
            "txmask": "active-high",
            "channels": 1,
        }
    },
    AS_AFTER_RESET | {"flash": {"vin_monitor_v": 2.9}},
    {"flash": {"vin_monitor_v": 3.1}},
    {"backlight": {"ovp_v": 29, "mapping": "exponential"}, "flash": {}},
    {"backlight": {"mapping": "exponential"}, "flash": {}},
    {"bias": {"negative_range_v": [-5.6, -5.4]}},
    {"backlight": {}, "bias": {}, "flash": {}},
]


def use_everything(rig):
    if rig.flash:
        rig.flash.prepare(100, 32)
        rig.flash.fire()
        rig.flash.off()
    if rig.light:
        for code in (700, 0, 300):
            rig.show(code)
    if rig.bias:
        for negative_v in rig.bias.settings.negative_range_v or ():
            rig.run(rig.bias.set_voltages(5.5, negative_v))
        rig.switch(ON)
        rig.run(rig.bias.sleep(True))
        rig.run(rig.bias.sleep(False))
        rig.switch(OFF)


@pytest.mark.parametrize("tables", BOARDS, ids=lambda tables: "+".join(tables))
def test_no_use_of_a_chip_hides_its_reset_and_one_read_shows_it(tables):
    rig = Pmic(pmic(STROBED, **tables)).start()
    use_everything(rig)
    rig.take()
    assert (rig.driver.intact(), len(rig.take())) == (True, 1)
    rig.inject("brown_out", value=0)
    use_everything(rig)
    assert not rig.driver.intact()
    assert rig.start().driver.intact()
    rig.restart()
    rig.start().inject("brown_out", value=0)
    assert not rig.driver.intact()


@pytest.mark.parametrize("tables", BOARDS, ids=lambda tables: "+".join(tables))
def test_a_reset_in_a_pulse_is_seen_after_it(tables):
    rig = Pmic(pmic(STROBED, **{"flash": {}} | tables)).start()
    rig.flash.prepare(100, 32)
    rig.flash.fire()
    rig.inject("brown_out")
    rig.wait(32).flash.off()
    assert not rig.driver.intact()


def test_a_reset_between_the_starts_of_two_functions_is_seen():
    rig = Pmic(pmic(flash={"txmask": "active-high"}, bias={}))
    rig.power_up()
    rig.flash.configure()
    rig.inject("brown_out", value=0)
    rig.bias.configure(5.5, -5.5)
    assert not rig.driver.intact()


def test_a_register_that_was_written_on_request_is_no_reset():
    rig = Pmic(pmic(backlight={}, bias={})).start()
    rig.driver.registers.write(0x0F, b"\x9c")
    assert rig.driver.intact()
    rig.inject("brown_out", value=0)
    assert not rig.driver.intact()


def stuck(rig, flag="short_circuit"):
    rig.inject("flags_stuck")
    rig.inject(flag)
    rig.inject(flag, active=False)
    assert rig.driver.poll() == rig.driver.poll() == {flag}
    rig.take()
    return rig


def test_with_en_tied_high_a_power_down_resets_only_a_chip_with_a_flag():
    rig = Pmic(pmic("", backlight={}, bias={}, flash={})).start()
    rig.take()
    assert (rig.driver.can_reset(), rig.run(rig.driver.power_down()), rig.writes()) == (
        False,
        0,
        [],
    )
    stuck(rig.start(), "negative_short")
    assert rig.driver.can_reset()
    assert (rig.run(rig.driver.power_down()), rig.writes()) == (10, ["09=80"])
    assert (rig.start().driver.poll(), rig.switch(ON).rails) == (set(), (5.5, -5.5))


def test_under_live_rails_the_reset_spares_them():
    rig = stuck(Pmic(pmic(backlight={}, bias={}, flash={})).start(500).switch(ON))
    assert rig.driver.can_reset(but_bias=True)
    assert (rig.run(rig.driver.reset_but_bias()), rig.writes()) == (10, ["0A=80"])
    assert (rig.rails, rig.start(500).driver.poll()) == ((5.5, -5.5), set())
    assert (rig.rails, rig.ma()) == ((5.5, -5.5), pytest.approx(6.1))


@pytest.mark.parametrize("wiring", [EN, ""])
def test_a_reset_keeps_what_another_program_has_set(wiring):
    rig = (
        Pmic(pmic(wiring, flash={})).start().poke("02=68 03=38 04=01 05=23 09=4A 0A=30 0D=62 0C=7E")
    )
    rig.run(stuck(rig).driver.power_down())
    assert rig.start().driver.poll() == set()
    assert (rig.bytes("02 03 04 05 09 0A"), rig.rails) == ("68 38 01 23 4A 30", (5.5, -5.4))


@pytest.mark.parametrize("wiring", [EN, ""])
def test_a_backlight_that_another_program_has_lit_forbids_any_reset(wiring):
    rig = stuck(Pmic(pmic(wiring, flash={})).start().poke("04=01 05=00 0A=19"))
    assert not rig.driver.can_reset() and not rig.driver.can_reset(but_bias=True)
    rig.power_down()
    assert (rig.writes(), rig.ma()) == ([], pytest.approx(256 * 0.0122))


@pytest.mark.parametrize("wiring", [EN, STROBED])
@pytest.mark.parametrize("use", ["torch", "fire", "arm"])
def test_a_flash_leaves_another_programs_bits_as_they_are_now(wiring, use):
    rig = Pmic(pmic(wiring, flash={})).start()
    for control, backlight in ((0x6A, 0x39), (0x0A, 0x10)):
        rig.poke(f"05=00 09={control:02X} 0A={backlight:02X}")
        rig.flash.prepare(100, 32)
        getattr(rig.flash, use)(*[25] * (use == "torch"))
        found = rig.twin["registers"]
        assert (found["09"] & ~0x10, found["0A"] & ~0x06) == (control, backlight)
        rig.flash.off()
        found = rig.twin["registers"]
        assert (found["09"] & ~0x10, found["0A"]) == (control, backlight)


def test_a_staged_pulse_fires_in_one_write_with_the_bits_of_the_last_check():
    rig = Pmic(pmic(flash={})).start()
    rig.flash.prepare(100, 32)
    rig.flash.stage()
    assert rig.poke("05=00 0A=19").driver.intact()
    rig.take()
    rig.flash.fire()
    assert rig.take() == ["0A=1F"]


def test_a_flash_restores_its_own_bits_that_another_program_wrote_over():
    rig = Pmic(pmic(STROBED, flash={"channels": 1, "txmask": "active-high"})).start()
    rig.poke("05=00 09=4A 0A=19").flash.torch(25)
    assert rig.bytes("09 0A") == "5E 5B"


def test_another_chip_at_the_address_is_refused():
    rig = Pmic(pmic(flash={})).start()
    rig.driver.identify()
    rig.driver.registers.i2c = type("Other", (), {"read": lambda *_: b"\x03"})()
    with pytest.raises(HardwareError, match="vendor ID is 3, not 2"):
        rig.driver.identify()
