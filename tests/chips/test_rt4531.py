"""The RT4531's driver on its twin."""

import os
import random
import termios

import pytest

from bld.config import parse_board
from bld.hardware.clock import Clock, SteppedClock
from bld.hardware.linux import LinuxBackend
from bld.plugin import HardwareError, Ports
from tests.chips.rig import EN, UART, Rig, board, pwm, refusal

WIRED = EN + pwm(25_000)
DETECTION = "2400: 00 FF"
ADDRESS = "115200: 08 0F EF EF"
# 2F2600: ramps of 8 µs, and code 512.
HALF = f"{ADDRESS} 08 0F E8 0F 08 08 08 08 FF"
DARK = f"{ADDRESS} 08 08 08 08 08 08 08 08 FF"
GATES = ['pins = { pwm = "GATE" }\n', pwm(25_000)]
STEPS_US = [4, 8, 16, 64, 256, 1024, 2048, 4096]


def keypad(wiring=WIRED, **keys):
    return board("rt4531", wiring, **{"iset_ohms": 63_400, **keys})


def one_wire(wiring=UART, **keys):
    return keypad(wiring, dimming="one-wire", **keys)


def test_pwm_is_set_before_en_rises_whoever_left_the_channel_at_full():
    rig = Rig(keypad())
    rig.ports.pwm(rig.config.settings.pwm).set(40_000)
    rig.take()
    assert rig.start(10_000) == 0
    assert rig.ma() == rig.twin["peak_backlight_ma"] == pytest.approx(5)
    rig.light.set(20_000, 0)
    rig.light.set(0, 0)
    assert rig.take() == ["duty=10000", "enable=1", "duty=20000", "enable=0", "duty=0"]
    assert rig.ma(after_ms=0) == 0


def test_quick_changes_under_pwm_never_select_one_wire_mode():
    rig = Rig(keypad()).started(0)
    for code in (10_000, 0, 10_000):
        rig.light.set(code, 0)
        rig.clock.sleep(420e-6)
    assert rig.ma() == pytest.approx(5)


def test_a_chip_lit_by_pwm_is_adopted_untouched():
    rig = Rig(keypad()).started(10_000)
    rig.restart()
    assert rig.start(10_000) == 0.25
    assert (rig.take(), rig.currents) == (["enable=1"], [5])


def test_the_uart_sends_detection_once_and_then_13_bytes_a_step():
    rig = Rig(one_wire(ramp_up_us=8, ramp_down_us=8)).started(0)
    rig.light.set(512, None)
    assert rig.ma() == pytest.approx(10)
    rig.light.set(0b11_10_01_00_11, 0)
    assert rig.take() == [DETECTION, HALF, f"{ADDRESS} 08 08 08 EF 0F E8 08 EF FF"]
    assert rig.ma() == pytest.approx(20 * 915 / 1024)


@pytest.mark.parametrize("wiring", [UART, EN, UART + pwm(25_000), EN + pwm(25_000)])
@pytest.mark.parametrize("pause_ms", [0, 1, 100])
def test_every_way_out_of_the_dark_repeats_detection(wiring, pause_ms):
    rig = Rig(one_wire(wiring)).started(256)
    rig.light.set(0, 0)
    assert rig.ma(after_ms=pause_ms) == 0
    rig.light.set(256, 0)
    assert rig.ma() == pytest.approx(5)
    rig.restart()
    rig.start(256)
    assert rig.ma() == rig.twin["peak_backlight_ma"] == pytest.approx(5)


@pytest.mark.parametrize(
    ("wiring", "high", "low"),
    [(pwm(25_000), "duty=40000", "duty=0"), ('pins = { pwm = "GATE" }\n', "pwm=1", "pwm=0")],
)
def test_the_pwm_pin_is_high_only_while_lit(wiring, high, low):
    rig = Rig(one_wire(UART + wiring))
    rig.start(512)
    rig.light.set(0, 0)
    frame = f"{ADDRESS} 08 08 08 0F 08 08 08 08 FF"
    assert rig.take() == ["2400: 00 00 FF", high, frame, DETECTION, DARK, low]
    assert (rig.ma(after_ms=0), rig.ma(after_ms=20), rig.twin["mode"]) == (0, 0, "shutdown")


def test_the_ramp_engine_counts_its_time_for_each_code():
    rig = Rig(one_wire(ramp="chip")).started(100)
    assert rig.light.ramp_time(100, 600, 500) == 512
    rig.light.set(600, 512)
    assert rig.ma(after_ms=256) == pytest.approx(20 * 350 / 1024, rel=0.01)
    rig.light.set(100, 0)
    assert rig.ma(after_ms=2) == pytest.approx(20 * 100 / 1024)


def test_a_uart_that_fails_is_left_dark():
    rig = Rig(one_wire()).started(100)
    rig.inject("bus_error", count=1)
    with pytest.raises(HardwareError):
        rig.light.set(200, 0)
    assert rig.take() == [DETECTION, DARK]
    assert rig.ma() == 0


def frame_of(words):
    pairs = {"08": "00", "E8": "01", "0F": "10", "EF": "11"}
    return int("".join(pairs[byte] for byte in words.split()[1:-1]), 2)


@pytest.mark.parametrize(("bits", "us"), list(enumerate(STEPS_US)))
def test_every_ramp_time_reaches_its_bits_and_takes_that_long(bits, us):
    for key, shift, start, end in (("ramp_up_us", 13, 1, 1001), ("ramp_down_us", 10, 1001, 1)):
        rig = Rig(one_wire(**{key: us})).started(start)
        rig.light.set(end, None)
        assert frame_of(*rig.take()) == 0x2F0000 | bits << shift | end
        assert rig.ma(after_ms=us / 2) == pytest.approx(20 * 501 / 1024, rel=0.05)


@pytest.mark.parametrize("wiring", [WIRED, UART])
def test_the_light_has_come_down_after_its_lag(wiring):
    rig = Rig(one_wire() if wiring == UART else keypad())
    scale = rig.started(rig.light.scale.max_code).light.scale
    rig.light.set(scale.min_code, 0)
    assert rig.ma(after_ms=rig.light.lag_ms) == pytest.approx(20 / 1024, rel=0.03)


def test_with_en_tied_high_dark_is_the_shutdown_after_20_ms():
    rig = Rig(keypad(pwm(25_000))).started(40_000)
    began = rig.clock.now()
    rig.light.set(0, 0)
    assert rig.ma(after_ms=0) == 0
    rig.power_down()
    assert rig.clock.now() - began == pytest.approx(0.020)


def test_one_wire_reaches_a_real_terminal():
    ours, theirs = os.openpty()
    text = one_wire(f'uart = "{os.ttyname(theirs)}"\n', ramp_up_us=8, ramp_down_us=8)
    config, backend = parse_board(text).devices["light"], LinuxBackend()
    light = config.plugin.driver(config.settings, Ports("light", backend, Clock())).backlight
    dark = "00 FF 08 0F EF EF 08 08 08 08 08 08 08 08 FF"
    wanted = bytes.fromhex(f"{dark} 00 FF 08 0F EF EF 08 0F E8 0F 08 08 08 08 FF")
    try:
        light.configure(0)
        light.set(0, 0)
        light.set(512, None)
        os.write(theirs, b"!")
        received = b""
        while not received.endswith(b"!"):
            received += os.read(ours, 100)
        *_, modes, _, _, speed, _ = termios.tcgetattr(theirs)
    finally:
        backend.close("light")
        os.close(ours)
        os.close(theirs)
    assert received == wanted + b"!"
    assert speed == termios.B115200
    assert modes & (termios.CSIZE | termios.PARENB | termios.CSTOPB) == termios.CS8


class JitteryClock(SteppedClock):
    """Time passes whenever it is read, as when a thread is preempted between any two lines."""

    def __init__(self):
        super().__init__()
        self.stalls_us = iter(())

    def now(self):
        self.sleep((1 + next(self.stalls_us, 0)) / 1e6)
        return super().now()


def gpio_rig(code):
    rig = Rig(one_wire(EN), JitteryClock())
    rig.ports = Ports("light", rig.sim, rig.clock)  # Untraced, to be quick.
    rig.driver = rig.config.plugin.driver(rig.config.settings, rig.ports)
    rig.light = rig.driver.backlight
    return rig.started(code)


def calm(rig):
    rig.clock.stalls_us = iter(())
    rig.clock.sleep(0.1)
    return rig.twin


def test_a_gpio_frame_is_50_edges():
    rig = Rig(one_wire(EN)).started(1)
    rig.light.set(1023, 0)
    assert rig.take() == ["enable=0", "enable=1"] * 25
    assert rig.ma() == pytest.approx(20 * 1023 / 1024)


@pytest.mark.parametrize("stall_us", [150, 400, 4000])
@pytest.mark.parametrize("was", [0, 85], ids=["from dark", "lit"])
@pytest.mark.parametrize("keeps", [False, True], ids=["drops a broken frame", "keeps it"])
def test_a_stall_at_any_moment_costs_a_repeat_and_never_a_wrong_code(stall_us, was, keeps):
    rig = gpio_rig(0)
    rig.inject("keeps_broken_frame", active=keeps)
    for moment in (*range(30), *range(164, 200)):  # Detection, the first bits and the last.
        rig.light.set(was, 0)
        calm(rig)
        rig.inject("reset_peaks")
        rig.clock.stalls_us = iter([0] * moment + [stall_us])
        rig.light.set(170, 0)
        twin = calm(rig)
        assert (twin["mode"], twin["backlight_ma"]) == ("one-wire", 20 * 170 / 1024), moment
        assert twin["peak_backlight_ma"] == twin["backlight_ma"], moment


def test_under_heavy_jitter_the_light_is_right_or_dark_with_an_error():
    chance, outcomes = random.Random(4531), set()
    rig = gpio_rig(0)
    for _ in range(40):
        code = chance.randrange(1, 256)
        rig.clock.stalls_us = iter(lambda: (chance.random() < 0.02) * chance.uniform(0, 3000), None)
        try:
            rig.light.set(code, 0)
        except HardwareError as error:
            assert "UART" in str(error)
            code = 0
        twin = calm(rig)
        assert twin["backlight_ma"] == 20 * code / 1024
        assert twin["peak_backlight_ma"] < 5
        outcomes.add(twin["mode"])
    assert outcomes == {"one-wire", "shutdown"}


def test_a_line_too_slow_for_detection_is_never_left_high():
    rig = gpio_rig(0)
    rig.clock.stalls_us = iter(lambda: 60, None)
    with pytest.raises(HardwareError, match="failed 16 times"):
        rig.light.set(10, 0)
    twin = calm(rig)
    assert (twin["mode"], twin["peak_backlight_ma"], twin["violations"]) == ("shutdown", 0, [])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (keypad(EN), "pwm: PWM dimming needs it"),
        (keypad(pwm(19_999)), "20000 to 100000"),
        (keypad(pwm(100_001)), "20000 to 100000"),
        (keypad(UART + pwm(25_000)), 'uart: is for dimming = "one-wire"'),
        (keypad(iset_ohms=51_000), "63400 to"),
        (keypad(ramp_up_us=64), "fixed under PWM"),
        (keypad(ramp="chip"), "no ramp engine"),
        (keypad('pins = { pwm = "GATE" }\n' + pwm(25_000)), "keep one of the two"),
        (keypad(repeat_pattern=True), 'is for dimming = "one-wire"'),
        (one_wire(EN + pwm(25_000), pwm_to_enable_ms=5), "needs dimming by a `pwm` channel"),
        (one_wire(""), "needs EN on a UART"),
        (one_wire(UART + EN), "keep one of the two"),
    ],
)
def test_what_the_chip_cannot_do_is_refused(text, words):
    assert words in refusal(text)
