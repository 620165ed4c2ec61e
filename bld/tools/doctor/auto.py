"""`bld doctor`'s findings on the sensors and input devices that the rules of `bld auto` name."""

import os
import time
from collections.abc import Iterator, Sequence

from bld.auto import inputs
from bld.auto.poller import SLOW_S
from bld.auto.sensors import Sensor, SensorError, sensor_of
from bld.config.auto import AutoSettings, IdleRule
from bld.tools.doctor.machine import Finding


def auto_findings(auto: AutoSettings) -> Iterator[tuple[str, Finding]]:
    for index, ambient in enumerate(auto.ambient):
        yield f"auto.ambient[{index}]", _sensor(sensor_of(ambient))
    for index, idle in enumerate(auto.idle):
        for finding in _inputs(idle, inputs.input_folders()):
            yield f"auto.idle[{index}]", finding
    for index, limit in enumerate(auto.limit):
        yield f"auto.limit[{index}]", _sensor(sensor_of(limit))


def _sensor(sensor: Sensor) -> Finding:
    name, began = f"the {sensor.kind} {sensor.name}", time.monotonic()
    try:
        value, charging = sensor.read()
    except SensorError as error:
        return Finding("problem", f"{name}: {error}")
    if (took := time.monotonic() - began) > SLOW_S:
        return Finding("problem", f"{name} took {took:.1f} s to answer; the limit is {SLOW_S:g} s")
    state = f"{value:g} {sensor.unit}{', charging' if charging else ''}"
    return Finding("ok", f"{name} is {sensor.folder}, at {state}")


def _inputs(rule: IdleRule, folders: Sequence[str]) -> Iterator[Finding]:
    found: list[inputs.Abilities] = []
    for path in inputs.nodes(folders):
        try:
            descriptor = inputs.open_node(path)
        except PermissionError:
            yield Finding("note", f"cannot read {path}; run this as root to check input devices")
            return
        except OSError:
            continue
        found.append(inputs.abilities(descriptor))
        grabbed = found[-1].wakes and inputs.is_grabbed(descriptor)
        os.close(descriptor)
        if grabbed:
            fix = "make it share the device, or the screen dims during use and never goes dark"
            yield Finding("problem", f"another program has grabbed {path}; {fix}")
    for asked, count, what in (
        (rule.dim_after_s or rule.off_after_s, sum(x.wakes for x in found), "keys or touch"),
        (rule.brightness_keys, sum(x.brightness_keys for x in found), "brightness keys"),
        (rule.lid, sum(x.lid for x in found), "a lid switch"),
    ):
        if asked and count:
            yield Finding("ok", f"input devices with {what}: {count}")
        elif asked:
            fix = "plug one in, or load its driver and evdev"
            yield Finding("problem", f"no device in {folders[0]} has {what}; {fix}")
