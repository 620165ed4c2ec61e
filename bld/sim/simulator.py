"""The back end that puts a twin behind each device's ports."""

import dataclasses
import math
import os
from functools import partial
from typing import Any

from bld.hardware.clock import Clock
from bld.hardware.interfaces import (
    I2c,
    I2cAddress,
    Line,
    LineAddress,
    Pwm,
    PwmAddress,
    Sysfs,
    SysfsAddress,
    Uart,
    UartAddress,
)
from bld.hardware.owners import SUPPLY
from bld.plugin import DeviceSettings, Plugin, Twin, Wiring
from bld.plugin.settings import supply_of
from bld.sim.bus import bit_time_s
from bld.sim.errors import SimError
from bld.sim.ports import SimI2c, SimLine, SimPwm, SimSysfs, SimUart, rest_pwm
from bld.sim.seat import Seat
from bld.sim.storage import FolderStorage, Storage
from bld.sim.supply import PIN, SimSupply, unpowered

_SPEED_VARIABLE = "BLD_SIM_BUS_KHZ"


class Simulator:
    """A `Backend`, for use from any thread. With `folder`, the twins outlive the process."""

    def __init__(self, clock: Clock, folder: str | None = None) -> None:
        speed = os.environ.get(_SPEED_VARIABLE)
        self._bit_time_s = bit_time_s(speed, _SPEED_VARIABLE) if speed else 0.0
        self._clock = clock
        self._storage = Storage() if folder is None else FolderStorage(folder)
        self._seats: dict[str, Seat] = {}
        self._supplies: dict[str, str | None] = {}

    def add(self, name: str, plugin: Plugin, settings: DeviceSettings) -> None:
        """Solder in a device. If the name already has this chip, the chip keeps its state."""
        if plugin.twin is None:
            raise SimError(
                f"{name}: the plugin {settings.chip} has no twin, so it cannot be simulated;"
                " leave the device out of the board file"
            )
        table = _plain(settings)
        seat = self._seats.get(name)
        if seat is not None and seat.twin is not None and seat.chip == settings.chip:
            with seat.lock:
                if table != seat.twin.wiring.table:
                    seat.mount(plugin.twin(Wiring(table, seat.twin.wiring.memory)))
                    rest_pwm(seat)
            self._wire_supply(seat, supply_of(settings))
            return
        seat = Seat(name, settings.chip, self._clock, self._storage)
        seat.bit_time_s = self._bit_time_s
        seat.mount(plugin.twin(Wiring(table, self._storage.memory(f"{name}.{settings.chip}"))))
        rest_pwm(seat)
        self.remove(name)
        self._seats[name] = seat
        self._wire_supply(seat, supply_of(settings))

    def remove(self, name: str) -> None:
        """Take a device out, ending any hang. What it keeps in the folder stays there."""
        if seat := self._seats.pop(name, None):
            with seat.lock:
                seat.faults.clear()

    def inspect(self, name: str) -> dict[str, Any]:
        """The twin's outputs now, and its `violations`."""
        seat, twin = self._device(name)
        with seat.lock:
            seen = {**twin.inspect(seat.now()), "violations": list(twin.violations)}
            return seen if seat.supplied else unpowered(seen)

    def inject(
        self,
        name: str,
        fault: str,
        *,
        active: bool = True,
        value: float | None = None,
        after: int = 0,
        count: int | None = None,
        duration_ms: float | None = None,
    ) -> None:
        """Start or end a fault on the device's bus, or a condition of its twin."""
        seat, _ = self._device(name)
        duration_s = math.inf if duration_ms is None else duration_ms / 1000
        with seat.lock:
            seat.inject(fault, active, value, after, count, duration_s)

    def i2c(self, owner: str, address: I2cAddress) -> I2c:
        return SimI2c(self._seat, owner)

    def adapter(self, bus: int | str) -> int | str:
        return bus

    def line(self, owner: str, pin: str, address: LineAddress) -> Line:
        if owner.startswith(SUPPLY):
            return SimSupply(self._seat, owner, partial(self._fed_by, owner))
        return SimLine(self._seat, owner, pin)

    def pwm(self, owner: str, address: PwmAddress) -> Pwm:
        return SimPwm(self._seat, owner, address.period_ns)

    def uart(self, owner: str, address: UartAddress) -> Uart:
        return SimUart(self._seat, owner)

    def sysfs(self, owner: str, address: SysfsAddress) -> Sysfs:
        return SimSysfs(self._seat, owner)

    def close(self, owner: str) -> None:
        """Simulated ports hold nothing, and lines keep their levels."""

    def _wire_supply(self, seat: Seat, supply: str | None) -> None:
        self._supplies[seat.name] = owner = supply and SUPPLY + supply
        seat.supplied = not owner or self._seat(owner).level(PIN)

    def _fed_by(self, owner: str) -> list[Seat]:
        return [x for x in list(self._seats.values()) if self._supplies.get(x.name) == owner]

    def _seat(self, owner: str) -> Seat:
        return self._seats.get(owner) or self._seats.setdefault(
            owner, Seat(owner, "", self._clock, self._storage)
        )

    def _device(self, name: str) -> tuple[Seat, Twin]:
        seat = self._seats.get(name)
        if seat is None or seat.twin is None:
            names = ", ".join(s.name for s in list(self._seats.values()) if s.twin)
            raise SimError(f"no device {name!r} is simulated; choose from {names}")
        return seat, seat.twin


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return {f.name: _plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
    if hasattr(value, "_asdict"):
        return _plain(value._asdict())
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    return value
