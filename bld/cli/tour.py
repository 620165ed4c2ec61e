"""What `bld demo` plays, as any program would write it."""

import time
from collections.abc import Iterator

import bld

PANEL = """
[panels.demo]
on = [{ bias = "pmic" }, { wait_ms = 120 }, { backlight = "pmic", fade_ms = 500 }]
"""
"""Added to the bundled board, which has no panel."""


def tour(board: bld.Client) -> Iterator[str]:
    """Yields a caption for each scene while its result still shows."""
    light = board.backlight

    board.bias.on()
    yield "Bias on: the positive rail rises first."
    time.sleep(0.4)
    board.bias.off()
    yield "Bias off: both rails are discharged."

    light.set(device="pmic", level=0.5)
    board.panel.on()
    yield "Panel on: the rails, a wait, then its backlight fades in."

    light.set(device="all", level=1, fade_ms=1200, easing="ease-in-out", wait=True)
    yield "Five backlights fade to 100% as one group."

    for name, level in {"tablet": 0.5, "cover": 0.7, "keypad": 0.85, "monitor": 0.6}.items():
        light.set(device=name, level=level, fade_ms=1600 * level)
    light.set(device="pmic", level=0.9, fade_ms=1400, wait=True)
    yield "Five fades at once. Levels follow the eye: 50% is 18% of the tablet's current."

    with light.hold(device="all", max_level=0.3, fade_ms=400):
        time.sleep(0.9)
        yield "A hold keeps them all under 30%."
    time.sleep(0.7)
    yield "The hold ends, and each level is back."

    with board.camera() as camera:
        with camera.torch(current_ma=100):
            time.sleep(0.8)
            yield "A camera session lights the torch at 100 mA to focus."
        shot = camera.capture(current_ma=800, duration_ms=320, dim_to=0.2)
    if shot.outcome != "fired":
        raise bld.BldError(f"the capture's outcome is {shot.outcome}: {shot.detail}")
    time.sleep(0.6)
    pulse = board.sim.inspect(device=shot.device)["peak_flash_ma"]
    yield f"A capture dims to 20%, fires {pulse:g} mA for {shot.duration_ms:.0f} ms and restores."

    light.set(device="all", level=0.4, fade_ms=700, wait=True)
    board.panel.off()
    yield "Panel off: its backlight first, then the rails."
