"""The daemon's copy of its board, from which `bld safe-off` reads only the chips that it needs.

Loading the other plugins would keep a torch lit for longer, and for good if one were broken.
"""

from bld.config.devices import Chips, idle_driver, read_device
from bld.config.loader import parse_board, read_entries
from bld.config.model import Board, DaemonSettings, SupplySettings
from bld.config.report import Report
from bld.config.text import MAX_BYTES, parse_tables
from bld.files import read_file
from bld.plugin import Driver

_LAST_LINE = "\n# For bld safe-off:"


def may_flash(driver: Driver) -> bool:
    return driver.flash is not None or type(driver).safe_off is not Driver.safe_off


def copy_of(board: Board) -> bytes:
    """The text, and a comment that names each device with a flash or rails."""
    drivers = {name: idle_driver(x.plugin, x.settings) for name, x in board.devices.items()}
    names = [name for name, x in drivers.items() if may_flash(x) or x.bias is not None]
    return " ".join([board.text + _LAST_LINE, *names]).encode()


def read_copy(path: str) -> Board:
    """A board of the named devices and the supplies, with the whole text. Raises `BoardError`."""
    try:
        # A byte that was no UTF-8 has become three.
        copy = read_file(path, 4 * MAX_BYTES).decode()
    except (OSError, ValueError) as error:
        raise Report(path).failure(f"cannot be read: {error}") from None
    text, marked, line = copy.rpartition(_LAST_LINE)
    if not marked or "\n" in line:
        return parse_board(copy, path)
    report, chips = Report(path), Chips()
    top = parse_tables(text, report)
    tables = top.get("devices", {})
    read = {x: read_device(tables.get(x), ("devices", x), chips, report) for x in line.split()}
    supplies = read_entries(top, "supplies", SupplySettings, report)
    if report.error_count:
        raise report.failure()
    devices = {name: device for name, device in read.items() if device is not None}
    return Board(path, text, devices, {}, {}, None, DaemonSettings(), (), supplies=supplies)
