"""The RT4832A twin's rails."""

import itertools

import pytest
from pytest import approx

from tests.twins.boards import pmic

X = (0, 1)
VOLTAGES = "0E=5E 0F=9E"  # 5.5 V at 5.6 mV/µs, and -5.5 V at 4.9 mV/µs.
RISE_MS, NEGATIVE_RISE_MS = 5.5 / 5.6, 5.5 / 4.9
ON, POSITIVE, NEGATIVE, OFF = "0C=7E", "0C=76", "0C=3E", "0C=36"


def rails(rig):
    return rig["positive_v"], rig["negative_v"]


def panel(order="positive-first", delay_ms=5, boost="22"):
    return pmic(bias={"order": order, "delay_ms": delay_ms}).write(f"0D={boost} {VOLTAGES}")


@pytest.mark.parametrize(
    ("row", "volts"),
    [
        # EN, ENP, ENM, 09[5], 0C[6], 0C[3]
        (([0], X, X, X, X, X), (0, 0)),
        (([1], X, X, [0], [0], [0]), (0, 0)),
        (([1], [0], [0], [1], X, X), (0, 0)),
        (([1], X, X, [0], [1], [0]), (5.5, 0)),
        (([1], X, X, [0], [0], [1]), (0, -5.4)),
        (([1], X, X, [0], [1], [1]), (5.5, -5.4)),
        (([1], [1], [0], [1], X, X), (5.5, 0)),
        (([1], [0], [1], [1], X, X), (0, -5.4)),
        (([1], [1], [1], [1], X, X), (5.5, -5.4)),
    ],
)
def test_table_2(row, volts):
    for enable, enp, enm, by_pins, positive, negative in itertools.product(*row):
        rig = pmic().write(
            f"09={by_pins << 5 | 0x0A:02X} 0C={positive << 6 | negative << 3 | 0x24:02X}"
        )
        assert rails(rig.pins(enp=enp, enm=enm, enable=enable).wait(5)) == volts


@pytest.mark.parametrize("by_pins", [False, True])
@pytest.mark.parametrize(("boost", "delay_ms"), [("62", 1), ("A2", 2), ("E2", 5)])
def test_table_3_with_a_delay(boost, delay_ms, by_pins):
    rig = panel(delay_ms=delay_ms, boost=boost)
    if by_pins:
        assert rails(rig.write(f"09=2A {OFF}").pins(enm=1).wait(50)) == (0, 0)
        rig.pins(enp=1)
    else:
        rig.write(ON)
    assert rails(rig.wait(RISE_MS / 2)) == approx((2.75, 0))
    assert rails(rig.wait(RISE_MS / 2 + delay_ms)) == approx((5.5, 0), abs=1e-3)
    assert rails(rig.wait(NEGATIVE_RISE_MS / 2)) == approx((5.5, -2.75))
    assert rails(rig.wait(1)) == (5.5, -5.5)
    if by_pins:
        assert rails(rig.pins(enp=0).wait(50)) == (5.5, -5.5)
        rig.pins(enm=0)
    else:
        rig.write(OFF)
    assert rails(rig.wait(10)) == approx((5.5, -2.75))
    assert rails(rig.wait(10 + delay_ms)) == approx((5.5, 0), abs=1e-3)
    assert rails(rig.wait(10)) == approx((2.75, 0))
    assert rails(rig.wait(10)) == (0, 0)
    assert rig.pins(enable=0)["violations"] == []


@pytest.mark.parametrize("order", ["positive-first", "negative-first"])
def test_table_3_without_a_delay_moves_both_at_once(order):
    rig = panel(order, delay_ms=0).write(ON)
    assert rails(rig.wait(0.5)) == approx((2.8, -2.45))
    assert rails(rig.wait(5).write(OFF).wait(10)) == approx((2.75, -2.75))
    assert rig["violations"] == []


@pytest.mark.parametrize(
    ("code", "volts"),
    [(0, (0.85, -0.99)), (1, (0.56, -0.62)), (2, (0.46, -0.49)), (3, (0.28, -0.29))],
)
def test_slew_rates(code, volts):
    setting = f"{code << 6 | 30:02X}"
    assert rails(pmic().write(f"0E={setting} 0F={setting} {ON}").wait(0.1)) == approx(volts)


def test_software_may_sequence_the_other_order():
    rig = panel("negative-first").write(NEGATIVE).wait(7).write(ON).wait(5)
    assert rails(rig) == (5.5, -5.5)
    assert rig.write(NEGATIVE).wait(25).write(OFF).wait(20)["violations"] == []


@pytest.mark.parametrize(
    ("steps", "words"),
    [
        ([NEGATIVE], "the negative rail rose first"),
        ([ON], "the panel needs 5 ms"),
        ([POSITIVE, 5.9, ON], "the panel needs 5 ms"),
        ([POSITIVE, 6, ON, 5, NEGATIVE], "the positive rail fell first"),
        ([POSITIVE, 6, ON, 5, POSITIVE, 24.9, OFF], "the panel needs 5 ms"),
        ([POSITIVE, 6, "0D=20"], "lost headroom"),
        ([POSITIVE, 6, "0E=60"], "lost headroom"),
        (["0D=20", POSITIVE], "lost headroom"),
        ([POSITIVE, 6, ON, 5, "09=80"], "a full reset with both rails up"),
    ],
)
def test_what_harms_a_panel(steps, words):
    rig = panel()
    for step in steps:
        rig.write(step) if isinstance(step, str) else rig.wait(step)
    assert rig.violated(words)


def test_the_chip_s_own_order_is_wrong_for_some_panels():
    assert panel("negative-first", boost="E2").write(ON).wait(20).violated("positive rail rose")


def test_dropping_en():
    assert panel(boost="E2").write(ON).wait(20).pins(enable=0).violated("both rails up")
    rig = panel(boost="E2").write(ON).wait(20).write(OFF).wait(44)
    assert rig.pins(enable=0).violated("discharging")
    assert panel().write(POSITIVE).wait(5).pins(enable=0)["violations"] == []


def test_faults_are_no_violation():
    rig = panel(boost="E2").write(ON).wait(20)
    assert rails(rig.inject("positive_short")) == (0, -5.5)
    assert rails(rig.inject("negative_short")) == (0, 0)
    assert rig.inject("brown_out")["violations"] == []
    assert rig["boost_v"] == 0


def test_a_live_change_with_the_boost_first():
    rig = panel(boost="E2").write(ON).wait(20).write("0D=E7 0E=64 0F=A4").wait(1)
    assert (rig["boost_v"], *rails(rig), rig["violations"]) == (5.95, 5.8, -5.8, [])


def test_the_partial_reset_spares_the_rails():
    rig = panel(boost="E2").write(f"{ON} 0A=19").wait(20).write("0A=80").wait(50)
    assert (*rails(rig), rig["backlight_ma"]) == (5.5, -5.5, 0)
    assert (rig.read(0x0A), rig["violations"]) == (0, [])


def test_a_floating_rail_outlasts_a_grounded_one():
    positive_v, negative_v = rails(pmic().write("0C=4C").wait(5).write("0C=04").wait(20))
    assert positive_v > 4
    assert negative_v == 0


def test_power_saving_passes_the_battery_through():
    assert rails(pmic().write("0C=FE").inject("battery_v", value=3.9).wait(5)) == (3.9, -3.9)


def test_power_saving_can_be_above_the_set_voltage():
    rig = pmic().write("0D=04 0E=40 0F=80 0C=FE").inject("battery_v", value=4.4).wait(5)
    assert (*rails(rig), rig["boost_v"]) == (4.4, -4.4, 4.4)


def cycling(settings, **board):
    return panel(**{"delay_ms": 1, "boost": "62"} | board).write(ON).wait(20).write(settings)


@pytest.mark.parametrize(("mode", "period_ms"), [("8C", 50), ("CC", 30)])
def test_periodic_mode_restarts_floating_rails_for_a_whole_night(mode, period_ms):
    rig = cycling(f"0C=48 08={mode}").wait(period_ms - 1)
    assert (rig["rail_restarts"], rig.wait(2)["rail_restarts"]) == (0, 1)
    rig.write("0A=80").wait(period_ms * 1_000_000)
    assert (rig["rail_restarts"], rig["periodic"]) == (1_000_001, True)
    assert (rails(rig), rig["violations"]) == ((5.5, -5.5), [])


def test_periodic_mode_discharges_the_rails_if_they_are_set_so():
    rig = cycling("08=8C").wait(49)
    assert rails(rig) == (0, 0)
    assert rig["violations"] == [
        f"periodic mode grounds the {rail} rail in each period" for rail in ("negative", "positive")
    ]


@pytest.mark.parametrize(
    ("delay", "board", "words"),
    [
        ("22", {"order": "negative-first", "delay_ms": 1}, "the panel needs 1 ms"),
        ("62", {"delay_ms": 5}, "the panel needs 5 ms"),
        ("A2", {"delay_ms": 2}, "ends before the negative rail has started"),
        ("E2", {"delay_ms": 5}, "ends before the negative rail has started"),
    ],
)
def test_periodic_mode_has_only_the_chips_order_and_delay(delay, board, words):
    rig = cycling("0C=48", **board)
    before = len(rig["violations"])
    rig.write(f"0D={delay} 08=8C").wait(500)
    assert any(words in text for text in rig["violations"][before:])


@pytest.mark.parametrize(("wait_ms", "violated"), [(19, True), (20, False)])
def test_the_backlight_waits_20_ms_after_periodic_mode(wait_ms, violated):
    rig = cycling("0C=48 08=8C").wait(70).write("08=0C").wait(wait_ms).write("0A=19")
    assert rig.violated("within 20 ms") == violated


def test_resting_rails_that_are_switched_off_go_down():
    rig = cycling("0C=48 08=8C").wait(20).write(OFF).wait(20)
    assert rails(rig) == (0, 0)


@pytest.mark.parametrize(("reading", "volts"), [(None, 5.5), ("needs_all_pins", 0)])
@pytest.mark.parametrize("low", ["enable", "enm"])
def test_dsv_en_mode_needs_any_of_the_three_pins_or_all(reading, volts, low):
    rig = pmic().write(f"{VOLTAGES} 09=2A 08=2C").pins(enp=1, enm=1).wait(5)
    if reading:
        rig.inject(reading)
    assert rig.pins(**{low: 0}).wait(50)["positive_v"] == volts
