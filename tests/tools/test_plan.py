"""`bld check --plan`."""

import re

from bld.cli import main
from bld.config import parse_board
from bld.tools.plan import plan
from tests.harness import BUNDLED, Bench, virtual

PANEL = """version = 1
[devices.pmic]
chip = "rt4832a"
i2c = { bus = 0 }
pins = { enable = "EN" }
bias = { positive_v = 5.0, negative_v = -5.0 }
[panels.main]
on_at_start = true
on = [{ line = "VDD" }, { wait_ms = 1500 }, { bias = "pmic" }]
[daemon]
on_stop = "power-down"
"""


def lines(text):
    return [" ".join(line.split()) for line in plan(parse_board(text))]


def test_it_shows_writes_and_waits_up_to_the_end_of_the_start():
    found = lines(PANEL)
    assert found[:2] == ["pmic pin enable = 1", "wait 10 ms"]
    assert "pmic write 0D = 58 delay_ms=1 ms, boost_v=5.2 V" in found
    assert found[-3:-1] == ["panel:main pin VDD = 1", "wait 1500 ms"]
    assert re.match("pmic write 0C = 7E .*positive_enable=true.*negative_enable=true", found[-1])


@virtual
async def writes_of_the_daemon():
    async with Bench(BUNDLED) as bench:
        return {name: bench.writes(name) for name in ("pmic", "tablet", "cover")}


def test_it_is_what_the_daemon_writes():
    planned = [re.match(r"(\w+) write (..) = (\w\w( \w\w\b)*)", line) for line in lines(BUNDLED)]
    for name, writes in writes_of_the_daemon().items():
        assert [tuple(bytes.fromhex(m[2] + m[3])) for m in planned if m and m[1] == name] == [
            write for write in writes if isinstance(write[0], int)
        ]


def test_a_device_that_cannot_start_is_named(tmp_path, capsys):
    (tmp_path / "board.toml").write_text(
        'version = 1\n[devices.led]\nchip = "sysfs-led"\nname = "x"\n[devices.led.flash]\n'
        "max_torch_ma = 50\nmax_flash_ma = 10\nmax_duration_ms = 100\ntorch_full_ma = 100\n"
    )
    main(["check", "--plan", str(tmp_path / "board.toml")])
    assert re.search("led does not start on its twin: .*max_flash_ma", capsys.readouterr().out)


def test_it_shows_what_a_chip_behind_a_supply_will_get():
    text = PANEL.split("[panels")[0]
    found = lines(text + 'supply = "v"\n[supplies.v]\nline = "V"\nsettle_ms = 15')
    assert found[:3] == ["supply:v pin V = 0", "supply:v pin V = 1", "wait 15 ms"]
    assert found[3:] == lines(text)
