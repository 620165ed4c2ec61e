"""`bld check` and `bld init`, and the pages that describe the board file."""

import re
from pathlib import Path

import pytest

from bld.cli import main
from bld.config import parse_board
from bld.tools.reference import pages
from tests.config.boards import FROZEN_PATH, edited

ROOT = Path(__file__).parents[2]
CHIPS = ["rt4531", "rt4532", "rt4539a", "rt4832a", "rt8568a", "sysfs-backlight", "sysfs-led"]
ACME = """
    class Pins(Settings):
        enable: Annotated[LineAddress, "EN"]

    class Light(BacklightSettings):
        ohms: Annotated[float, Range(100, 200), "The resistor"]
        strings: Annotated[tuple[int, ...], Steps(1, 4), "The strings"] = (1, 2)

    class Acme(DeviceSettings):
        i2c: I2cAddress
        pwm: PwmAddress
        pins: Pins
        backlight: Light | None = None
        flash: FlashSettings | None = None

        def problems(self):
            if self.pwm.frequency_hz < 20_000:
                yield Problem("pwm.frequency_hz", "is audible")

    class AcmeFlash(Flash):
        torch_ma, flash_ma, timeout_ms = Steps(10, 50, 10), Steps(100, 500, 100), Steps(8, 64, 8)
        torch = prepare = fire = off = None

    class AcmeDriver(Driver):
        def __init__(self, settings, ports):
            self.flash = AcmeFlash(settings.flash) if settings.flash else None

    plugin = Plugin(title="Acme", settings=Acme, driver=AcmeDriver, address=0x22)
"""


def test_check_sums_up_a_good_file(capsys):
    assert main(["check", str(FROZEN_PATH)]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == 6
    assert lines[2] == "cover    rt4532: backlight; address 0x22 on /dev/i2c-0, line 2 of gpiochip0"


@pytest.mark.parametrize(
    ("new", "status", "start"), [("boost_v = 9", 1, "b.toml:22:"), ("boost_v = 6", 0, "warning: ")]
)
def test_check_fails_on_errors_alone(tmp_path, monkeypatch, capsys, new, status, start):
    monkeypatch.chdir(tmp_path)
    Path("b.toml").write_text(edited("delay_ms = 5", new))
    assert main(["check", "b.toml"]) == status
    assert capsys.readouterr().err.startswith(start)


@pytest.mark.parametrize("chips", [*([chip] for chip in CHIPS), CHIPS * 3], ids=lambda c: c[-1])
def test_init_prints_a_commented_file_that_passes(capsys, chips):
    assert main(["init", *chips]) == 0
    board = parse_board(capsys.readouterr().out)
    assert [device.settings.chip for device in board.devices.values()] == chips
    assert board.warnings == ()
    assert board.text.count("#") > 3


def test_init_derives_a_table_for_a_third_partys_chip(install, capsys):
    install("acme", ACME)
    assert main(["init", "RT4532", "rt4531", "acme", "acme"]) == 0
    board = parse_board(capsys.readouterr().out)
    assert list(board.devices) == ["rt4532", "rt4531", "acme", "acme-2"]
    assert board.devices["acme"].settings.flash.max_flash_ma == 100
    assert re.search(r"\n# strings = \[1, 2\] +# The strings", board.text)


def test_init_says_where_it_cannot(install, capsys):
    install("acme", ACME.replace("< 20_000", "!= 12_345"))
    for chips, expected in (
        (["acme"], "is audible"),
        (["rt4593a"], 'did you mean "rt4539a"'),
        ([], "rt8568a"),
        (["rt4532"] * 257, "at most 256"),
    ):
        assert main(["init", *chips]) == 1
        printed = capsys.readouterr()
        assert printed.out == ""
        assert expected in printed.err


def test_the_reference_pages_match_the_code():
    stale = [name for name, text in pages().items() if (ROOT / "docs" / name).read_text() != text]
    assert not stale, "run `python -m bld.tools.reference docs`"


def test_the_board_file_page_shows_one_valid_file():
    blocks = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/board-file.md").read_text(), re.DOTALL)
    board = parse_board("\n".join(blocks))
    assert all((board.groups, board.panels, board.power))
