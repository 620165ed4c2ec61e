"""The plugins for the kernel's backlight, LED and LED-flash classes, beside one of our chips."""

import os
import signal
from pathlib import Path

from tests.kernel.machine import COVER, until
from tests.kernel.tracing import Note, Write

PANEL = Path("/sys/class/backlight/bench")
BOARD = """
version = 1

[devices.panel]
chip = "sysfs-backlight"
name = "bench"
backlight = {}

[devices.keys]
chip = "sysfs-led"
name = "bench:white:keys"
backlight = {}

[devices.lamp]
chip = "sysfs-led"
name = "bench:white:flash"
flash = { max_torch_ma = 200, max_flash_ma = 800, max_duration_ms = 400, torch_full_ma = 400 }

[devices.cover]
chip = "rt4532"
i2c = { bus = 0 }
pins = { enable = "EN2" }
backlight = { dimming = "i2c", full_scale_ma = 20, ovp_v = 24 }

[groups]
all = ["panel", "keys", "cover"]
"""


def test_a_group_fades_across_classes_and_chips(service, kernel):
    service.use(BOARD)
    service.call("backlight.set", device="all", level=0)
    kernel.clear()
    service.call("backlight.set", device="all", level=0.5, fade_ms=3000, wait=True)
    events = kernel.events()
    # 18.42 % of 1000 and of 255.
    for steps, last in ((events.notes("backlight"), 184), (events.notes("led"), 47)):
        assert len(steps) > 2
        assert steps == sorted(steps)
        assert steps[-1] == last
    assert events.writes(COVER, 0x04)[-1] == 47


def test_blanking_uses_bl_power_and_keeps_the_level(service, kernel):
    service.use(BOARD)
    service.call("backlight.set", device="panel", level=0.5)
    kernel.clear()
    service.call("backlight.power", device="panel", on=False)
    assert (PANEL / "bl_power").read_text() == "4\n"
    service.call("backlight.power", device="panel", on=True)
    shown = kernel.events().notes("backlight")
    assert (set(shown), shown[-1]) == ({0, 184}, 184)


def test_a_capture_dims_fires_and_restores(service, kernel):
    service.use(BOARD)
    service.call("backlight.set", device="all", level=1)
    service.await_flash("lamp")
    kernel.clear()
    shot = service.call("camera.capture", current_ma=500, duration_ms=120, dim_to=0.5)
    assert shot["outcome"] == "fired"
    until(lambda: kernel.events().notes("backlight")[-1] == 1000)
    events = kernel.events()
    (fired,) = (event for event in events if event == Note("strobe", 1))
    before = events.before(fired)
    names = ("backlight", "led", "flash_ua", "timeout_us")
    # A ceiling rounds down: 18.42 % of 255 is 46.97.
    assert [before.notes(name)[-1] for name in names] == [184, 46, 500_000, 120_000]
    before.in_order(Write(COVER, 0x04, 46))
    events.after(fired).in_order(Note("strobe", 0), Note("backlight", 1000))


def test_a_kernel_torch_is_put_out_after_a_kill(service, kernel):
    service.use(BOARD)
    service.call("backlight.set", device="panel", level=0.5)
    service.await_flash("lamp")
    kernel.clear()
    service.call("flash.torch", current_ma=100, lease_ms=30_000)
    until(lambda: kernel.events().notes("torch"))
    pid = service.show("MainPID")
    os.kill(int(pid), signal.SIGKILL)
    until(lambda: service.show("MainPID") not in (pid, "0"))
    until(lambda: service.show("ActiveState") == "active")

    events = kernel.events()
    _, off = events.in_order(Note("torch", 4), Note("torch", 0))  # 4 of 16 steps up to 400 mA.
    assert off.t < int(service.show("ExecMainStartTimestampMonotonic")) / 1e6
    assert set(events.notes("backlight")) <= {184}
