"""Waves as a timing diagram: a lane for each pin, rail and LED that is not at zero throughout."""

import html
import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from bld.text import printable
from bld.tools.trace.reader import TraceError
from bld.tools.trace.waves import Signal, Waves

WIDTH, LEFT, RIGHT, TOP, BOTTOM = 960, 190, 24, 12, 34
PLOT = WIDTH - LEFT - RIGHT
GAP = 22
LABEL_WIDTH = 48
MAX_LANES = 256
MAX_NAME = 26
ORDER = {"pin": "pin", "%": "pin", "V": "rail", "mA": "led"}
# The picture brings its own background, so it reads on a page of either colour.
STYLE = """
svg { font: 12px sans-serif }
.page { fill: #fff } text { fill: #1f2328 } .dim { fill: #59636e } .grid { stroke: #d8dee4 }
path { stroke-width: 1.6; stroke-linejoin: round; fill: none }
.area { stroke: none !important; fill: currentColor; opacity: .16 } .wave { stroke: currentColor }
.pin { color: #0969da } .rail { color: #8250df } .led { color: #bc4c00 }
@media (prefers-color-scheme: dark) {
.page { fill: #0d1117 } text { fill: #e6edf3 } .dim { fill: #9198a1 } .grid { stroke: #30363d }
.pin { color: #58a6ff } .rail { color: #bc8cff } .led { color: #f0a04b }
}
"""


class _Column(NamedTuple):
    low: float
    high: float
    last: float


Lane = dict[int, _Column]
"""What a signal does within each pixel, so that a short pulse shows in a long trace."""


def _lanes(waves: Waves) -> dict[Signal, Lane]:
    lanes: dict[Signal, Lane] = {}
    for t, signal, value in waves:
        if not (value or signal in lanes):
            continue
        if signal not in lanes and len(lanes) == MAX_LANES:
            raise TraceError(f"a diagram takes at most {MAX_LANES} signals; use --vcd instead")
        lane = lanes.setdefault(signal, {})
        x = round(PLOT * (t - waves.start) / (waves.end - waves.start))
        low, high, _ = lane[x] if x in lane and t > waves.start else (value, value, value)
        lane[x] = _Column(min(low, value), max(high, value), value)
    shown = (s for s, lane in lanes.items() if any(c.low or c.high for c in lane.values()))
    return {s: lanes[s] for s in sorted(shown, key=lambda s: list(ORDER).index(s.kind))}


def _text(x: float, y: float, text: str, anchor: str = "middle", style: str = "dim") -> str:
    words = html.escape(printable(text))
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}" class="{style}">{words}</text>'


def _axis(waves: Waves, bottom: int) -> Iterator[str]:
    span = waves.end - waves.start
    decade = 10.0 ** math.floor(math.log10(span / 14))
    step = next(decade * n for n in (1, 2, 5, 10) if span / (decade * n) <= 14.001)
    for tick in range(math.ceil(waves.start / step), math.floor(waves.end / step) + 1):
        t = tick * step
        x = LEFT + PLOT * (t - waves.start) / span
        yield f'<line class="grid" x1="{x:.1f}" x2="{x:.1f}" y1="{TOP}" y2="{bottom}"/>'
        yield _text(x, bottom + 18, f"{t * 1000:.9g} ms" if waves.end < 10 else f"{t:.10g} s")


def _height(signal: Signal) -> int:
    return {"pin": 14, "mA": 56}.get(signal.kind, 32)


def _lane(signal: Signal, lane: Lane, top: int) -> Iterator[str]:
    height = _height(signal)
    low = min(0, *(column.low for column in lane.values()))
    high = max(0, *(column.high for column in lane.values()))

    def y(value: float) -> float:
        return top + height * (high - value) / (high - low)

    steps = "".join(
        f"H{LEFT + x}" + "".join(f"V{y(v):.1f}" for v in (c if c.low != c.high else [c.last]))
        for x, c in lane.items()
    )
    line = f"M{LEFT} {y(0):.1f}{steps}H{LEFT + PLOT}"
    name = f"{signal.device} {signal.name}"
    name = name if len(name) <= MAX_NAME else f"…{name[1 - MAX_NAME :]}"
    yield f'<g class="{ORDER[signal.kind]}">'
    yield _text(LEFT - 12, top + height / 2 + 4, name, "end", "name")
    yield f'<path class="area" d="{line}V{y(0):.1f}Z"/><path class="wave" d="{line}"/>'
    if signal.kind != "pin":
        labels = [
            ((x + after) / 2, lane[x].last)
            for x, after in pairwise([*lane, PLOT])
            if after - x >= LABEL_WIDTH and lane[x].last
        ]
        peak = max(low, high, key=abs)
        if not any(abs(value) >= abs(peak) * 0.99 for _, value in labels):
            labels.append((next(x for x, c in lane.items() if peak in c), peak))
        for x, value in labels:
            yield _text(LEFT + x, y(value) - 4, f"{value:.4g} {signal.kind}")
    yield "</g>"


def draw_svg(waves: Waves) -> str:
    lanes = _lanes(waves)
    body: list[str] = []
    top = TOP + GAP // 2
    for signal, lane in lanes.items():
        body += _lane(signal, lane, top)
        top += _height(signal) + GAP
    if not lanes:
        body.append(_text(LEFT + PLOT / 2, top + 12, "Every pin, rail and LED is at zero."))
        top += 2 * GAP
    bottom = top - GAP // 2
    height = bottom + BOTTOM
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}"'
        f' viewBox="0 0 {WIDTH} {height}" role="img">',
        "<title>Pins, rails and LED currents over time</title>",
        f"<style>{STYLE}</style>",
        f'<rect class="page" width="{WIDTH}" height="{height}" rx="6"/>',
        *_axis(waves, bottom),
        *body,
        "</svg>\n",
    ]
    return "\n".join(parts)
