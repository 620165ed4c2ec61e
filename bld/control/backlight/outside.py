"""Following what other programs do to a backlight that they write too."""

from bld.control.backlight.plan import Ramp
from bld.control.backlight.stepper import Stepper
from bld.control.wanted.state import LightRecord


class Outside:
    """Its methods that touch the chip run on the bus worker.

    Another program's blank is kept apart from the user's own, because that program may end it.
    """

    def __init__(self, stepper: Stepper, record: LightRecord) -> None:
        self.overruled = False
        """A request to unblank is on its way to the chip."""
        self._stepper = stepper
        self._record = record
        self._user: Ramp | None = None

    def look(self) -> tuple[float | None, bool | None]:
        """A level to adopt, and whether another program has it blanked. None is no news."""
        stepper, chip = self._stepper, self._stepper.chip
        seen = chip.look()
        user, self._user = self._user, stepper.plan.user
        level = None
        # The user's own request, if there was one since the last look, is the newer wish.
        if seen.code is not None and chip.adopts and user is self._user:
            level = stepper.levels.level(min(seen.code, stepper.levels.max_code))
        if self.overruled:
            self.overruled = False
            chip.configure(stepper.code)
            self.put_back()
            return level, False
        return level, None if seen.blanked and not stepper.code else seen.blanked

    def show_unless_news(self, ramp_ms: float | None) -> tuple[float | None, bool | None] | None:
        """News is returned instead, as the plan must follow it before it is shown."""
        level, blanked = news = self.look()
        if level is not None or blanked not in (None, self._record.blanked_outside):
            return news
        self.show(ramp_ms)
        return None

    def show(self, ramp_ms: float | None) -> None:
        self._stepper.show(ramp_ms)
        self.put_back()

    def catch_up(self) -> None:
        """The plan's new level came from outside too, through a partner, so it is no request."""
        self._user = self._stepper.plan.user

    def before_configure(self) -> bool:
        """Whether another program's blank has lasted through a restart or a suspend."""
        self._user = self._stepper.plan.user
        return self._record.blanked_outside and bool(self._stepper.chip.look().blanked)

    def put_back(self) -> None:
        """Write whatever another program has changed, and nothing else."""
        if self._stepper.plan.chip is None:
            self._stepper.chip.set(self._stepper.code, 0)
