"""Finding plugins, and surviving broken ones."""

import subprocess
import sys
import zipfile

import pytest

from bld.config import parse_board
from bld.config.devices import Chips
from bld.plugin.discovery import PluginError, load_plugin, plugin_names
from tests.config.boards import FROZEN, edited, errors, only_error

BOARD = '[devices.a]\nchip = "acme"\n'
PLUGIN = 'plugin = Plugin(title="Acme", settings={}, driver={})'
IDLE = "lambda settings, ports: Driver()"


def test_only_the_boards_plugins_are_imported_and_nothing_of_the_error_path():
    script = """if True:
        import sys
        from bld.config import parse_board
        parse_board('[devices.a]\\nchip = "rt4532"\\ni2c = { bus = 0 }')
        print(*{m.split(".")[0] for m in sys.modules if m.startswith(("bld_", "difflib"))})
    """
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.stdout.split() == ["bld_rt4532"]


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("import no_such_library", "No module named 'no_such_library'"),
        ("raise SystemExit('no\\nlicence')", "SystemExit: no licence"),
        ("def broken(:", "SyntaxError"),
        ("", "has no attribute 'plugin'"),
        ("plugin = 7", "not a bld.plugin.Plugin"),
        (PLUGIN.format("dict", IDLE), "not a subclass of DeviceSettings"),
        (PLUGIN.format("DeviceSettings", "lambda settings, ports: 1 / 0"), "ZeroDivisionError"),
        (PLUGIN.format("DeviceSettings", "lambda settings, ports: None"), "not a bld.plugin.Dr"),
        (
            PLUGIN.format("DeviceSettings", "lambda s, ports: ports.i2c(I2cAddress(0, 9)).read(0)"),
            "must not use its ports",
        ),
        (
            "class S(DeviceSettings):\n  def problems(self): raise KeyError('x')\n"
            + PLUGIN.format("S", IDLE),
            "KeyError",
        ),
        (
            "class S(DeviceSettings):\n  odd: dict | None = None\n" + PLUGIN.format("S", IDLE),
            "the key odd",
        ),
    ],
    ids=lambda value: value[-24:],
)
def test_a_broken_plugin_is_reported_by_name_with_its_reason(install, source, cause):
    install("acme", source)
    assert len(parse_board(FROZEN).devices) == 5
    other, broken = errors(edited("ovp_v = 24", "ovp_v = 25") + BOARD)
    assert "ovp_v" in other
    assert "devices.a.chip: plugin acme " in broken
    assert cause in broken


def test_two_packages_may_not_offer_one_chip(install):
    for _ in range(2):
        install("acme", PLUGIN.format("DeviceSettings", IDLE))
    assert "uninstall one" in only_error(BOARD)


def test_a_plugin_is_found_as_soon_as_it_is_installed(install):
    with pytest.raises(PluginError, match=r"installed: .*rt4532"):
        load_plugin("acme")
    install("acme", PLUGIN.format("DeviceSettings", IDLE))
    assert "acme" in plugin_names()
    assert load_plugin("acme").title == "Acme"


def test_a_chip_with_no_fixed_address_needs_one(install):
    install("acme", "class S(DeviceSettings):\n  i2c: I2cAddress\n" + PLUGIN.format("S", IDLE))
    assert "needs an `address`" in only_error(BOARD + "i2c = { bus = 0 }")


def test_rails_are_checked_against_the_drivers_own_steps(install):
    source = """
        class Rails(Bias):
            positive_steps, negative_steps = Steps(4, 6, 0.5), Steps(-4, -6, -0.5)
            found = configure = set_voltages = switch = None

        class Acme(DeviceSettings):
            bias: BiasSettings

        class AcmeDriver(Driver):
            def __init__(self, settings, ports):
                self.bias = Rails(settings.bias)

        plugin = Plugin(title="Acme", settings=Acme, driver=AcmeDriver)
    """
    install("acme", source)
    found = errors(
        BOARD + "bias = { positive_v = 5.2, negative_v = -5, negative_range_v = [-7, -5] }"
    )
    assert [error.split(": ", 2)[2] for error in found] == [
        "5.2 lies between the steps 5 and 5.5; allowed: 4 to 6 in steps of 0.5",
        "goes beyond what the chip can give; allowed: -6 to -4",
    ]


def test_a_usual_board_is_read_without_the_slow_search_for_plugins():
    script = """if True:
        import sys
        from bld.config import parse_board
        parse_board('[devices.a]\\nchip = "rt4532"\\ni2c = { bus = 0 }')
        print("importlib.metadata" in sys.modules)
    """
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.stdout == "False\n"


def test_a_plugin_in_a_zip_file_is_found(tmp_path, monkeypatch):
    source = "from bld.plugin import *\n" + PLUGIN.format("DeviceSettings", IDLE)
    with zipfile.ZipFile(tmp_path / "acme.zip", "w") as archive:
        archive.writestr("zipped_acme.py", source)
        archive.writestr("acme-1.dist-info/METADATA", "Name: acme\nVersion: 1\n")
        archive.writestr(
            "acme-1.dist-info/entry_points.txt", "[bld.plugins]\nacme=zipped_acme:plugin"
        )
    monkeypatch.syspath_prepend(tmp_path / "acme.zip")
    assert Chips().plugin(Chips().name("acme")).title == "Acme"


def test_another_packages_damaged_entry_points_keep_no_board_from_loading(tmp_path, monkeypatch):
    (tmp_path / "other-1.dist-info").mkdir()
    (tmp_path / "other-1.dist-info/entry_points.txt").write_bytes(b"[scripts]\n\xff no sign")
    monkeypatch.syspath_prepend(tmp_path)
    assert len(parse_board(FROZEN).devices) == 5
