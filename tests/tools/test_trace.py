"""`bld trace`: decoding, VCD and SVG. Values are worked out from the RT4832A's datasheet."""

import json
import re
from pathlib import Path
from xml.etree import ElementTree

import pytest
from vcd.reader import TokenKind, tokenize

from bld.cli import main
from tests.hardware.test_inverted_pwm import TIED
from tests.harness import BUNDLED, Bench, virtual

FROZEN = Path(__file__).with_name("version-1.jsonl")
BOARD = """version = 1
[devices.pmic]
chip = "rt4832a"
i2c = { bus = 0 }
pins = { enable = "EN" }
flash = { max_torch_ma = 200, max_flash_ma = 1000, max_duration_ms = 512 }
"""


def pin(t, value, name="enable", device="pmic", **extra):
    return {"t": t, "device": device, "bus": "gpio", "pin": name, "value": value, **extra}


def i2c(t, reg, *data, op="write", **extra):
    return {"t": t, "device": "pmic", "bus": "i2c", "op": op, "reg": reg, "data": data, **extra}


# 800 mA with a timeout of 64 ms, which nothing but the chip ends.
SHOT = [
    pin(100, 1, version=1, board=BOARD),
    i2c(100.02, 0x07, 0x21),
    i2c(100.03, 0x06, 0x37),
    i2c(100.1, 0x0A, 0x06),
    i2c(100.5, 0x0B, 0x02, op="read"),
]


@pytest.fixture
def trace(tmp_path, monkeypatch, capsys):
    """Run the command on records, or on bytes; gives its status, its output and its errors."""
    monkeypatch.chdir(tmp_path)

    def run(records, *options):
        if not isinstance(records, bytes):
            records = "".join(f"{json.dumps(record)}\n" for record in records).encode()
        Path("in.jsonl").write_bytes(records)
        return main(["trace", "in.jsonl", *options]), *capsys.readouterr()

    return run


def read_vcd(path):
    """Each variable's changes, as (µs, value)."""
    names, changes, scope, now = {}, {}, "", 0
    with open(path, "rb") as file:
        for token in tokenize(file):
            if token.kind is TokenKind.SCOPE:
                scope = token.data.ident
            elif token.kind is TokenKind.VAR:
                names[token.data.id_code] = f"{scope}.{token.data.reference}"
            elif token.kind is TokenKind.CHANGE_TIME:
                now = token.data
            elif token.kind.name.startswith("CHANGE_"):
                changes.setdefault(names[token.data.id_code], []).append((now, token.data.value))
    return changes


def svg_texts(path):
    return [text.text for text in ElementTree.parse(path).iterfind(".//{*}text")]


def test_registers_are_decoded_into_fields_and_units(trace):
    status, out, err = trace(SHOT)
    lines = [" ".join(line.split()) for line in out.splitlines()]
    assert (status, err) == (0, "")
    assert lines[0] == "0.000000 pmic pin enable = 1"
    assert lines[1].endswith("current_limit_a=2.8 A, timeout_ms=64 ms")
    assert lines[2] == "0.030000 pmic write 06 = 37 torch_ma=100 mA, flash_ma=800 mA"
    assert lines[4] == "0.500000 pmic read 0B = 02 timeout=true"


def test_every_kind_of_record_is_printed(trace):
    head = {"t": 1, "device": "d"}
    _, out, _ = trace(
        [
            head | {"bus": "pwm", "period_ns": 40000, "duty_ns": 7367, "enabled": False},
            head | {"bus": "uart", "op": "write", "baud": 2400, "data": [0, 255]},
            head | {"bus": "uart", "op": "break", "a_later_field": [{}]},
            head | {"bus": "sysfs", "op": "read", "attribute": "scale", "value": None},
            pin(0.9999, 0, "strobe", "d", released=True),
            i2c(1, 0x0B, op="read", error="no answer"),
        ]
    )
    assert [" ".join(line.split()[2:]) for line in out.splitlines()] == [
        "pwm 18.42 % at 25000 Hz, disabled",
        "uart 00 FF at 2400 baud",
        "uart held low",
        "read scale",
        "pin strobe released",
        "read 0B FAILED: no answer",
    ]


def test_without_a_board_it_prints_bytes_and_with_one_fields(trace):
    status, out, err = trace(SHOT[2:3])
    assert (status, out.split()[2:]) == (0, ["write", "06", "=", "37"])
    assert "--board" in err
    Path("board.toml").write_text(BOARD)
    assert "flash_ma=800 mA" in trace(SHOT[2:3], "--board", "board.toml")[1]


def test_a_reload_changes_the_table(trace):
    other = BOARD.split("flash")[0].replace("rt4832a", "rt4532")
    _, out, _ = trace([i2c(1, 4, 7, board=BOARD), i2c(2, 4, 7, version=1, board=other)])
    assert [line.split()[-1] for line in out.splitlines()] == ["brightness_high=7", "brightness=7"]


def test_a_board_whose_plugin_is_missing_is_a_warning(trace):
    status, out, err = trace([i2c(1, 6, 0x37, board=BOARD.replace("rt4832a", "acme"))])
    assert (status, out.split()[-1]) == (0, "37")
    assert "acme" in err


def test_from_and_to_choose_records(trace):
    _, out, _ = trace(SHOT, "--from", "0.02", "--to", "0.1")
    assert [line.split()[0] for line in out.splitlines()] == ["0.020000", "0.030000", "0.100000"]


def test_the_vcd_shows_the_hardware_timeout(trace):
    assert trace(SHOT, "--vcd", "out.vcd") == (0, "", "")
    changes = read_vcd("out.vcd")
    assert changes["pmic.enable"] == [(0, "1")]
    dark, lit, (end, ended) = changes["pmic.flash_ma"]
    assert (dark, lit, ended) == ((0, 0), (100_000, 800), 0)
    assert 164_000 <= end <= 166_100


def test_a_window_starts_from_the_state_that_came_before(trace):
    trace(SHOT, "--vcd", "out.vcd", "--svg", "out.svg", "--from", "0.12", "--to", "0.15")
    assert read_vcd("out.vcd")["pmic.flash_ma"] == [(120_000, 800)]
    assert {"pmic enable", "pmic flash_ma", "800 mA", "130 ms"} <= set(svg_texts("out.svg"))


def test_a_failed_write_lights_nothing(trace):
    trace([*SHOT[:3], SHOT[3] | {"error": "no answer"}], "--svg", "out.svg")
    assert "pmic flash_ma" not in svg_texts("out.svg")


def test_a_short_pulse_shows_in_a_long_trace(trace):
    trace([*SHOT, pin(86_400, 0)], "--svg", "out.svg")
    assert "800 mA" in svg_texts("out.svg")


def test_a_kernels_max_brightness_reaches_the_twin(trace):
    board = 'version = 1\n[devices.d]\nchip = "sysfs-led"\nname = "x"\nbacklight.full_scale_ma = 8'
    head = {"t": 0, "device": "d", "bus": "sysfs"}
    records = [
        head | {"op": "read", "attribute": "max_brightness", "value": "4000", "board": board},
        head | {"op": "write", "attribute": "brightness", "value": "1000"},
    ]
    trace(records, "--vcd", "out.vcd")
    assert read_vcd("out.vcd")["d.backlight_ma"] == [(0, 2.0)]


def test_names_stay_text(trace):
    records = [pin(0, 1, "<b>&\x1b[2J", "a $end"), pin(0, 1, "_b____2J", "a_$end")]
    assert "<b>&\\x1b[2J" in trace(records)[1]
    trace(records, "--svg", "out.svg", "--vcd", "out.vcd")
    assert "a $end <b>&\\x1b[2J" in svg_texts("out.svg")
    assert len(read_vcd("out.vcd")) == 2


@pytest.mark.parametrize("option", ["--vcd", "--svg"])
def test_the_input_is_never_overwritten(trace, option):
    trace(SHOT)
    before = Path("in.jsonl").read_bytes()
    Path("link").hardlink_to("in.jsonl")
    status, _, err = trace(SHOT, option, "link")
    assert (status, Path("in.jsonl").read_bytes()) == (1, before)
    assert "would overwrite the trace" in err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--vcd", "x", "--svg", "./x"], "overwrite the output of --vcd"),
        (["--svg", "absent/x.svg"], "absent/x.svg: No such file"),
        (["--from", "2", "--to", "1"], "later than --from"),
        (["--from", "2", "--svg", "x"], "ends after 0.5 s"),
    ],
)
def test_bad_options(trace, options, message):
    status, _, err = trace(SHOT, *options)
    assert (status, message in err, Path("x").exists()) == (1, True, False)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (b"hello", "JSON is malformed"),
        (b'{"t": 1, "dev', "truncated"),
        (json.dumps(i2c(101, 6, 256)).encode(), r"\$.data\[0\]"),
        (json.dumps(i2c(101, 255, 1, 2)).encode(), "past register 0xFF"),
        (json.dumps(pin(1, 1)).encode(), "time runs backwards"),
        (b'{"version": 2, "bus": "spi"}', "reads version 1, not 2"),
        (b'{"x": ' + b"[" * 100_000, "nested too deeply"),
        (b" " * (8 << 20) + b"1", "limit of 8 MiB"),
    ],
    ids=range(8),
)
def test_a_bad_line_is_named_and_nothing_is_written(trace, line, message):
    status, _, err = trace(json.dumps(SHOT[0]).encode() + b"\n" + line + b"\n", "--svg", "x")
    assert (status, Path("x").exists()) == (1, False)
    assert re.match(f"bld: in.jsonl:2: .*{message}", err)


def test_a_last_line_cut_anywhere_is_a_warning(trace):
    last = json.dumps(i2c(1.25e-3, 6, 1, error='é"\x01', extra=[True, None]), ensure_ascii=False)
    for size in range(1, len(last.encode())):
        status, out, err = trace(json.dumps(pin(0, 1)).encode() + b"\n" + last.encode()[:size])
        assert (status, len(out.splitlines())) == (0, 1), err
        assert "in.jsonl:2: the last line is cut short" in err


def test_an_empty_file_is_an_error(trace):
    assert trace(b"") == (1, "", "bld: in.jsonl holds no records\n")


def test_a_frozen_version_1_trace_still_reads(trace):
    """The daemon wrote it, for a panel's power-on and a capture. Never record it again."""
    status, out, err = trace(FROZEN.read_bytes())
    assert (status, err) == (0, "")
    assert "positive_v=5.5 V" in out
    trace(FROZEN.read_bytes(), "--vcd", "out.vcd")
    changes = read_vcd("out.vcd")
    up, down = (
        next(t for t, volts in changes[f"pmic.{rail}_v"] if abs(volts) > 5)
        for rail in ("positive", "negative")
    )
    assert 5000 <= down - up <= 7000
    assert [ma for _, ma in changes["pmic.flash_ma"]] == [0, 800, 0]


@virtual
async def recorded_fade(board):
    async with Bench(board) as bench:
        await bench.call("backlight.set", device="all", level=0.5, fade_ms=100, wait=True)
        return list(bench.trace)


def test_a_replay_ends_at_the_contracts_currents_on_every_bus(trace):
    one_wire = 'chip = "rt4531", uart = "/dev/ttyS1", backlight.dimming = "one-wire"'
    board = BUNDLED.replace('all = ["pmic",', 'all = ["wire", "pmic",')
    board += f"[devices]\nwire = {{ {one_wire}, backlight.iset_ohms = 63400 }}\n"
    assert trace(recorded_fade(board), "--vcd", "out.vcd") == (0, "", "")
    changes = read_vcd("out.vcd")
    for device in ("pmic", "tablet", "cover", "keypad", "monitor", "wire"):
        currents = [ma for _, ma in changes[f"{device}.backlight_ma"]]
        assert max(currents) == currents[-1] == pytest.approx(20 * 0.184, abs=0.08), device


def test_a_replay_passes_the_duty_through_the_boards_inverter(trace):
    head = {"device": "a", "bus": "pwm", "period_ns": 1_000_000}
    records = [
        head | {"t": 1, "duty_ns": 750_000, "enabled": True, "version": 1, "board": TIED},
        head | {"t": 2, "duty_ns": 750_000, "enabled": False},
    ]
    assert trace(records, "--vcd", "out.vcd")[0] == 0
    currents = read_vcd("out.vcd")["a.backlight_ma"]
    assert [ma for us, ma in currents if us < 1_000_000][-1] == 5
    assert currents[-1][1] == 20
