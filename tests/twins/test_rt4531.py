"""The RT4531 twin."""

import pytest
from pytest import approx

from bld_rt4531.twin import Rt4531Twin
from tests.twins.rig import WIRED, Rig

DETECTION = [350, 450]
HALF = 0x2F2600
HALF_BY_UART = bytes.fromhex("08 0f ef ef 08 0f e8 0f 08 08 08 08 ff")


def keypad(dimming="one-wire", folder=None, limit=None, **wiring):
    board = {"iset_ohms": 63_400, "dimming": dimming, "max_current_ma": limit}
    return Rig(Rt4531Twin, {"backlight": board, **(wiring or {"pins": {"enable": WIRED}})}, folder)


def by_pwm(**options):
    return keypad("pwm", pins={"enable": WIRED}, pwm=WIRED, **options)


def toggle(rig, phases_us):
    """Flip EN at the start of each phase, and at the end of the last."""
    line = rig.line("enable")
    for phase in [*phases_us, 0]:
        line.set(not line.get())
        rig.wait(phase / 1000)
    return rig


def send(rig, word, short=20, long=100, end=20):
    bits = [(short, long) if bit == "1" else (long, short) for bit in f"{word:024b}"]
    return toggle(rig.wait(1), [*(phase for bit in bits for phase in bit), end])


def detected(**options):
    return toggle(keypad(**options), DETECTION)


def test_pwm_ramps_at_64_us_a_step():
    rig = by_pwm().pwm(0.25, 25_000).pins(enable=1).wait(50)
    assert (rig["mode"], rig["backlight_ma"]) == ("pwm", approx(5))
    assert rig.pwm(0.75, 25_000).wait(256 * 0.064)["backlight_ma"] == approx(10)
    assert (rig.pins(enable=0)["backlight_ma"], rig["violations"]) == (0, [])
    assert rig["peak_backlight_ma"] == approx(10)


def test_both_ways_to_shut_down():
    rig = by_pwm().pwm(1, 25_000).pins(enable=1).wait(100)
    assert rig.pins(enable=0).wait(2.4)["powered"]
    assert not rig.wait(0.1)["powered"]
    assert rig.pins(enable=1).wait(100).pwm(0, 25_000).wait(19.9)["powered"]
    assert (rig.wait(0.1)["powered"], rig["backlight_ma"]) == (False, 0)


def test_what_is_forbidden_in_pwm_mode():
    assert by_pwm().pwm(0.5, 20_000).pwm(0.5, 100_000).pwm(0.5, 19_000).violated("19000 Hz")
    assert by_pwm(limit=10).pwm(0.6, 25_000).pins(enable=1).wait(2).violated("limit")
    assert toggle(by_pwm().pwm(0.5, 25_000), DETECTION).violated("selected one-wire")


@pytest.mark.parametrize(("short", "long"), [(20, 100), (2, 4), (180, 360)])
def test_a_frame_sets_the_code_with_no_blip(short, long):
    rig = send(detected(), HALF, short, long).wait(5)
    assert (rig["backlight_ma"], rig["peak_backlight_ma"]) == approx((10, 10))
    assert rig["violations"] == []


def test_ramps_are_per_step_and_differ_up_and_down():
    rig = send(detected(), 0x2F << 16 | 5 << 13 | 4 << 10 | 512)
    assert rig.wait(256 * 1.024)["backlight_ma"] == approx(5)
    send(rig.wait(300), 0x2F << 16 | 5 << 13 | 4 << 10)
    assert rig.wait(128 * 0.256)["backlight_ma"] == approx(7.5)


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        ((HALF, 1, 100), "tolerance"),
        ((HALF, 60, 100), "tolerance"),
        ((HALF, 20, 100, 2), "tolerance"),
        ((0x2E2600,), "address 2E"),
    ],
)
def test_a_bad_frame_is_dropped_and_the_next_one_works(frame, words):
    rig = send(detected(), *frame).wait(5)
    assert rig["backlight_ma"] == 0
    assert rig.violated(words)
    assert send(rig, HALF).wait(5)["backlight_ma"] == approx(10)


@pytest.mark.parametrize("phases", [[20, 400, 20], [400, 20, 20]])
def test_a_phase_over_360_us(phases):
    assert toggle(detected().wait(1), phases).violated("tolerance")


@pytest.mark.parametrize("phases", [[], [290, 450], [350, 390], [500, 510], [1100, 450]])
def test_a_missed_detection_gives_full_brightness(phases):
    rig = toggle(keypad(), phases).wait(100)
    assert (rig["mode"], rig["backlight_ma"]) == ("pwm", approx(20))
    assert rig.violated("missed one-wire detection")


def test_an_aborted_detection_is_legal_and_dark():
    rig = toggle(toggle(keypad(), [600]).wait(2.5), DETECTION).wait(10)
    assert (rig["mode"], rig["peak_backlight_ma"], rig["violations"]) == ("one-wire", 0, [])


def test_shutdown_resets_the_code():
    rig = send(detected(), HALF).wait(5).pins(enable=0).wait(2.5)
    assert toggle(rig, DETECTION).wait(5)["backlight_ma"] == 0


def test_a_brown_out_loses_the_mode_through_nobody_s_fault():
    rig = send(detected(limit=12), HALF).inject("brown_out").wait(100)
    assert (rig["backlight_ma"], rig["violations"]) == (approx(20), [])


def test_the_pwm_pin_must_stay_high_in_one_wire_mode():
    assert detected().inject("pwm_pin", value=0.5).violated("must stay high")


def test_a_chip_may_keep_a_broken_frame():
    for keeps, ma in ((False, 10), (True, 0)):
        rig = toggle(detected().inject("keeps_broken_frame", active=keeps).wait(1), [20, 100, 20])
        assert send(rig, HALF).wait(5)["backlight_ma"] == approx(ma)


def test_a_line_on_the_pwm_pin_starts_the_chip():
    rig = keypad(pins={"enable": WIRED, "pwm": WIRED}).pins(enable=1).wait(100)
    assert (rig["backlight_ma"], rig.pins(pwm=1).wait(100)["backlight_ma"]) == approx((0, 20))


def test_a_break_may_do_nothing_and_ends_with_its_process(tmp_path):
    rig = keypad(folder=tmp_path, uart={"path": ""}).inject("no_break")
    rig.uart.write(b"\x00\xff", 2400)
    rig.uart.write(HALF_BY_UART, 115_200)
    rig.uart.hold_low()
    assert rig.wait(5)["backlight_ma"] == approx(10)
    rig.inject("no_break", active=False).uart.hold_low()
    assert rig.wait(5)["backlight_ma"] == 0
    assert keypad(folder=tmp_path, uart={"path": ""})["backlight_ma"] == approx(20)


def test_a_uart_detects_sends_and_shuts_down(tmp_path):
    rig = keypad(folder=tmp_path, uart={"path": ""})
    for _ in range(2):
        start = rig.clock.now()
        rig.uart.write(b"\x00\xff", 2400)
        rig.uart.write(HALF_BY_UART, 115_200)
        assert rig.clock.now() - start == approx(21 / 2400 + 130 / 115_200)
        assert rig.wait(5)["backlight_ma"] == approx(10)
        assert keypad(folder=tmp_path, uart={"path": ""})["backlight_ma"] == approx(10)
        rig.uart.hold_low()
        assert (rig["backlight_ma"], rig.wait(3)["powered"]) == (0, False)
    assert rig["violations"] == []
