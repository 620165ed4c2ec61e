"""Reading and checking the board file."""

from bld.config.loader import load_board, parse_board
from bld.config.model import (
    BlendSettings,
    Board,
    ClientKey,
    DaemonSettings,
    DeviceConfig,
    PanelSettings,
    PowerSettings,
    Step,
    SupplySettings,
    TcpSettings,
)
from bld.config.report import BoardError

__all__ = [
    "BlendSettings",
    "Board",
    "BoardError",
    "ClientKey",
    "DaemonSettings",
    "DeviceConfig",
    "PanelSettings",
    "PowerSettings",
    "Step",
    "SupplySettings",
    "TcpSettings",
    "load_board",
    "parse_board",
]
