"""The answers to `describe`, `status` and `faults.list`."""

from bld import __version__
from bld.control.backlight.light import BacklightControl
from bld.control.board.controller import Controller
from bld.control.device.device import Device
from bld.control.device.faults import PULSE_EVENTS
from bld.control.flash.access import FlashControl
from bld.control.panel.rails import BiasControl
from bld.control.panel.voltages import spans
from bld.hardware.ports import counters
from bld.plugin import Steps
from bld.protocol import limits
from bld.protocol import results as r


def describe(controller: Controller) -> r.Description:
    return r.Description(
        version=__version__,
        simulated=controller.simulator is not None,
        board=controller.board.path,
        devices={name: _device_info(controller, each) for name, each in controller.devices.items()},
        groups={name: list(members) for name, members in controller.board.groups.items()},
        panels=list(controller.panels),
        limits=limits.ALL,
    )


def status(controller: Controller, seq: int, run: str) -> r.Status:
    return r.Status(
        seq=seq,
        run=run,
        t=controller.context.now(),
        suspended=controller.context.suspended,
        devices={name: _device_status(controller, d) for name, d in controller.devices.items()},
        panels={name: panel.state() for name, panel in controller.panels.items()},
        leases=[lease.result(secret=False) for lease in controller.leases.live.values()],
        faults=faults(list(controller.devices.values())).faults,
        supplies={name: supply.on for name, supply in controller.supplies.items()},
        groups={
            name: blend.state([member.state() for member in blend.members])
            for name, blend in controller.blends.items()
        },
    )


def faults(devices: list[Device]) -> r.Faults:
    return r.Faults([fault for device in devices for fault in device.faults.latched.values()])


def device_stats(device: Device) -> r.DeviceStats:
    seen = counters(device.ports)
    return r.DeviceStats(seen.transfers, seen.errors, seen.retries, device.outages, device.resets)


def _device_status(controller: Controller, device: Device) -> r.DeviceStatus:
    light = controller.backlights.get(device.name)
    bias = controller.biases.get(device.name)
    flash = controller.flashes.get(device.name)
    return r.DeviceStatus(
        online=device.online,
        powered=device.powered,
        error=device.error,
        backlight=light.state() if light else None,
        bias=bias.state() if bias else None,
        flash=flash.state() if flash else None,
    )


def _device_info(controller: Controller, device: Device) -> r.DeviceInfo:
    light = controller.backlights.get(device.name)
    bias = controller.biases.get(device.name)
    flash = controller.flashes.get(device.name)
    functions = {"backlight": light, "bias": bias, "flash": flash}
    flags = device.driver.flags
    return r.DeviceInfo(
        chip=device.config.settings.chip,
        functions=[name for name, function in functions.items() if function],
        backlight=_backlight_info(light) if light else None,
        bias=_bias_info(bias) if bias else None,
        flash=_flash_info(flash) if flash else None,
        faults={name: does.value for name, does in flags.items() if does not in PULSE_EVENTS},
    )


def _backlight_info(light: BacklightControl) -> r.BacklightInfo:
    levels, settings = light.levels, light.chip.settings
    return r.BacklightInfo(
        min_code=levels.min_code,
        max_code=levels.max_code,
        min_current_ma=levels.current_ma(levels.min_code),
        max_current_ma=None if levels.max_ma is None else round(levels.max_ma, 6),
        curve=settings.curve,
        ramp=settings.ramp,
    )


def _bias_info(bias: BiasControl) -> r.BiasInfo:
    return r.BiasInfo(*spans(bias.chip), bias.chip.settings.order, bias.chip.settings.delay_ms)


def _flash_info(flash: FlashControl) -> r.FlashInfo:
    chip, settings = flash.chip, flash.chip.settings
    return r.FlashInfo(
        torch_ma=_span(chip.torch_ma, settings.max_torch_ma),
        flash_ma=_span(chip.flash_ma, settings.max_flash_ma),
        timeout_ms=_span(chip.timeout_ms, settings.max_duration_ms),
        channels=chip.channels,
        can_arm=chip.can_arm,
        drives_txmask=chip.drives_txmask,
        cooldown_ms=settings.cooldown_ms,
        budget_mas=flash.thermal.budget_mas,
        budget_window_s=settings.budget_window_s,
        lease_ms=settings.lease_ms,
        max_lease_ms=settings.max_lease_ms,
    )


def _span(steps: Steps, limit: float) -> r.Span:
    return r.Span(steps.low, steps.at_most(limit), abs(steps.step))
