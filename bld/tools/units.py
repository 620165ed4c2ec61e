"""A register field's value, as the tools print it."""

from bld.protocol.results import Value

UNITS = {
    "a": "A", "ma": "mA", "v": "V", "mv": "mV", "ms": "ms", "us": "µs", "hz": "Hz", "khz": "kHz",
    "mhz": "MHz", "percent": "%", "mv_per_us": "mV/µs",
}  # fmt: skip


def quantity(name: str, value: Value) -> str:
    """A field's value, with the unit that ends the field's name."""
    if value is None:
        return "undefined"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return value
    suffix = max((s for s in UNITS if name.endswith(f"_{s}")), key=len, default=None)
    return f"{value:.10g} {UNITS[suffix]}" if suffix else f"{value:.10g}"
