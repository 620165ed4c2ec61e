"""The RT4532's register map."""

from bld.plugin import Choice, Field

RICHTEK = 0b11
RAMP_MS = Choice(0.032, 4.096, 8.192, 16.384, 32.768, 65.536, 131.072, 262.144)

DEVICE_ID = Field(0x00, (7, 0), access="read-only", doc="The device ID, which is not published")

REVISION = Field(0x01, (7, 2), access="read-only", doc="The revision")
VENDOR = Field(0x01, (1, 0), access="read-only", doc="The vendor ID; 3 is Richtek")

OVP_V = Field(0x02, 7, Choice(16, 24), doc="The output voltage at which the chip shuts down")
PWM_INPUT = Field(0x02, 6, doc="The PWM pin dims")
PWM_POLARITY = Field(
    0x02, 5, Choice("active-high", "active-low"), doc="The level of the PWM pin that lights"
)
FULL_SCALE_MA = Field(0x02, 3, Choice(20, 40), doc="The current of one string at full code")
STRING_1 = Field(0x02, 2, doc="FB1 is in use")
STRING_2 = Field(0x02, 1, doc="FB2 is in use")
ENABLE = Field(0x02, 0, doc="The backlight is on")

RESET = Field(0x03, 7, access="trigger", doc="Reset every register")
SWITCHING_KHZ = Field(0x03, 6, Choice(550, 1100), doc="The boost's switching frequency")
RAMP_UP_MS = Field(0x03, (5, 3), RAMP_MS, doc="The chip's time for a change upwards")
RAMP_DOWN_MS = Field(0x03, (2, 0), RAMP_MS, doc="The chip's time for a change downwards")

BRIGHTNESS = Field(0x04, (7, 0), doc="The current in 255ths of full scale; 0 is as 1, not dark")

LED1_SHORT = Field(0x05, 3, access="flag", doc="String 1 is shorted; latched until EN is cycled")
LED2_SHORT = Field(0x05, 2, access="flag", doc="String 2 is shorted; latched until EN is cycled")
OVER_VOLTAGE = Field(0x05, 1, access="flag", doc="The output reached ovp_v, as with an open string")
OVER_TEMPERATURE = Field(0x05, 0, access="flag", doc="Too hot; latched until power is cycled")
