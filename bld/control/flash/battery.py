"""The power budget: making room for a flash, by dimming and then by lowering its current."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

from bld.config import PowerSettings
from bld.control.backlight.light import BacklightControl, Motion
from bld.control.context import Context, together
from bld.control.flash.loads import CAUSE, KEY, Load, greatest, loads_of
from bld.plugin import FlashSettings, Steps
from bld.protocol.errors import Limit, RequestError

Shares = dict[Load, float]


class Demand(NamedTuple):
    """What one flash asks of the battery."""

    settings: FlashSettings
    steps: Steps
    current_ma: float

    def current_at(self, share: float) -> float:
        return self.steps.at_most(self.current_ma * share)

    def draw_at(self, share: float) -> float:
        full_ma = self.settings.max_flash_ma or self.settings.max_torch_ma
        return self.current_at(share) * (self.settings.draw_ma or 0) / full_ma


async def dim(lights: Iterable[BacklightControl], cause: str) -> list[RequestError]:
    """Show changes that darken these backlights, and wait until their light has followed."""

    async def show(light: BacklightControl) -> None:
        await light.move(None, cause)
        await light.settle()

    return await together([show(light) for light in lights if light.device.online])


class PowerBudget:
    """While any flash has a claim, every backlight has a cap, so that no request can overdraw."""

    def __init__(self, context: Context, backlights: Mapping[str, BacklightControl]) -> None:
        self.settings: PowerSettings | None = None
        self._context = context
        self._backlights = backlights
        self._claims: dict[Hashable, float] = {}
        self._loads: list[Load] = []

    async def claim(self, key: Hashable, demands: Sequence[Demand], most: float) -> list[float]:
        """Make room for as great a share of these currents as the battery allows, up to `most`.

        Returns the currents.
        """
        if self.settings is None:
            return [demand.current_at(most) for demand in demands]
        lights = list(self._backlights.values())
        if not self._claims:
            self._loads = loads_of(lights, self._context)
        floors = {load: load.floor(self.settings.min_level) for load in self._loads}
        free = self.settings.battery_ma - sum(self._claims.values())
        room = free - _draw(floors)

        def drawn(part: float) -> float:
            return sum(demand.draw_at(part) for demand in demands)

        if drawn(0) > room + 1e-6:
            lowest = sum(demand.steps.low for demand in demands)
            raise Limit(
                f"the power budget leaves {max(room, 0):.0f} mA, and even {lowest:g} mA of"
                f" flash draws {drawn(0):.0f} mA; see [power] in the board file"
            )
        part = greatest(lambda each: drawn(each) <= room + 1e-6, most)
        self._claims[key] = drawn(part)
        for load, share in self._shares(floors, free - drawn(part)).items():
            load.cap(share)
        if failures := await dim(lights, CAUSE):
            raise failures[0]
        return [demand.current_at(part) for demand in demands]

    async def release(self, key: Hashable) -> None:
        if self._claims.pop(key, None) is not None and not self._claims:
            motion = Motion(CAUSE, self._context.now())
            lights = self._backlights.values()
            await together([each.move(each.uncover(KEY, motion), CAUSE) for each in lights])

    def _shares(self, floors: Shares, free: float) -> Shares:
        """Lower the brightest first, and only as far as needed; share out what is left over."""
        peaks = {light: max(floor, light.peak()) for light, floor in floors.items()}
        if (spare := free - _draw(peaks)) >= 0:
            headroom = _draw({light: 1 - peak for light, peak in peaks.items()})
            part = min(1.0, spare / headroom) if headroom else 1.0
            return {light: peak + (1 - peak) * part for light, peak in peaks.items()}

        def under(ceiling: float) -> Shares:
            return {light: max(floors[light], min(peak, ceiling)) for light, peak in peaks.items()}

        return under(greatest(lambda ceiling: _draw(under(ceiling)) <= free, 1.0))


def _draw(shares: Shares) -> float:
    return sum(load.draw_ma * share for load, share in shares.items())
