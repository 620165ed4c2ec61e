"""The RT4539A twin's reading of the fields that its LED current does not show."""

_SWITCHING_KHZ = (*[300] * 4, *range(300, 1001, 100), 1225, 1335, 1450, 1600)


def settings(registers: bytes) -> dict[str, float | bool]:
    """The boost converter, the protections and the PWM's timing, in the datasheet's units."""
    khz = _SWITCHING_KHZ[registers[0x01] & 0x0F]
    sampling = registers[0x07] >> 5
    return {
        "spread_spectrum": registers[0x00] >= 0x80,
        "edge_rate_percent": 25 << (registers[0x00] >> 5 & 0x03),
        "current_limit_a": 2.5 if registers[0x01] & 0x10 else 1.5,
        "switching_khz": khz,
        "headroom_mv": (400, 450, 500, 600)[registers[0x03] >> 5 & 0x03],
        "sample_rate_mhz": sampling and 2 ** min(sampling, 6) / 4,
        "output_pwm_khz": 26 / 2 ** min(registers[0x08] >> 5, 4),
        "pfm": bool(registers[0x09] & 0x01),
        "pfm_min_khz": round(16_000 / (16_000 / khz + 8 * (registers[0x09] >> 1) + 7), 2),
        "short_protection": registers[0x0A] >= 0x80,
        "led_ovp_v": (2.1, 2.52, 2.8, 3.5)[registers[0x0A] >> 5 & 0x03],
        "ovp_v": min(10 + (registers[0x0A] & 0x1F), 40),
    }
