"""The RT4539A's register map. Registers 00 to 0B load from MTP at each power-on."""

from bld.plugin import Choice, Field, Steps

COUNT = 0x0C
FULL_SCALE_STEPS = Steps(10.04, 35, 0.12, first_code=0x2F)
SLOPES_MS = Choice(0, 1, 8, 128, 256, 512, 768, 1024)

SPREAD_SPECTRUM = Field(0x00, 7, doc="Spread the switching frequency, against EMI")
EDGE_RATE_PERCENT = Field(0x00, (6, 5), Choice(25, 50, 100, 200), doc="The slew rate of LX")
MIXED_THRESHOLD_PERCENT = Field(
    0x00, 3, Choice(12.5, 25), doc="The brightness below which the mixed modes chop the current"
)
MODE = Field(
    0x00,
    (2, 0),
    Choice("pwm", "pwm-26k", "mixed", "mixed-26k", "dc"),
    doc="How the LED current is dimmed: chopped, lowered, or each in its own range",
)

CURRENT_LIMIT_A = Field(0x01, 4, Choice(1.5, 2.5), doc="The peak current of the boost's switch")
SWITCHING_KHZ = Field(
    0x01,
    (3, 0),
    Choice(300, 300, 300, 300, 300, 400, 500, 600, 700, 800, 900, 1000, 1225, 1335, 1450, 1600),
    doc="The boost's switching frequency",
)

FULL_SCALE_MA = Field(
    0x02, (7, 0), FULL_SCALE_STEPS, doc="One string at full code; 00 is off, 01 to 2E are as 2F"
)

MAPPING = Field(0x03, 7, Choice("linear", "exponential"), doc="The law from code to current")
HEADROOM_MV = Field(0x03, (6, 5), Choice(400, 450, 500, 600), doc="The voltage on the lowest sink")
RESOLUTION_BITS = Field(0x03, (2, 0), Steps(8, 12), doc="The width of the brightness code")

BRIGHTNESS_HIGH = Field(0x04, (3, 0), doc="Bits 11 to 8 of the code; written with the low byte")
BRIGHTNESS_LOW = Field(0x05, (7, 0), doc="Bits 7 to 0 of the code")

FILTER = Field(
    0x06, (7, 6), Choice("none", "light", "medium", "heavy"), doc="The smoothing of a slope"
)
SLOPE_MS = Field(0x06, (5, 3), SLOPES_MS, doc="The chip's time for a change of brightness")
FADE_STEP_US = Field(
    0x06, (2, 0), Choice(0.5, 1, 2, 4, 8, 16, 32, 64), doc="In DC mode, the time for each code"
)

SAMPLE_RATE_MHZ = Field(
    0x07,
    (7, 5),
    Choice(0, 0.5, 1, 2, 4, 8, 16, 16),
    doc="How the PWM pin is sampled; 0 is automatic",
)
DIMMING = Field(0x07, (1, 0), Choice("pwm", "i2c", "pwm-x-i2c"), doc="What sets the brightness")

OUTPUT_PWM_KHZ = Field(
    0x08,
    (7, 5),
    Choice(26, 13, 6.5, 3.25, 1.625, 1.625, 1.625, 1.625),
    doc="The frequency at which the 26k modes chop; under I2C it must be 26",
)
SOFT_START_STEP_US = Field(
    0x08, (1, 0), Choice(1, 16, 128, 512), doc="At power-on, the time for each code"
)

PFM_FLOOR = Field(
    0x09, (6, 1), doc="PFM goes no lower than 16000 / (16000 / switching_khz + 8 × this + 7) kHz"
)
PFM = Field(0x09, 0, doc="Lower the switching frequency at light load")

SHORT_PROTECTION = Field(0x0A, 7, doc="Switch a shorted string off until EN is cycled")
LED_OVP_V = Field(
    0x0A, (6, 5), Choice(2.1, 2.52, 2.8, 3.5), doc="The boost pauses with every sink above this"
)
# Codes 1E and 1F mean 40 V, which is above the chip's rating.
OVP_V = Field(0x0A, (4, 0), Steps(10, 39), doc="The highest output voltage")

ENABLE = Field(0x0B, 7, doc="The backlight is on")
STRING_6 = Field(0x0B, 6, doc="The string is in use")
STRING_5 = Field(0x0B, 5, doc="The string is in use")
STRING_4 = Field(0x0B, 4, doc="The string is in use")
STRING_3 = Field(0x0B, 3, doc="The string is in use")
STRING_2 = Field(0x0B, 2, doc="The string is in use")
STRING_1 = Field(0x0B, 1, doc="The string is in use")

MTP_PROGRAM = Field(0xFF, 7, access="trigger", doc="Store registers 00 to 0B in MTP")
MTP_READ = Field(0xFF, 0, doc="Reads come from MTP, not from the registers")


def strings(package: str | None) -> dict[int, Field]:
    """Each string's enable bit. The table above is the WL-CSP's; the WQFN swaps FB1 and FB3."""
    first, third = (STRING_3, STRING_1) if package == "wqfn" else (STRING_1, STRING_3)
    return dict(enumerate((first, STRING_2, third, STRING_4, STRING_5, STRING_6), 1))
