"""Every value of every RT4539A key, against the datasheet's tables."""

import pytest

from tests.chips.rig import EN, I2C, Rig, board, pwm


def codes(register, low_bit, width, key, values, **others):
    """One row for each value of a key: in the order of the codes, or by code."""
    pairs = values.items() if isinstance(values, dict) else enumerate(values)
    mask = (1 << width) - 1 << low_bit
    return [(key, value, others, register, mask, code << low_bit) for code, value in pairs]


KHZ = (400, 500, 600, 700, 800, 900, 1000, 1225, 1335, 1450, 1600)
EVERY_VALUE = [
    *codes("00", 0, 3, "mode", ("pwm", "pwm-26k", "mixed", "mixed-26k", "dc")),
    *codes("00", 3, 1, "mixed_threshold_percent", (12.5, 25)),
    *codes("00", 5, 2, "edge_rate_percent", (25, 50, 100, 200)),
    *codes("00", 7, 1, "spread_spectrum", (False, True)),
    *codes("01", 0, 4, "switching_khz", {0: 300, **dict(enumerate(KHZ, 5))}),
    *codes("01", 4, 1, "current_limit_a", (1.5, 2.5)),
    *codes("03", 0, 3, "resolution_bits", range(8, 13)),
    *codes("03", 5, 2, "headroom_mv", (400, 450, 500, 600)),
    *codes("03", 7, 1, "mapping", ("linear", "exponential")),
    *codes("06", 0, 3, "fade_step_us", (0.5, 1, 2, 4, 8, 16, 32, 64)),
    *codes("06", 3, 3, "slope_ms", (0, 1, 8, 128, 256, 512, 768, 1024)),
    *codes("06", 6, 2, "filter", ("none", "light", "medium", "heavy")),
    *codes("07", 0, 2, "dimming", ("pwm", "i2c", "pwm-x-i2c")),
    *codes("07", 5, 3, "sample_rate_mhz", {0: 0}),
    *(
        row
        for code, hz in enumerate((60, 122, 244, 488, 976, 978), 1)
        for row in codes("07", 5, 3, "sample_rate_mhz", {code: 2**code / 4}, dimming="pwm", hz=hz)
    ),
    *codes("08", 0, 2, "soft_start_step_us", (1, 16, 128, 512)),
    *codes("08", 5, 3, "output_pwm_khz", (26, 13, 6.5, 3.25, 1.625), dimming="pwm"),
    *codes("09", 0, 1, "pfm", (False, True)),
    *codes("0A", 0, 5, "ovp_v", range(10, 40)),
    *codes("0A", 5, 2, "led_ovp_v", (2.1, 2.52, 2.8, 3.5)),
    *codes("0A", 7, 1, "short_protection", (False, True)),
]


def lit(wiring="", hz=1000, **keys):
    """The twin at the highest code."""
    rig = Rig(board("rt4539a", wiring + I2C + EN + pwm(hz), **keys)).started(0)
    rig.light.set(rig.light.scale.max_code, None)
    assert rig.ma(after_ms=2500) > 0
    return rig.twin


@pytest.mark.parametrize(("key", "value", "others", "register", "mask", "bits"), EVERY_VALUE)
def test_every_value_reaches_its_bits(key, value, others, register, mask, bits):
    twin = lit(**{key: value}, **others)
    assert twin["registers"][register] & mask == bits
    assert twin["settings"].get(key, value) == value


@pytest.mark.parametrize(
    ("package", "bits"), [("wl-csp", (2, 4, 8, 16, 32, 64)), ("wqfn", (8, 4, 2, 16, 32, 64))]
)
def test_every_string_reaches_its_bit(package, bits):
    for string, bit in enumerate(bits, 1):
        twin = lit(f'package = "{package}"\n', strings=[string])
        assert (twin["registers"]["0B"], twin["strings"]) == (0x80 | bit, [string])


def test_every_pfm_floor_reaches_its_code():
    for code in range(64):
        khz = round(16_000 / (16_000 / 600 + 8 * code + 7), 2)
        twin = lit(pfm_min_khz=khz)
        assert (twin["registers"]["09"], twin["settings"]["pfm_min_khz"]) == (code << 1, khz)
    assert lit(pfm_min_khz=100)["registers"]["09"] == 15 << 1  # 104.1 kHz; 16 gives 99.0.


def test_every_full_scale_reaches_its_code():
    for code in range(0x2F, 0x100):
        ma = round(35 - 0.12 * (0xFF - code), 2)
        twin = lit(full_scale_ma=ma)
        assert (twin["registers"]["02"], twin["backlight_ma"]) == (code, ma)
