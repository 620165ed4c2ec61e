"""The base class of a device's functions: its backlight, its bias and its flash."""

from bld.plugin import Driver


class Function:
    is_bias = False

    @property
    def active(self) -> bool:
        """It needs the chip powered."""
        return False

    @property
    def needs_order(self) -> bool:
        """It is in a state from which the chip must not simply be powered down."""
        return False

    @property
    def hazard(self) -> bool:
        """It may be in a state that does damage if the bus stays away."""
        return False

    @property
    def doubt(self) -> bool:
        """That state is unlikely, but cannot be ruled out, and dropping EN does harm too."""
        return False

    @property
    def showing(self) -> bool:
        """As far as is known, its output is on."""
        return False

    @property
    def watchful(self) -> bool:
        """It wants `watch` called, also on a chip that is down but not held down."""
        return False

    def watch(self) -> None:
        """On the worker, at each poll: undo what someone else has switched on."""

    def bind(self, driver: Driver) -> None:
        """Take up a new driver for the same chip; `start` follows."""

    async def recall(self) -> None:
        """Before the first start: do without the bus what an earlier daemon's hazard calls for."""

    async def start(self) -> None:
        """Configure the chip and give it the wanted state. The device's lock is held."""

    async def before_poll(self) -> None:
        """Catch up with what other programs did, which the poll would take for a reset."""

    def started(self) -> None:
        """The device takes jobs again."""

    def lost(self, cause: str) -> None:
        """The device went offline, or the chip lost its registers."""

    def react(self) -> None:
        """The device's faults changed."""

    async def prepare_power_down(self) -> None:
        """The chip is about to be taken down."""

    def power_cut(self) -> None:
        """EN was dropped as the last resort."""
