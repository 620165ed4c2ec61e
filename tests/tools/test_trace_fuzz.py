"""Whatever a trace holds, `bld trace` gives a result or a clear error, in bounded memory."""

import contextlib
import io
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from xml.etree import ElementTree

from hypothesis import given, settings
from hypothesis import strategies as st

from bld.cli import main
from tests.conftest import EXAMPLES
from tests.tools.test_trace import SHOT, read_vcd

fuzz = settings(max_examples=EXAMPLES * 2 // 5)
BOARD = (Path(__file__).parents[2] / "config" / "board.toml").read_text() + (
    '[devices.lcd]\nchip = "sysfs-backlight"\nname = "x"\n'
    '[devices.led]\nchip = "sysfs-led"\nname = "x"\nbacklight = {}\n'
)
DEVICES = ["pmic", "tablet", "cover", "keypad", "monitor", "lcd", "led", "panel:main"]

anything = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=4,
)
names = st.text(min_size=1, max_size=40)
data = st.lists(st.integers(0, 255), min_size=1, max_size=13)
op = st.sampled_from(["write", "write", "read"])


def kind(bus, **fields):
    common = {"t": st.floats(0, 1), "device": st.sampled_from(DEVICES) | names}
    return st.fixed_dictionaries({"bus": st.just(bus), **common, **fields})


records = st.one_of(
    kind("i2c", op=op, reg=st.integers(0, 17) | st.integers(0, 240), data=data),
    kind("gpio", pin=st.sampled_from(["enable", "strobe", "enp"]) | names, value=st.integers(0, 1)),
    kind("pwm", period_ns=st.integers(9, 10**12), duty_ns=st.integers(0, 9), enabled=st.booleans()),
    kind("uart", op=st.sampled_from(["write", "break"]), baud=st.integers(50, 10**8), data=data),
    kind(
        "sysfs",
        op=op,
        attribute=st.sampled_from(["brightness", "max_brightness", "bl_power"]) | names,
        value=st.integers(0, 300).map(str) | st.text(),
    ),
)
KEYS = ["t", "device", "bus", "op", "reg", "data", "value", "error", "version", "board", "baud"]


def lines(entries):
    return "".join(f"{json.dumps(entry)}\n" for entry in entries).encode()


def statuses(content):
    """Print and draw a trace, and check all that comes out."""
    with tempfile.TemporaryDirectory() as folder:
        source, svg, vcd = (f"{folder}/{name}" for name in ("in", "svg", "vcd"))
        Path(source).write_bytes(content)
        found = set()
        for options in ([], ["--svg", svg, "--vcd", vcd]):
            said = io.StringIO()
            with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
                status = main(["trace", source, *options])
            assert said.getvalue().replace("\n", "").isprintable()
            assert status == 0 or f"bld: {source}" in said.getvalue()
            found.add(status)
        if found == {0}:
            ElementTree.parse(svg)
            read_vcd(vcd)
        return found


@settings(max_examples=EXAMPLES // 5)
@given(st.lists(records, max_size=25))
def test_any_valid_records_give_a_result(entries):
    power = [SHOT[0] | {"t": 0, "device": name, "board": None} for name in DEVICES]
    assert statuses(lines([SHOT[0] | {"t": 0, "board": BOARD}, *power, *entries])) == {0}


@fuzz
@given(records, st.sampled_from(KEYS), anything)
def test_any_value_in_a_record(record, key, value):
    assert statuses(lines([SHOT[0] | {"t": 0}, record | {key: value}])) in ({0}, {1})


@fuzz
@given(st.integers(0, 600), st.integers(0, 20), st.binary(max_size=20))
def test_any_damage_to_the_bytes(at, removed, inserted):
    content = lines(SHOT)
    assert statuses(content[:at] + inserted + content[at + removed :]) in ({0}, {1})


def test_an_endless_line_is_refused_under_a_cap_on_memory():
    code = (
        "import resource, sys; from bld.cli import main;"
        "resource.setrlimit(resource.RLIMIT_AS, (256 << 20, 256 << 20));"
        "sys.exit(main(['trace', '/dev/zero']))"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.stderr == "bld: /dev/zero:1: longer than the limit of 8 MiB\n"


def test_endless_signals_are_refused(tmp_path, capsys):
    entries = ({**SHOT[0], "board": None, "pin": f"p{n}"} for n in range(8193))
    (tmp_path / "in").write_bytes(lines(entries))
    assert main(["trace", str(tmp_path / "in"), "--vcd", str(tmp_path / "out")]) == 1
    assert "more than 8192 signals" in capsys.readouterr().err
