"""Checks across devices, groups, panels, power and the daemon."""

import pytest

from bld.config import parse_board
from tests.config.boards import FROZEN, KEY, MORE, edited, errors, only_error

FULL = FROZEN + MORE
CLIENTS = f'clients = [{{ key = "{KEY}", role = "control" }}]'
KEY_FILE = 'key_file = "daemon.key_secret"'
ONE_WIRE = 'chip = "rt4531"\nbacklight = { dimming = "one-wire", iset_ohms = 63400 }'


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("{ bus = 0 }", "{ bus = 0, address = 0x3c }", "0x3C on /dev/i2c-0 is already used by"),
        ("channel = 1", "channel = 0", "pwmchip0 is already used by devices.keypad.pwm"),
        ('"TXMASK"', '"STRB"', "already used by devices.pmic.pins.strobe"),
        ('"EN4"', '{ chip = "/dev/gpiochip0", line = 2 }', "used by devices.cover.pins.enable"),
        ('"EN4"', "{ chip = 0, line = 2, active_low = true }", "used by devices.cover.pins"),
        ('"EN4"', '{ chip = "gpiochip0", line = "EN3" }', "used by devices.keypad.pins"),
        ('"VDD"', '"EN0"', 'panels.main.on[0].line: line "EN0" is already used by'),
        ("wait_ms = 10", 'line = { line = "VDD", active_low = true }', "the same chip and"),
        ("wait_ms = 10", 'wait_ms = 10, line = "X"', "exactly one of"),
        ('bias = "pmic"', 'bias = "cover"', '"cover" has no bias table; allowed: pmic'),
        ('bias = "pmic"', 'bias = "pmoc"', 'is not a device; did you mean "pmic"?'),
        ('"cover", ', '"cover", "cover", ', "listed twice"),
        ("all = [", "cover = [", "a device has this name too"),
        ("all = [", "daemon = [", "reserved"),
        ("all = [", '"a.b" = [', 'groups."a.b": a name is'),
        ("all = [", "a" * 65 + " = [", "1 to 64"),
        ("all = [", "none = []\nall = [", "is empty"),
        (KEY_FILE, "", "key_file: is required"),
        (CLIENTS, "", "at least one client"),
        (KEY, KEY[:-1], "40 characters of Z85"),
        (KEY, "#" * 40, "40 characters of Z85"),
        (KEY_FILE, "insecure_loopback = true", "excludes key_file and clients"),
        (f"{KEY_FILE}\n{CLIENTS}", 'insecure_loopback = true\naddress = "0.0.0.0"', "127.0.0.1"),
        ("port = 7450", 'port = 7450\naddress = "localhost"', "must be an IP address"),
    ],
    ids=lambda value: value[:30],
)
def test_one_mistake_gets_one_error(old, new, expected):
    assert expected in only_error(edited(old, new, text=FULL))


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        ('[panels.b]\non = [{ line = "VDD" }]', "already used by panels.main.on[0].line"),
        ('[panels.b]\non = [{ backlight = "pmic" }]', "already belongs to the panel main"),
        ("[panels.b]\non = []", "at least one step"),
        ('[panels.b]\non = [{ bias = "pmic" }]\noff = []', 'add { bias = "pmic" }'),
        ('[panels.b]\non = [{ bias = "pmic" }]\noff = [{ bias = "pimc" }]', "not a device"),
        (
            f'[devices.a]\nuart = "/dev/ttyS1"\n{ONE_WIRE}\n'
            f'[devices.b]\nuart = "/dev//ttyS1"\n{ONE_WIRE}',
            "/dev/ttyS1 is already used by devices.a.uart",
        ),
        (
            '[devices.a]\nchip = "sysfs-backlight"\nname = "x"\n'
            '[devices.b]\nchip = "sysfs-backlight"\nname = "x"',
            "/sys/class/backlight/x is already used by devices.a",
        ),
    ],
    ids=lambda value: value[-30:],
)
def test_one_bad_table_gets_one_error(more, expected):
    assert expected in only_error(FULL + more)


def test_what_may_be_shared():
    board = parse_board(
        FULL
        + """
        [panels.cover]
        on = [{ bias = "pmic" }, { line = "RST", value = false }, { line = "RST" }]

        [devices.other-bus]
        chip = "rt4532"
        i2c = { bus = 1 }
        pins = { enable = { chip = "gpiochip1", line = 2 } }
        """
    )
    assert list(board.panels) == ["main", "cover"]


def test_loopback_without_keys_must_be_asked_for():
    text = FROZEN + '[daemon.tcp]\nport = 7450\naddress = "::1"\n'
    assert len(errors(text)) == 2
    assert parse_board(text + "insecure_loopback = true").daemon.tcp.port == 7450


def test_a_power_budget_needs_every_draw_and_room_for_the_backlights():
    keys = [error.split(": ")[1] for error in errors(FROZEN + "[power]\nbattery_ma = 500")]
    assert len(keys) == 6
    assert {"devices.pmic.flash.draw_ma", "devices.monitor.backlight.draw_ma"} < set(keys)
    text = FROZEN.replace(".backlight]", ".backlight]\ndraw_ma = 100")
    text = edited(".flash]", ".flash]\ndraw_ma = 2000", text=text)
    assert parse_board(text + "[power]\nbattery_ma = 500").power.battery_ma == 500
    assert "at least 500" in only_error(text + "[power]\nbattery_ma = 499")


def test_a_group_member_needs_a_backlight():
    text = '[devices.a]\nchip = "rt4832a"\ni2c = { bus = 0 }\n[groups]\ng = ["a"]'
    assert '"a" has no backlight table' in only_error(text)


def test_a_key_file_is_found_beside_the_board_file():
    tcp = parse_board(FULL, "/etc/bld/bld.toml").daemon.tcp
    assert tcp.key_file == "/etc/bld/daemon.key_secret"
