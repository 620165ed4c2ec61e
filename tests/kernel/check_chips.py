"""What the service does to the five chips, as the kernel saw it. Numbers are the datasheets'."""

from pathlib import Path

import pytest

from bld.errors import BldError
from tests.kernel.machine import (
    BUNDLED,
    BY_I2C,
    COVER,
    COVER_ABSENT,
    ERROR,
    KEYPAD_NS,
    MONITOR_NS,
    PMIC,
    TABLET,
    edited,
    kernel_driver_at,
    register,
    run,
    until,
)
from tests.kernel.tracing import Duty, Note, Pin, Write, writing

POSITIVE, NEGATIVE = 0x40, 0x08
RAILS = POSITIVE | NEGATIVE
STROBE_ENABLE = 0x10
FLASH_BITS, PULSE, TORCH = 0x06, 0x06, 0x02
PANEL = """
[panels.main]
on = [
    { line = "VDDI" },
    { bias = "pmic" },
    { line = { line = "RESET", active_low = true }, value = false },
    { backlight = "pmic", level = 0.5 },
]
"""
ONE_WIRE = """
version = 1
[devices.keys]
chip = "rt4531"
uart = "/dev/ttyS1"
pins = { pwm = "EN3" }
backlight = { dimming = "one-wire", iset_ohms = 63400 }
"""


def rails(events):
    """The rails' enable bits after each write that changed them, from both off."""
    states = [0]
    for value in events.writes(PMIC, 0x0C):
        if value & RAILS != states[-1]:
            states.append(value & RAILS)
    return states[1:]


def test_five_backlights_come_up_at_their_level_with_no_blip(service, kernel):
    service.use()
    service.call("backlight.set", device="all", level=0)
    until(lambda: not any(d["powered"] for d in service.call("status")["devices"].values()))
    kernel.clear()
    service.call("backlight.set", device="all", level=0.5)
    events = kernel.events()

    # Level 0.5 is 18.42 % of 20 mA: 302 steps of 12.2 µA, 754 of 4095 and 47 of 255.
    for enable, address, code, lighting in (
        ("EN0", PMIC, {0x04: 302 >> 8, 0x05: 302 & 0xFF}, writing(PMIC, 0x0A, 0x19, 0x19)),
        ("EN1", TABLET, {0x04: 754 >> 8, 0x05: 754 & 0xFF}, writing(TABLET, 0x0B, 0xFE, 0xFE)),
        ("EN2", COVER, {0x04: 47}, writing(COVER, 0x02, 0x47, 0x07)),
    ):
        _, lit = events.in_order(Pin(enable, 1), lighting)
        assert {at: register(address, at) for at in code} == code
        assert not any(events.after(lit).writes(address, at) for at in code)
    events.in_order(Duty(KEYPAD_NS, 7367), Pin("EN3", 1))
    events.in_order(Duty(MONITOR_NS, 184_187), Pin("EN4", 1))
    assert (max(events.duties(KEYPAD_NS)), max(events.duties(MONITOR_NS))) == (7367, 184_187)


def test_a_fade_rises_in_steps_to_the_exact_code(service, kernel):
    service.use()
    service.call("backlight.set", device="all", level=0.5)
    kernel.clear()
    service.call("backlight.set", device="all", level=1, fade_ms=3000, wait=True)
    events = kernel.events()
    for steps, last in (
        (events.writes(COVER, 0x04), 255),
        (events.duties(KEYPAD_NS), KEYPAD_NS),
        (events.duties(MONITOR_NS), MONITOR_NS),
    ):
        assert len(steps) > 2
        assert steps == sorted(set(steps))
        assert steps[-1] == last


def test_the_bias_gets_its_voltages_and_its_delay_before_the_rails(service, kernel):
    service.use()
    service.call("bias.off")
    service.call("backlight.set", device="pmic", level=0)
    until(lambda: not service.device("pmic")["powered"])
    for at in (0x0D, 0x0E, 0x0F):
        run("i2cset", "-y", "0", str(PMIC), str(at), "0")
    kernel.clear()
    service.call("bias.on")
    service.call("bias.off")
    until(lambda: not service.device("pmic")["powered"])
    events = kernel.events()

    _, on, off, down = events.in_order(
        Pin("EN0", 1), writing(PMIC, 0x0C, RAILS, RAILS), writing(PMIC, 0x0C, RAILS), Pin("EN0", 0)
    )
    before = events.before(on)
    assert before.writes(PMIC, 0x0D)[-1] == 0xC0 | 34  # 5 ms; 5.7 V
    assert [before.writes(PMIC, at)[-1] & 0x3F for at in (0x0E, 0x0F)] == [30, 30]  # ±5.5 V
    assert rails(events) == [RAILS, 0]
    assert off.value & 0x12 == 0x12  # Both discharge.
    assert down.t - off.t >= 0.020


def test_a_panel_goes_up_in_order_and_down_in_reverse(service, kernel):
    service.use(edited(BUNDLED, "delay_ms = 5", "delay_ms = 30") + PANEL)
    service.call("panel.off")
    kernel.clear()
    service.call("panel.on")
    service.call("panel.off")
    events = kernel.events()

    _, positive, both, *_ = events.in_order(
        Pin("VDDI", 1),
        writing(PMIC, 0x0C, RAILS, POSITIVE),
        writing(PMIC, 0x0C, RAILS, RAILS),
        Pin("RESET", 1),
        writing(PMIC, 0x0A, 1, 1),
        writing(PMIC, 0x0A, 1, 0),
        Pin("RESET", 0),
        writing(PMIC, 0x0C, RAILS, POSITIVE),
        writing(PMIC, 0x0C, RAILS, 0),
        Pin("VDDI", 0),
    )
    assert rails(events) == [POSITIVE, RAILS, POSITIVE, 0]
    assert both.t - positive.t >= 0.030


def fire(service, kernel):
    service.await_flash()
    kernel.clear()
    assert service.call("flash.fire", current_ma=800, duration_ms=100)["outcome"] == "fired"
    events = kernel.events()
    (enabled,) = filter(writing(PMIC, 0x0A, 0x02, 0x02), events)
    assert enabled.value & FLASH_BITS == PULSE
    assert events.before(enabled).writes(PMIC, 0x07)[-1] & 0x1F == 3  # 128 ms
    assert events.before(enabled).writes(PMIC, 0x06)[-1] & 0x0F == 7  # 800 mA
    assert register(PMIC, 0x0A) & FLASH_BITS == 0
    return events, enabled


def test_a_flash_by_the_strobe_line(service, kernel):
    service.use()
    events, enabled = fire(service, kernel)
    events.in_order(
        writing(PMIC, 0x09, STROBE_ENABLE, STROBE_ENABLE),
        enabled,
        Pin("STRB", 1),
        Pin("STRB", 0),
        writing(PMIC, 0x0A, FLASH_BITS, 0),
    )
    assert events.levels("STRB").count(1) == 1
    # Strobe Enable fires as it falls, so it may fall only once Flash Enable is clear.
    (cleared,) = events.after(enabled).in_order(writing(PMIC, 0x0A, FLASH_BITS, 0))
    assert events.after(enabled).before(cleared).writes(PMIC, 0x09) == []


def test_arming_leaves_the_strobe_line_to_the_sensor(service, kernel):
    service.use()
    service.await_flash()
    kernel.clear()
    service.call("flash.arm", current_ma=100, duration_ms=32, lease_ms=20_000)
    events = kernel.events()
    events.in_order(
        writing(PMIC, 0x09, STROBE_ENABLE, STROBE_ENABLE), writing(PMIC, 0x0A, FLASH_BITS, PULSE)
    )
    assert events.levels("STRB")[-1] is None


def test_txmask_drives_its_line(service, kernel):
    service.use()
    service.call("backlight.set", device="pmic", level=0.5)
    kernel.clear()
    lease = service.call("flash.txmask", active=True, lease_ms=20_000)["lease"]
    service.call("lease.release", lease=lease)
    until(lambda: kernel.events().levels("TXMASK") == [1, 0])


def test_a_flash_by_i2c_alone(service, kernel):
    service.use(BY_I2C)
    events, _ = fire(service, kernel)
    assert 1 not in events.levels("STRB")
    assert not any(value & STROBE_ENABLE for value in events.writes(PMIC, 0x09))
    assert not register(PMIC, 0x09) & STROBE_ENABLE


def test_an_absent_chip_alone_is_offline(service, kernel):
    service.start_anew(COVER_ABSENT)
    with pytest.raises(BldError, match="no chip answers at 0x23 on /dev/i2c-0"):
        service.call("backlight.set", device="cover", level=0.5)
    service.call("backlight.set", device="tablet", code=0x123)
    kernel.events().in_order(Write(TABLET, 0x04, 0x01), Write(TABLET, 0x05, 0x23))
    devices = service.call("status")["devices"]
    assert [name for name, device in devices.items() if not device["online"]] == ["cover"]
    assert "cover" in service.show("StatusText")
    assert service.logged(ERROR, "0x23")


def test_a_chip_comes_back_when_its_kernel_driver_lets_go(service, kernel):
    service.use()
    service.call("backlight.set", device="cover", code=99)
    service.call("backlight.set", device="pmic", level=0.5)
    with kernel_driver_at(COVER):
        until(lambda: not service.device("cover")["online"])
        assert "kernel driver dummy owns 0x22" in service.device("cover")["error"]
    until(lambda: service.device("cover")["online"])
    assert (register(COVER, 0x04), register(COVER, 0x02) & 1) == (99, 1)


def test_one_wire_goes_through_a_real_uart_in_the_sandbox(service, kernel):
    service.use(ONE_WIRE)
    service.call("backlight.set", level=0)
    start = Path("/job/uart").stat().st_size
    kernel.clear()
    service.call("backlight.set", code=512)
    service.call("backlight.set", level=0)

    sent = Path("/job/uart").read_bytes()[start:]
    pairs = {0x08: "00", 0xE8: "01", 0x0F: "10", 0xEF: "11"}
    for message, code in zip((sent[-30:-15], sent[-15:]), (512, 0), strict=True):
        assert (message[:2], message[-1:]) == (b"\x00\xff", b"\xff")
        frame = int("".join(pairs[byte] for byte in message[2:-1]), 2)
        assert (frame >> 16, frame & 0x3FF) == (0x2F, code)
    slow, fast = Note("baud", 2400), Note("baud", 115_200)
    kernel.events().in_order(slow, Pin("EN3", 1), fast, slow, fast, Pin("EN3", 0))
