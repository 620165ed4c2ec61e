"""The RT4832A twin's flash."""

import pytest
from pytest import approx

from tests.twins.boards import FLASH, pmic
from tests.twins.rig import WIRED

ARM, FIRE = "09=1A 0A=06", "0A=06"


def camera(**table):
    """A torch of 100 mA, and a flash of 800 mA that times out after 64 ms."""
    return pmic(**table).write("06=37 07=21")


@pytest.fixture(params=[None, "flags_held"])
def rig(request):
    return camera().inject(request.param) if request.param else camera()


@pytest.mark.parametrize(
    ("before", "writes", "after", "ma"),
    [
        # STRB before, the writes, STRB after.
        *((a, f"09={s}A 0A=0{m}", 1 - a, 0) for a in (0, 1) for s in "01" for m in "04"),
        (0, "09=1A 0A=02", 0, 0),
        (0, ARM, 0, 0),
        (0, "09=1A 0A=02", 1, 100),
        (1, "09=1A 0A=02", 1, 100),
        (0, ARM, 1, 800),
        (1, ARM, 1, 0),
        (0, "0A=02", 1, 100),
        (1, "0A=02", 0, 100),
        (0, f"{ARM} 09=0A", 0, 800),
        (1, f"{ARM} 09=0A", 0, 800),
    ],
)
def test_table_6(rig, before, writes, after, ma):
    assert rig.pins(strobe=before).write(writes).pins(strobe=after).wait(63)["flash_ma"] == ma
    is_pulse = ma == 800
    assert rig.wait(1)["flash_ma"] == (0 if is_pulse else ma)
    assert (rig["pulses"], rig.read(0x0B)) == (is_pulse, 0x02 * is_pulse)
    assert rig["violations"] == []


def test_the_shipped_sequence():
    rig = pmic().write("07=2F 06=37 09=0A 0A=1F")
    assert (rig.wait(511)["flash_ma"], rig["flash_channels"]) == (800, 2)
    assert rig.wait(1000)["last_pulse"] == {
        "start": approx(0.010),
        "end": approx(0.522),
        "current": 800,
        "masked": False,
    }
    assert (rig["flash_mas"], rig["peak_flash_ma"]) == approx((409.6, 800))
    assert rig.read(0x0A) == 0x1F


def test_only_the_right_orders_arm_and_disarm_in_the_dark():
    assert camera().write("09=1A 0A=06 0A=00 09=0A")["pulses"] == 0
    assert camera().write("0A=06 09=1A")["pulses"] == 1
    assert camera().write("09=1A 0A=06 09=0A 0A=00")["pulses"] == 1


def test_clearing_the_mode_bit_alone_makes_an_endless_torch():
    assert camera().write(FIRE).wait(100).write("0A=02").wait(1e6)["flash_ma"] == 100


def test_rewriting_0a_fires_again():
    rig = camera().write(FIRE).wait(100).write("0A=07")
    assert (rig["flash_ma"], rig["pulses"]) == (800, 2)
    assert rig.violated("0A rewritten")


def test_other_functions_leave_a_pulse_alone():
    rig = camera().write(FIRE).wait(30).write("04=00 05=10 09=4A 0C=64 08=8C").wait(100)
    assert (rig["pulses"], rig["flash_mas"]) == approx((1, 800 * 0.064))


def test_strb_falling_ends_a_pulse_and_each_rise_fires(rig):
    rig.write(ARM).inject("strobe", duration_ms=10).wait(50)
    assert (rig["flash_mas"], rig.read(0x0B)) == approx((8, 0x02))
    assert rig.inject("strobe")["pulses"] == 2


def test_software_ending_a_pulse_raises_no_flag(rig):
    assert rig.write(FIRE).wait(10).write("0A=00").wait(100).read(0x0B) == 0


def test_the_timeout_flag_under_each_reading():
    def reads(rig):
        rig.write(FIRE).wait(64).write("0A=00")
        return [rig.read(0x0B), rig.read(0x0B), rig.write(FIRE).read(0x0B)]

    assert reads(camera()) == [2, 0, 0]
    assert reads(camera().inject("flags_held")) == [2, 2, 0]
    assert reads(camera().inject("flags_stuck")) == [2, 2, 2]


@pytest.mark.parametrize(("polarity", "control"), [("active-high", "0E"), ("active-low", "06")])
def test_the_modem_cuts_a_pulse_to_the_torch_current(polarity, control):
    rig = camera(flash=FLASH | {"txmask": polarity}).write(f"09={control} {FIRE}")
    assert (rig.wait(10)["flash_ma"], rig.read(0x0B)) == (800, 0)
    assert rig.inject("txmask").wait(10)["flash_ma"] == 100
    assert rig.inject("txmask", active=False)["flash_ma"] == 800
    assert rig.wait(100).read(0x0B) == 0x0A
    assert rig["last_pulse"]["masked"]
    assert rig["flash_mas"] == approx(800 * 0.054 + 100 * 0.010)


@pytest.mark.parametrize(("control", "ma"), [("0E", 100), ("0A", 800), ("06", 800)])
def test_a_high_txmask_line(control, ma):
    rig = camera(pins={"enable": WIRED, "txmask": WIRED}).pins(txmask=1)
    assert rig.write(f"09={control} {FIRE}")["flash_ma"] == ma


@pytest.mark.parametrize(
    ("control", "volts", "ma", "flag"),
    [("0B", 2.85, 0, 0x10), ("09", 2.85, 100, 0x10), ("0B", 2.95, 800, 0), ("0A", 2.6, 800, 0)],
)
def test_the_vin_monitor(rig, control, volts, ma, flag):
    rig.write(f"09={control} {FIRE}").wait(10).inject("battery_v", value=volts)
    assert (rig["flash_ma"], rig.read(0x0B)) == (ma, flag)
    assert rig.inject("battery_v", active=False)["flash_ma"] == ma


def test_the_vin_monitor_s_hysteresis():
    rig = camera().inject("flags_held").write("09=0B")
    flags = [rig.inject("battery_v", value=v).read(0x0B) for v in (3.0, 2.8, 3.0, 3.1)]
    assert flags == [0, 0x10, 0x10, 0]


@pytest.mark.parametrize(
    ("fault", "protection", "ma"),
    [
        ("short_circuit", "0C", 0),
        ("output_short", "0C", 0),
        ("over_temperature", "0C", 0),
        ("over_voltage", "0C", 0),
        ("over_voltage", "04", 800),
        ("over_current", "0C", 800),
    ],
)
def test_faults_in_a_pulse(fault, protection, ma):
    rig = camera().write(f"08={protection} {FIRE}").inject(fault)
    assert (rig["flash_ma"], rig.inject(fault, active=False)["flash_ma"]) == (ma, ma)


def test_the_top_codes_and_one_channel():
    rig = pmic().write("06=FF 0A=42")
    assert (rig["flash_ma"], rig["flash_channels"]) == (375, 1)
    assert rig.write("0A=00 0A=06")["flash_ma"] == 1500


@pytest.mark.parametrize(
    ("writes", "words"),
    [("06=87 0A=02", "max_torch_ma"), ("06=3A 0A=06", "max_flash_ma"), ("07=30 0A=06", "max_dur")],
)
def test_the_board_s_limits(writes, words):
    assert camera().write("06=79 07=2F 0A=02 0A=00 0A=06 0A=00")["violations"] == []
    assert camera().write(writes).violated(words)


def test_a_board_without_a_flash():
    assert camera(flash=None).write(FIRE).violated("has no flash")


def test_en_puts_the_torch_out():
    assert camera().write("0A=02").pins(enable=0).pins(enable=1)["flash_ma"] == 0
