"""A flash's hardware: what is known to be lit, and getting it dark whatever goes wrong."""

import contextlib
import math
from collections.abc import Callable
from functools import partial

import anyio

from bld.control.context import log
from bld.control.device.device import Device
from bld.control.device.supervisor import LAST_PROBE_S
from bld.control.flash.use import Burn, Pulse, Use
from bld.plugin import Flash, HardwareError
from bld.protocol.errors import Offline, RequestError

CUT_AFTER_S = 0.01
"""How long switching off waits for a busy bus before it uses the strobe line."""
RETRY_S = 0.1
"""How often a strobe line that did not go low is tried again."""
UNKNOWN = Pulse(0, 0, math.inf)


class Emitter:
    def __init__(self, device: Device, chip: Flash) -> None:
        self.device = device
        self.chip = chip
        self.masked = False
        """We hold the Txmask line active."""
        self.burn: Burn | None = None
        """Until the chip is known to be switched off."""
        self.offs = 0
        """How often the chip has been switched off."""
        self._context = device.context
        self._now = device.context.now
        self._forcing = anyio.Lock(fast_acquire=True)
        self._insisting: Burn | None = None
        self._retrying = False

    @property
    def hazard(self) -> bool:
        """A pulse ends by its hardware timeout; a torch or an arming does not."""
        burn = self.burn
        return burn is not None and not burn.dark and burn.mode != "pulse"

    def timer(self, step: str, due: float, action: Callable[[], None], clear_s: float = 0) -> None:
        """On the worker: a step of the present burn, which switching off cancels."""
        burn = self.burn

        def run() -> None:
            if burn is self.burn:
                self.device.unattended(action)

        self.device.worker.timer((self, step), due, run, urgent=True, clear_s=clear_s)

    def time_end(self, use: Use, burn: Burn) -> None:
        """From any thread: have the workers end this burn when its permission does.

        The bus worker switches the chip off. The GPIO worker follows with the strobe line, in
        case the bus is busy. Neither needs the event loop.
        """
        self.device.worker.post(partial(self._end_by_bus, use, burn))
        self._context.pins.post(partial(self._end_by_line, use, burn))

    async def put_out(self, burn: Burn) -> None:
        """Never fails: without its bus, the hardware timeout or the last resort takes over."""
        if not burn.touched or (burn.failure and burn is self._insisting):
            return
        impatience = self._context.later(CUT_AFTER_S, self.cut, burn)
        with anyio.CancelScope(shield=True):
            try:
                await self.device.call(partial(self.switch_off, burn), urgent=True, keep=True)
                await self.device.call(self.check_afterwards, urgent=True)
            except RequestError as error:
                burn.failure = burn.failure or str(error)
                await self.cut(burn)
                if self.hazard:
                    await self.device.settled()
                if not burn.dark and burn.timed_out_at > -math.inf:
                    while not burn.dark and self._now() < burn.timed_out_at:
                        await anyio.sleep(0.004)
                    self.mark_dark(burn)
                self.insist(burn)
            finally:
                impatience.cancel()

    async def make_sure(self, offs: int) -> None:
        """Switch the chip off whoever lit it, unless that was done since `offs` was read.

        Raises unless it is then known to be dark.
        """
        burn, device = self.burn, self.device
        async with self._forcing:
            if self.offs != offs or (burn is not None and burn.dark):
                return
            try:
                if device.ready:
                    await device.call(partial(self._force_off, burn), urgent=True, keep=True)
                else:
                    await self._force_off_unstarted(burn)
            except Offline as error:
                if (burn := self.burn) is not None:
                    await self.cut(burn)
                    await device.settled()
                    if burn.dark:
                        return
                log.critical("the flash may be lit", device=device.name, error=str(error))
                self._context.spawn(self._retry_unprobed)
                raise Offline(
                    f"the flash of {device.name} may be lit, and the daemon keeps trying to switch"
                    f" it off: {error}"
                ) from error

    async def cut(self, burn: Burn) -> None:
        with contextlib.suppress(HardwareError):
            await self._context.pins.submit(partial(self._cut, burn), urgent=True)

    def insist(self, burn: Burn) -> None:
        """Keep trying the strobe line. The device's probes try the bus, and its last resort EN."""

        async def retry() -> None:
            log.critical("the flash may be lit", device=self.device.name, error=burn.failure)
            while burn is self.burn and not (burn.dark or self.device.retired):
                await anyio.sleep(RETRY_S)
                await self.cut(burn)

        if burn is self.burn and not burn.dark and burn is not self._insisting:
            self._insisting = burn
            self._context.spawn(retry)

    def mark_dark(self, burn: Burn) -> None:
        if not burn.dark:
            burn.dark = True
            if burn.started_at is not None and burn.ended_at is None:
                burn.ended_at = self._now()

    def switch_off(self, burn: Burn) -> None:
        """On the worker."""
        if burn is self.burn:
            self.chip.off()
            dark_at = self._now()
            if burn.mode != "pulse" and self.chip.lit():
                raise HardwareError("the flash stays lit after it was switched off")
            if burn.started_at is not None and burn.ended_at is None:
                burn.ended_at = dark_at
            burn.dark, self.burn = True, None
            self.offs += 1
            for step in ("check", "next", "end"):
                self.device.worker.timer((self, step), None, _nothing)
            self._context.pins.post(partial(self._context.pins.timer, self, None, _nothing))

    def check_afterwards(self) -> None:
        """On the worker."""
        if self.device.ready:
            self.device.faults.read()
            self.device.require_intact()

    def put_out_stranger(self) -> None:
        """On the worker: switch off a light that is not ours."""
        if self.burn is None and self.chip.lit():
            self.burn = burn = _stranger()
            self.device.worker.tell(self._report_stranger)
            self.switch_off(burn)

    def _report_stranger(self) -> None:
        log.warning("something else lit the flash; switching it off", device=self.device.name)
        self._context.publish("flash.off", self.device.name, "foreign", was="torch")

    async def _force_off_unstarted(self, burn: Burn | None) -> None:
        device = self.device

        def force_off() -> None:
            if device.driver.registers is not None:
                device.driver.identify()  # Write to no other chip that has its address.
            self._force_off(burn)

        # The lock, since a chip that is starting must be left alone.
        async with device.lock:
            if burn is None and await device.held_down():
                self.offs += 1
            else:
                await device.call(force_off, urgent=True)

    async def _retry_unprobed(self) -> None:
        """A chip that is down is not probed in a suspend, so nothing else would try again."""
        device, offs, pause_s = self.device, self.offs, RETRY_S
        if self._retrying:
            return
        self._retrying = True
        while True:
            await anyio.sleep(pause_s)
            if self.offs != offs or device.online or device.powered or device.retired:
                break
            with contextlib.suppress(Offline):
                await self._force_off_unstarted(self.burn)
            pause_s = min(2 * pause_s, LAST_PROBE_S)
        self._retrying = False

    def _force_off(self, known: Burn | None) -> None:
        """A burn that began after the request is somebody's by right."""
        if self.burn is not None:
            if self.burn is known:
                self.switch_off(known)
            return
        lit = None
        with contextlib.suppress(HardwareError):
            lit = self.chip.lit()
        if lit:
            self.burn = _stranger()
            self.switch_off(self.burn)
            return
        try:
            self.chip.off()
        except HardwareError:
            if lit is None:
                raise
        self.offs += 1

    def _cut(self, burn: Burn) -> None:
        """The strobe line has no say over a light that someone else switched on."""
        if burn is self.burn and self.chip.cut() and burn.granted is not UNKNOWN:
            self.mark_dark(burn)

    def _end_by_bus(self, use: Use, burn: Burn) -> None:
        if burn is not self.burn:
            return
        due, cause = burn.end(use)
        if self._now() >= due:
            self.device.worker.tell(use.stop, cause)
            self.device.unattended(partial(self.switch_off, burn))
        elif due < math.inf:
            self.timer("end", due, partial(self._end_by_bus, use, burn))

    def _end_by_line(self, use: Use, burn: Burn) -> None:
        if burn is not self.burn or burn.dark:
            return
        due, cause = burn.end(use)
        pins = self._context.pins
        if self._now() >= due + CUT_AFTER_S:
            pins.tell(use.stop, cause)
            with contextlib.suppress(HardwareError):
                self._cut(burn)
        elif due < math.inf:
            pins.timer(self, due + CUT_AFTER_S, partial(self._end_by_line, use, burn), urgent=True)


def _stranger() -> Burn:
    return Burn("torch", UNKNOWN, touched=True)


def _nothing() -> None:
    pass
