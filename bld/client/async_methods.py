"""The async client's methods. `python -m bld.tools.client_methods` writes this file."""

# fmt: off
from typing import TYPE_CHECKING, Any, Literal

from bld.client.binding import Group, Scope
from bld.client.leases import AsyncLease, Opening
from bld.protocol import results as r

if TYPE_CHECKING:
    from bld.client.shoot.steps import Photo
    from bld.frames import Source


class Backlight(Group, prefix="backlight."):
    """Levels, fades, blanking and holds."""

    async def set(
        self, *, level: float | None = None, code: int | None = None,
        current_ma: float | None = None, warmth: float | None = None, if_level: float | None = None,
        fade_ms: float = 0,
        easing: Literal["linear", "ease-in", "ease-out", "ease-in-out", "sine"] = "linear",
        wait: bool = False, device: str | None = None, deadline: float | None = None,
    ) -> r.BacklightState:
        """Set one of `level`, `code` and `current_ma`; or `warmth`, with or without `level`.

        level: From 0, dark, to 1, the board's limit.
        code: The chip's raw brightness code.
        current_ma: The current of each LED string.
        warmth: For a warm and cool group: the warm member's share of the light.
        if_level: Refuse, as `busy`, unless `user_level` is still this.
        fade_ms: How long the change takes.
        easing: The shape of the fade.
        wait: Answer when the fade has ended.
        device: A device or a group; needed where several would fit.
        """
        return await self._call_async("backlight.set", r.BacklightState, locals())

    async def step(
        self, *, delta: float, fade_ms: float = 0,
        easing: Literal["linear", "ease-in", "ease-out", "ease-in-out", "sine"] = "linear",
        wait: bool = False, device: str | None = None, deadline: float | None = None,
    ) -> r.BacklightState:
        """Move the user's level by `delta`.

        delta: From -1 to 1, added to the level last set.
        fade_ms: How long the change takes.
        easing: The shape of the fade.
        wait: Answer when the fade has ended.
        device: A device or a group; needed where several would fit.
        """
        return await self._call_async("backlight.step", r.BacklightState, locals())

    async def stop(
        self, *, device: str | None = None, deadline: float | None = None,
    ) -> r.BacklightState:
        """End a fade where it is.

        device: A device or a group; needed where several would fit.
        """
        return await self._call_async("backlight.stop", r.BacklightState, locals())

    async def get(
        self, *, device: str | None = None, deadline: float | None = None,
    ) -> r.BacklightState:
        """A backlight's state.

        device: A device or a group; needed where several would fit.
        """
        return await self._call_async("backlight.get", r.BacklightState, locals())

    async def power(
        self, *, on: bool, fade_ms: float = 0,
        easing: Literal["linear", "ease-in", "ease-out", "ease-in-out", "sine"] = "linear",
        wait: bool = False, device: str | None = None, deadline: float | None = None,
    ) -> r.BacklightState:
        """Blank or unblank, keeping the level.

        on: False blanks; true shows the level again.
        fade_ms: How long the change takes.
        easing: The shape of the fade.
        wait: Answer when the fade has ended.
        device: A device or a group; needed where several would fit.
        """
        return await self._call_async("backlight.power", r.BacklightState, locals())

    def hold(
        self, *, level: float | None = None, max_level: float | None = None, priority: int = 0,
        firm: bool = False, fade_ms: float = 0, fade_out_ms: float | None = None,
        lease_ms: float = 10000, while_connected: bool = True, label: str | None = None,
        device: str | None = None, deadline: float | None = None,
    ) -> Opening[AsyncLease[r.Lease]]:
        """Put a `level` or a `max_level` on top of the user's level.

        level: Show this level, from 0 to 1.
        max_level: Stay at or under this level.
        priority: Of several holds with a `level`, the highest shows.
        firm: With `max_level`: no other hold and no screen flash gets past it.
        fade_ms: How long the change takes.
        fade_out_ms: How long the way back takes; by default `fade_ms`.
        lease_ms: How long the lease lasts unless it is renewed.
        while_connected: The lease also ends when its connection closes.
        label: Your own words for it, which `status` shows.
        device: A device or a group; needed where several would fit.
        """
        return self._lease_async("backlight.hold", r.Lease, locals())


class Leases(Group, prefix="lease."):
    """Other programs' leases."""

    async def revoke(
        self, *, number: int, deadline: float | None = None,
    ) -> r.Empty:
        """End anyone's lease, by its `number`.

        number: The lease's number, from `status`.
        """
        return await self._call_async("lease.revoke", r.Empty, locals())


class Bias(Group, prefix="bias."):
    """The two rails that power an LCD."""

    async def on(
        self, *, device: str | None = None, deadline: float | None = None,
    ) -> r.BiasState:
        """Both rails on; answers when they have settled.

        device: A device or a group; needed where several would fit.
        """
        return await self._call_async("bias.on", r.BiasState, locals())

    async def off(
        self, *, device: str | None = None, deadline: float | None = None,
    ) -> r.BiasState:
        """Both rails off; answers when discharged.

        device: A device or a group; needed where several would fit.
        """
        return await self._call_async("bias.off", r.BiasState, locals())

    async def set(
        self, *, positive_v: float | None = None, negative_v: float | None = None,
        device: str | None = None, deadline: float | None = None,
    ) -> r.BiasState:
        """Change the voltages, within the board's range.

        positive_v: The positive rail, such as 5.5.
        negative_v: The negative rail, such as -5.5.
        device: A device or a group; needed where several would fit.
        """
        return await self._call_async("bias.set", r.BiasState, locals())

    async def get(
        self, *, device: str | None = None, deadline: float | None = None,
    ) -> r.BiasState:
        """The rails' state.

        device: A device or a group; needed where several would fit.
        """
        return await self._call_async("bias.get", r.BiasState, locals())


class Panel(Group, prefix="panel."):
    """The sequences that power a panel up and down."""

    async def on(
        self, *, panel: str | None = None, device: str | None = None, deadline: float | None = None,
    ) -> r.PanelState:
        """Power a panel up, or wake it.

        panel: Needed where there are several; `device` means the same.
        device: A device or a group; needed where several would fit.
        """
        return await self._call_async("panel.on", r.PanelState, locals())

    async def off(
        self, *, panel: str | None = None, device: str | None = None, deadline: float | None = None,
    ) -> r.PanelState:
        """Power a panel down.

        panel: Needed where there are several; `device` means the same.
        device: A device or a group; needed where several would fit.
        """
        return await self._call_async("panel.off", r.PanelState, locals())

    async def sleep(
        self, *, panel: str | None = None, device: str | None = None, deadline: float | None = None,
    ) -> r.PanelState:
        """Backlight off, rails periodic if allowed.

        panel: Needed where there are several; `device` means the same.
        device: A device or a group; needed where several would fit.
        """
        return await self._call_async("panel.sleep", r.PanelState, locals())

    async def signal(
        self, *, name: str, panel: str | None = None, device: str | None = None,
        deadline: float | None = None,
    ) -> r.PanelState:
        """End the `wait_for` step of this `name`.

        name: As in the panel's `wait_for` step.
        panel: Needed where there are several; `device` means the same.
        device: A device or a group; needed where several would fit.
        """
        return await self._call_async("panel.signal", r.PanelState, locals())

    async def get(
        self, *, panel: str | None = None, device: str | None = None, deadline: float | None = None,
    ) -> r.PanelState:
        """A panel's state.

        panel: Needed where there are several; `device` means the same.
        device: A device or a group; needed where several would fit.
        """
        return await self._call_async("panel.get", r.PanelState, locals())


class Flash(Group, prefix="flash."):
    """The camera flash and its torch."""

    def torch(
        self, *, current_ma: float | None = None, lease_ms: float | None = None,
        while_connected: bool = True, mix: dict[str, float] | None = None, lease: str | None = None,
        device: str | None = None, deadline: float | None = None,
    ) -> Opening[AsyncLease[r.FlashLease]]:
        """Light the torch until the lease ends.

        current_ma: By default half the board's `max_torch_ma`.
        lease_ms: How long the lease lasts unless it is renewed.
        while_connected: The lease also ends when its connection closes.
        mix: For a group, each member's share of the current.
        lease: The id of a lease that you already have on this flash.
        device: A device or a group; needed where several would fit.
        """
        return self._lease_async("flash.torch", r.FlashLease, locals())

    async def fire(
        self, *, current_ma: float, duration_ms: float, start_at: float | None = None,
        mix: dict[str, float] | None = None, lease: str | None = None, device: str | None = None,
        deadline: float | None = None,
    ) -> r.Shot:
        """Fire one pulse; answers when it is over.

        current_ma: The pulse's current.
        duration_ms: The pulse's length.
        start_at: When the main pulse starts, on the daemon's clock.
        mix: For a group, each member's share of the current.
        lease: The id of a lease that you already have on this flash.
        device: A device or a group; needed where several would fit.
        """
        return await self._call_async("flash.fire", r.Shot, locals())

    def arm(
        self, *, current_ma: float, duration_ms: float, lease_ms: float | None = None,
        while_connected: bool = True, mix: dict[str, float] | None = None, lease: str | None = None,
        device: str | None = None, deadline: float | None = None,
    ) -> Opening[AsyncLease[r.FlashLease]]:
        """Let the strobe pin fire one pulse.

        current_ma: The pulse's current.
        duration_ms: The pulse's length.
        lease_ms: How long the lease lasts unless it is renewed.
        while_connected: The lease also ends when its connection closes.
        mix: For a group, each member's share of the current.
        lease: The id of a lease that you already have on this flash.
        device: A device or a group; needed where several would fit.
        """
        return self._lease_async("flash.arm", r.FlashLease, locals())

    async def off(
        self, *, device: str | None = None, deadline: float | None = None,
    ) -> r.FlashState:
        """End anyone's torch, pulse or arming.

        device: A device or a group; needed where several would fit.
        """
        return await self._call_async("flash.off", r.FlashState, locals())

    async def get(
        self, *, device: str | None = None, deadline: float | None = None,
    ) -> r.FlashState:
        """The flash's state, and when it is ready.

        device: A device or a group; needed where several would fit.
        """
        return await self._call_async("flash.get", r.FlashState, locals())

    def hold(
        self, *, max_current_ma: float, lease_ms: float = 10000, while_connected: bool = True,
        label: str | None = None, device: str | None = None, deadline: float | None = None,
    ) -> Opening[AsyncLease[r.Lease]]:
        """Cap pulses and the torch; 0 forbids them.

        max_current_ma: The cap.
        lease_ms: How long the lease lasts unless it is renewed.
        while_connected: The lease also ends when its connection closes.
        label: Your own words for it, which `status` shows.
        device: A device or a group; needed where several would fit.
        """
        return self._lease_async("flash.hold", r.Lease, locals())

    def txmask(
        self, *, lease_ms: float = 1000, while_connected: bool = True, device: str | None = None,
        deadline: float | None = None,
    ) -> Opening[AsyncLease[r.TxmaskState]]:
        """Drive the Txmask line until the lease ends.

        lease_ms: How long the lease lasts unless it is renewed.
        while_connected: The lease also ends when its connection closes.
        device: A device or a group; needed where several would fit.
        """
        return self._lease_async("flash.txmask", r.TxmaskState, locals() | {"active": True})


class Faults(Group, prefix="faults."):
    """The faults that chips have raised."""

    async def list(
        self, *, device: str | None = None, deadline: float | None = None,
    ) -> r.Faults:
        """The latched faults.

        device: A device or a group; needed where several would fit.
        """
        return await self._call_async("faults.list", r.Faults, locals())

    async def clear(
        self, *, fault: str | None = None, device: str | None = None, deadline: float | None = None,
    ) -> r.Faults:
        """Clear latched faults; answers those left.

        fault: Clear only this one.
        device: A device or a group; needed where several would fit.
        """
        return await self._call_async("faults.clear", r.Faults, locals())


class Registers(Group, prefix="registers."):
    """A chip's raw registers."""

    async def read(
        self, *, device: str | None = None, deadline: float | None = None,
    ) -> r.RegisterDump:
        """Every register, decoded.

        device: A device or a group; needed where several would fit.
        """
        return await self._call_async("registers.read", r.RegisterDump, locals())

    async def write(
        self, *, register: int, value: int, device: str | None = None,
        deadline: float | None = None,
    ) -> r.Empty:
        """Write a register, if the board allows.

        register: Its address.
        value: The byte to write.
        device: A device or a group; needed where several would fit.
        """
        return await self._call_async("registers.write", r.Empty, locals())


class System(Group, prefix="system."):
    """Reload, suspend and resume."""

    async def reload(
        self, *, deadline: float | None = None,
    ) -> r.Reloaded:
        """Read the board file again."""
        return await self._call_async("system.reload", r.Reloaded, locals())

    async def suspend(
        self, *, deadline: float | None = None,
    ) -> r.Empty:
        """Flash off, panels and chips down."""
        return await self._call_async("system.suspend", r.Empty, locals())

    async def resume(
        self, *, deadline: float | None = None,
    ) -> r.Empty:
        """Program the chips again and restore all."""
        return await self._call_async("system.resume", r.Empty, locals())


class Sim(Group, prefix="sim."):
    """The twins of a daemon started with `--simulate`."""

    async def inspect(
        self, *, device: str | None = None, deadline: float | None = None,
    ) -> dict[str, Any]:
        """What a twin shows, and its violations.

        device: A device or a group; needed where several would fit.
        """
        return await self._call_async("sim.inspect", dict[str, Any], locals())

    async def inject(
        self, *, fault: str, active: bool = True, value: float | None = None, after: int = 0,
        count: int | None = None, duration_ms: float | None = None, device: str | None = None,
        deadline: float | None = None,
    ) -> r.Empty:
        """Make a twin or its bus misbehave.

        fault: What goes wrong; docs/simulator.md lists the names.
        active: False ends it.
        duration_ms: The pulse's length.
        device: A device or a group; needed where several would fit.
        """
        return await self._call_async("sim.inject", r.Empty, locals())


class Board(Group, prefix=""):
    """All that a client can ask for."""

    @property
    def backlight(self) -> Backlight:
        """Levels, fades, blanking and holds."""
        return Backlight(self._session)

    @property
    def lease(self) -> Leases:
        """Other programs' leases."""
        return Leases(self._session)

    @property
    def bias(self) -> Bias:
        """The two rails that power an LCD."""
        return Bias(self._session)

    @property
    def panel(self) -> Panel:
        """The sequences that power a panel up and down."""
        return Panel(self._session)

    @property
    def flash(self) -> Flash:
        """The camera flash and its torch."""
        return Flash(self._session)

    @property
    def faults(self) -> Faults:
        """The faults that chips have raised."""
        return Faults(self._session)

    @property
    def registers(self) -> Registers:
        """A chip's raw registers."""
        return Registers(self._session)

    @property
    def system(self) -> System:
        """Reload, suspend and resume."""
        return System(self._session)

    @property
    def sim(self) -> Sim:
        """The twins of a daemon started with `--simulate`."""
        return Sim(self._session)

    async def ping(
        self, *, deadline: float | None = None,
    ) -> r.Pong:
        """The daemon's clock and version."""
        return await self._call_async("ping", r.Pong, locals())

    async def describe(
        self, *, deadline: float | None = None,
    ) -> r.Description:
        """Devices, functions, ranges and limits."""
        return await self._call_async("describe", r.Description, locals())

    async def status(
        self, *, deadline: float | None = None,
    ) -> r.Status:
        """All state, with the last event's `seq`."""
        return await self._call_async("status", r.Status, locals())

    async def stats(
        self, *, deadline: float | None = None,
    ) -> r.Stats:
        """Counts of requests, transfers, errors and retries."""
        return await self._call_async("stats", r.Stats, locals())

    async def capture(
        self, *, duration_ms: float, current_ma: float | None = None, dim_to: float | None = None,
        pre_flashes: int | None = None, red_eye: bool = False, pre_current_ma: float | None = None,
        pre_duration_ms: float = 32, pre_gap_ms: float = 100, armed: bool = False,
        lease_ms: float | None = None, screen: str | None = None, start_at: float | None = None,
        mix: dict[str, float] | None = None, lease: str | None = None, device: str | None = None,
        deadline: float | None = None,
    ) -> r.Shot:
        """Dim, pre-flash, fire and restore.

        duration_ms: The pulse's length.
        current_ma: The pulse's current.
        dim_to: Keep every backlight under this level meanwhile.
        pre_flashes: How many pulses come before the main one.
        red_eye: Three pre-flashes, unless `pre_flashes` is given.
        pre_current_ma: The current of each pre-flash.
        pre_duration_ms: The length of each pre-flash.
        pre_gap_ms: The pause after each pre-flash.
        armed: Let the sensor's strobe line fire the main pulse.
        lease_ms: How long `armed` waits for the sensor.
        screen: Flash with this backlight instead; give no current.
        start_at: When the main pulse starts, on the daemon's clock.
        mix: For a group, each member's share of the current.
        lease: The id of a lease that you already have on this flash.
        device: A device or a group; needed where several would fit.
        """
        return await self._call_async("camera.capture", r.Shot, locals())

    async def shoot(
        self, source: "Source", *, current_ma: float | None = None, dim_to: float | None = None,
        pre_flashes: int | None = None, red_eye: bool = False, pre_current_ma: float | None = None,
        pre_duration_ms: float = 32, pre_gap_ms: float = 100, armed: bool = False,
        lease_ms: float | None = None, screen: str | None = None,
        mix: dict[str, float] | None = None, lease: str | None = None, device: str | None = None,
    ) -> "Photo":
        """Capture so that the pulse lights one whole frame of `source`, and give that frame.

        current_ma: The pulse's current.
        dim_to: Keep every backlight under this level meanwhile.
        pre_flashes: How many pulses come before the main one.
        red_eye: Three pre-flashes, unless `pre_flashes` is given.
        pre_current_ma: The current of each pre-flash.
        pre_duration_ms: The length of each pre-flash.
        pre_gap_ms: The pause after each pre-flash.
        armed: Let the sensor's strobe line fire the main pulse.
        lease_ms: How long `armed` waits for the sensor.
        screen: Flash with this backlight instead; give no current.
        mix: For a group, each member's share of the current.
        lease: The id of a lease that you already have on this flash.
        device: A device or a group; needed where several would fit.
        """
        return await self._shoot_async(locals())


class Camera(Scope, prefix="camera."):
    """What a camera session can ask for."""

    def torch(
        self, *, current_ma: float | None = None, lease_ms: float | None = None,
        while_connected: bool = True, mix: dict[str, float] | None = None, lease: str | None = None,
        device: str | None = None, deadline: float | None = None,
    ) -> Opening[AsyncLease[r.FlashLease]]:
        """Light the torch until the lease ends.

        current_ma: By default half the board's `max_torch_ma`.
        lease_ms: How long the lease lasts unless it is renewed.
        while_connected: The lease also ends when its connection closes.
        mix: For a group, each member's share of the current.
        lease: The id of a lease that you already have on this flash.
        device: A device or a group; needed where several would fit.
        """
        return self._lease_async("flash.torch", r.FlashLease, locals())

    def arm(
        self, *, current_ma: float, duration_ms: float, lease_ms: float | None = None,
        while_connected: bool = True, mix: dict[str, float] | None = None, lease: str | None = None,
        device: str | None = None, deadline: float | None = None,
    ) -> Opening[AsyncLease[r.FlashLease]]:
        """Let the strobe pin fire one pulse.

        current_ma: The pulse's current.
        duration_ms: The pulse's length.
        lease_ms: How long the lease lasts unless it is renewed.
        while_connected: The lease also ends when its connection closes.
        mix: For a group, each member's share of the current.
        lease: The id of a lease that you already have on this flash.
        device: A device or a group; needed where several would fit.
        """
        return self._lease_async("flash.arm", r.FlashLease, locals())

    async def fire(
        self, *, current_ma: float, duration_ms: float, start_at: float | None = None,
        mix: dict[str, float] | None = None, lease: str | None = None, device: str | None = None,
        deadline: float | None = None,
    ) -> r.Shot:
        """Fire one pulse; answers when it is over.

        current_ma: The pulse's current.
        duration_ms: The pulse's length.
        start_at: When the main pulse starts, on the daemon's clock.
        mix: For a group, each member's share of the current.
        lease: The id of a lease that you already have on this flash.
        device: A device or a group; needed where several would fit.
        """
        return await self._call_async("flash.fire", r.Shot, locals())

    async def capture(
        self, *, duration_ms: float, current_ma: float | None = None, dim_to: float | None = None,
        pre_flashes: int | None = None, red_eye: bool = False, pre_current_ma: float | None = None,
        pre_duration_ms: float = 32, pre_gap_ms: float = 100, armed: bool = False,
        lease_ms: float | None = None, screen: str | None = None, start_at: float | None = None,
        mix: dict[str, float] | None = None, lease: str | None = None, device: str | None = None,
        deadline: float | None = None,
    ) -> r.Shot:
        """Dim, pre-flash, fire and restore.

        duration_ms: The pulse's length.
        current_ma: The pulse's current.
        dim_to: Keep every backlight under this level meanwhile.
        pre_flashes: How many pulses come before the main one.
        red_eye: Three pre-flashes, unless `pre_flashes` is given.
        pre_current_ma: The current of each pre-flash.
        pre_duration_ms: The length of each pre-flash.
        pre_gap_ms: The pause after each pre-flash.
        armed: Let the sensor's strobe line fire the main pulse.
        lease_ms: How long `armed` waits for the sensor.
        screen: Flash with this backlight instead; give no current.
        start_at: When the main pulse starts, on the daemon's clock.
        mix: For a group, each member's share of the current.
        lease: The id of a lease that you already have on this flash.
        device: A device or a group; needed where several would fit.
        """
        return await self._call_async("camera.capture", r.Shot, locals())

    async def shoot(
        self, source: "Source", *, current_ma: float | None = None, dim_to: float | None = None,
        pre_flashes: int | None = None, red_eye: bool = False, pre_current_ma: float | None = None,
        pre_duration_ms: float = 32, pre_gap_ms: float = 100, armed: bool = False,
        lease_ms: float | None = None, screen: str | None = None,
        mix: dict[str, float] | None = None, lease: str | None = None, device: str | None = None,
    ) -> "Photo":
        """Capture so that the pulse lights one whole frame of `source`, and give that frame.

        current_ma: The pulse's current.
        dim_to: Keep every backlight under this level meanwhile.
        pre_flashes: How many pulses come before the main one.
        red_eye: Three pre-flashes, unless `pre_flashes` is given.
        pre_current_ma: The current of each pre-flash.
        pre_duration_ms: The length of each pre-flash.
        pre_gap_ms: The pause after each pre-flash.
        armed: Let the sensor's strobe line fire the main pulse.
        lease_ms: How long `armed` waits for the sensor.
        screen: Flash with this backlight instead; give no current.
        mix: For a group, each member's share of the current.
        lease: The id of a lease that you already have on this flash.
        device: A device or a group; needed where several would fit.
        """
        return await self._shoot_async(locals())
