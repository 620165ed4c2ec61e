"""The RT4531's one-wire frame: 24 bits that can only be written, the highest first.

23-16 address | 15-13 ramp up | 12-10 ramp down | 9-0 code
"""

from bld.plugin import Choice

ADDRESS = 0x2F
STEP_US = Choice(4, 8, 16, 64, 256, 1024, 2048, 4096)
"""The time that a ramp spends on each code."""
MAX_CODE = 1023
FRAME_BITS = 24


def frame(up_us: float, down_us: float, code: int) -> int:
    if not 0 <= code <= MAX_CODE:
        raise ValueError(f"{code} is not a 10-bit code")
    return ADDRESS << 16 | STEP_US.encode(up_us) << 13 | STEP_US.encode(down_us) << 10 | code
