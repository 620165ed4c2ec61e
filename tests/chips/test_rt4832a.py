"""Every value of every key of the RT4832A, against bytes worked out from its register map."""

import pytest

from bld.plugin import BacklightSettings, BiasSettings, FlashSettings
from bld.plugin.settings import keys
from tests.chips.rig import EN, pwm, refusal
from tests.chips.rt4832a import BY_PINS, OFF, ON, STROBED, Pmic, pmic

REGISTERS = "02 03 04 05 06 07 08 09 0A 0C 0D 0E 0F"
DEFAULTS = "30 01 00 00 30 3F 0C 0A 18 36 62 5E 9E"
RAMPS_MS = (0, 0.5, 0.75, 1, 2, 5, 10, 20, 50, 100, 250, 800, 1000, 2000, 4000, 8000)


def counted(register, first_byte, step, values):
    return {value: f"{register}={first_byte + step * n:02X}" for n, value in enumerate(values)}


def volts(count, sign=1):
    return [sign * (400 + 5 * code) / 100 for code in range(count)]


# For each key: each value, and how the registers then differ from DEFAULTS after a dark start.
BYTES = {
    "backlight.dimming": {"i2c": "", "pwm": "09=4A", "pwm-x-i2c": "09=4A"},
    "backlight.mapping": {"linear": "", "exponential": "02=20"},
    "backlight.resolution_bits": {11: "", 10: "03=00"},
    "backlight.strings": {(1, 2): "", (2, 1): "", (1,): "0A=10", (2,): "0A=08"},
    "backlight.ovp_v": counted("02", 0x10, 0x20, (18, 22, 25, 29, 33, 36)),
    "backlight.ovp_shutdown": {False: "", True: "0A=38"},
    "backlight.switching_khz": {500: "", 1000: "03=81"},
    "backlight.pwm_polarity": {"active-high": "", "active-low": "02=38"},
    "bias.positive_v": counted("0E", 0x40, 1, volts(41)),
    # With both rails as after a reset, the unused VIN monitor's threshold marks the chip as set up.
    "bias.negative_v": counted("0F", 0x80, 1, volts(41, -1)) | {-5.4: "0F=9C 08=09"},
    "bias.boost_v": dict(list(counted("0D", 0x40, 1, volts(44)).items())[3:]),
    "bias.order": {"positive-first": "", "negative-first": "0D=22"},
    "bias.delay_ms": counted("0D", 0x22, 0x40, (0, 1, 2, 5)) | {3: "0D=22", 20: "0D=22"},
    "bias.control": {"i2c": "", "pins": "09=2A"},
    "bias.needs_pins": {False: "09=2A", True: "09=2A 08=2C"},
    "bias.positive_slew_mv_per_us": counted("0E", 0x1E, 0x40, (8.5, 5.6, 4.6, 2.8)),
    "bias.negative_slew_mv_per_us": counted("0F", 0x1E, 0x40, (9.9, 6.2, 4.9, 2.9)),
    "bias.positive_discharge": {True: "", False: "0C=26"},
    "bias.negative_discharge": {True: "", False: "0C=34"},
    "bias.positive_when_off": {"ground": "", "float": "0C=16"},
    "bias.negative_when_off": {"ground": "", "float": "0C=32"},
    "bias.startup": {"closed-loop": "", "open-loop": "0C=37"},
    "bias.periodic_hz": {20: "", 33: "08=4C"},
    "bias.power_saving": {"never": "", "asleep": "", "always": "0C=B6"},
    "flash.trigger": {"i2c": "", "strobe": ""},
    "flash.channels": {2: "", 1: "0A=58"},
    "flash.switching_mhz": {4: "", 2: "07=7F"},
    "flash.current_limit_a": {2.8: "", 1.9: "07=1F"},
    "flash.ovp_shutdown": {True: "", False: "08=04"},
    "flash.vin_monitor_v": {
        limit: f"08={0x08 + code:02X} 09=0B"
        for code, limit in enumerate((2.5, 2.6, 2.7, 2.8, 2.9, 3, 3.1, 3.2))
    },
    "flash.low_battery": {"standby": "", "torch": "09=08"},
    "flash.txmask": {"active-high": "09=0E", "active-low": "09=06"},
    "flash.max_duration_ms": counted("07", 0x20, 1, range(32, 1025, 32)) | {63: "07=20"},
}
# What a key needs besides: wiring, other keys of its table, and the bytes of those.
BESIDES = {
    "bias.positive_v": (EN, {"boost_v": 6.15}, "0D=6B"),
    "bias.negative_v": (EN, {"boost_v": 6.15}, "0D=6B"),
    "bias.boost_v": (EN, {"positive_v": 4, "negative_v": -4}, "0E=40 0F=80"),
    "bias.control": (BY_PINS, {}, ""),
    "bias.needs_pins": (BY_PINS, {"control": "pins"}, ""),
    "flash.trigger": (STROBED, {}, ""),
}
# These act only in use, and have tests of their own here or in the other two files.
IN_USE = {"ramp_ms", "pwm_to_enable_ms", "enable_to_pwm_ms", "periodic", "sleep_delay_ms"}


def whole(wiring=EN, **tables):
    return Pmic(pmic(wiring, **{"backlight": {}, "bias": {}, "flash": {}} | tables)).start()


@pytest.mark.parametrize("name", BYTES)
def test_every_value_of_a_key(name):
    table, key = name.split(".")
    wiring, others, their_bytes = BESIDES.get(name, (EN, {}, ""))
    for value, changes in BYTES[name].items():
        rig = whole(wiring + pwm(1000) * (value == "pwm"), **{table: others | {key: value}})
        rig.run(rig.bias.sleep(False))
        wanted = dict(zip(REGISTERS.split(), DEFAULTS.split(), strict=True))
        wanted |= (change.split("=") for change in f"{their_bytes} {changes}".split())
        assert (value, rig.bytes(REGISTERS)) == (value, " ".join(wanted.values()))
        assert (rig.twin["settings"].get(key, value), rig.twin["violations"]) == (value, [])


@pytest.mark.parametrize(
    ("table", "common"),
    [("backlight", BacklightSettings), ("bias", BiasSettings), ("flash", FlashSettings)],
)
def test_no_key_or_value_is_left_out(table, common):
    others = {key.name for key in keys(common)} | IN_USE | {"masked_ma"}
    for key in keys(type(getattr(whole().config.settings, table))):
        if key.name not in others:
            tried = set(BYTES[f"{table}.{key.name}"])
            # The boost's three lowest steps leave no rail its headroom.
            assert key.name == "strings" or set(key.values or ()) - tried <= {4, 4.05, 4.1}


def test_every_code_of_a_field_with_spare_codes_is_read():
    rig = whole()
    fields = rig.driver.registers.fields
    for name, shift, values in (
        ("ovp_v", 5, [18, 22, 25, 29, 33, 36, 36, 36]),
        ("torch_ma", 4, [*range(25, 376, 25), 375]),
        ("flash_ma", 0, [*range(100, 1501, 100), 1500]),
    ):
        assert [fields[name].decode(code << shift) for code in range(len(values))] == values


def test_every_ramp_time():
    for code, ramp_ms in enumerate(RAMPS_MS):
        rig = Pmic(pmic(backlight={"ramp_ms": ramp_ms})).start(1000)
        rig.show(2000)
        assert rig.bytes("03") == f"{code << 3 | 1:02X}"
        if ramp_ms >= 50:
            assert rig.ma(ramp_ms / 2) == pytest.approx(1500 * 0.0122, rel=0.01)


@pytest.mark.parametrize("bits", [10, 11])
def test_every_bit_of_the_brightness(bits):
    rig = Pmic(pmic(backlight={"resolution_bits": bits})).start()
    for code in (*(1 << bit for bit in range(bits)), 2**bits - 1):
        rig.show(code)
        assert rig.bytes("04 05 0A") == f"{code >> 8:02X} {code & 0xFF:02X} 19"
        assert rig.ma() == pytest.approx(code * {10: 0.0244, 11: 0.0122}[bits])


def test_every_torch_current():
    rig = whole()
    for code, current in enumerate(range(25, 376, 25)):
        rig.flash.torch(current)
        assert (rig.bytes("06 09 0A"), rig.twin["flash_ma"]) == (f"{code:X}0 0A 1B", current)
        rig.flash.off()
        assert (rig.bytes("0A"), rig.twin["flash_ma"]) == ("18", 0)


def test_every_pulse_current_and_timeout():
    rig = whole()
    for code, timeout_ms in enumerate(range(32, 1025, 32)):
        current = 100 * (code % 15 + 1)
        rig.flash.prepare(current, timeout_ms)
        rig.flash.fire()
        assert rig.bytes("06 07 09 0A") == f"3{code % 15:X} {0x20 + code:02X} 0A 1F"
        assert rig.wait(timeout_ms - 1).twin["flash_ma"] == current
        assert rig.wait(2).twin["flash_ma"] == 0
        rig.flash.off()


def test_every_masked_current():
    for code, masked_ma in enumerate(range(25, 376, 25)):
        rig = Pmic(pmic(flash={"masked_ma": masked_ma, "txmask": "active-low"})).start()
        rig.flash.prepare(800, 512)
        rig.flash.fire()
        rig.inject("txmask")
        assert (rig.bytes("06"), rig.twin["flash_ma"]) == (f"{code:X}7", masked_ma)


def test_arming_sets_strobe_enable_first_and_clears_it_last():
    rig = whole()
    rig.flash.prepare(800, 512)
    rig.take()
    rig.flash.arm()
    rig.flash.off()
    assert (rig.writes(), rig.twin["pulses"]) == (["09=1A", "0A=1F", "0A=18", "09=0A"], 0)


def test_each_rail_has_its_enable_bit():
    rig = whole(bias={"order": "negative-first"})
    rig.take()
    assert rig.switch(ON).rails == (5.5, -5.5)
    assert rig.switch(OFF).rails == (0, 0)
    assert rig.writes() == ["0C=3E", "0C=7E", "0C=3E", "0C=36"]


FLAGS = {
    "0B": "over_temperature timeout short_circuit txmask_event input_voltage output_short"
    " over_voltage backlight_over_voltage",
    "10": "backlight_over_current over_current negative_over_current positive_over_current"
    " boost_over_current negative_short positive_short",
}


def test_every_flag():
    rig = whole()
    for register, names in FLAGS.items():
        for bit, name in enumerate(names.split()):
            rig.inject(name)
            rig.inject(name, active=False)
            assert (rig.bytes(register), rig.driver.poll()) == (f"{1 << bit:02X}", {name})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (pmic(backlight={"strings": [1, 1]}), "[1], [2] or [1, 2]"),
        (pmic(backlight={"dimming": "pwm"}), "needs pwm"),
        (pmic(EN + pwm(399), backlight={"dimming": "pwm"}), "400 to 20000"),
        (pmic(backlight={"pwm_to_enable_ms": 5}), "`pwm` channel"),
        (pmic(bias={"boost_v": 5.6}), "at least 5.65"),
        (pmic(bias={"control": "pins"}), "pins.enp"),
        (pmic(bias={"needs_pins": True}), 'control = "pins"'),
        (pmic(flash={"trigger": "strobe"}), "pins.strobe"),
    ],
)
def test_what_the_chip_cannot_do_is_refused(text, words):
    assert words in refusal(text)
