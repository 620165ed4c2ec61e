"""The RT4832A's register map."""

from bld.plugin import Choice, Field, Steps

RICHTEK = 0b10
RESET = {
    0x02: 0x30, 0x03: 0x19, 0x06: 0x3E, 0x07: 0x2F, 0x08: 0x0C, 0x09: 0x0A,
    0x0A: 0x00, 0x0D: 0x28, 0x0E: 0x5E, 0x0F: 0x9C,
}  # fmt: skip

POLARITIES = Choice("active-high", "active-low")
RAMP_TIMES_MS = (0, 0.5, 0.75, 1, 2, 5, 10, 20, 50, 100, 250, 800, 1000, 2000, 4000, 8000)
TORCH_STEPS = Steps(25, 375, 25)
FLASH_STEPS = Steps(100, 1500, 100)
TIMEOUT_STEPS = Steps(32, 1024, 32)
BOOST_STEPS = Steps(4, 6.15, 0.05)
POSITIVE_STEPS = Steps(4, 6, 0.05)
NEGATIVE_STEPS = Steps(-4, -6, -0.05)
WHEN_OFF = Choice("float", "ground")

VENDOR = Field(0x01, (1, 0), access="read-only")

OVP_V = Field(0x02, (7, 5), Choice(18, 22, 25, 29, 33, 36, 36, 36), doc="Over-voltage threshold")
MAPPING = Field(0x02, 4, Choice("exponential", "linear"), doc="The chip's code-to-current law")
PWM_POLARITY = Field(0x02, 3, POLARITIES, doc="The level of the PWM pin that lights")

SWITCHING_KHZ = Field(0x03, 7, Choice(500, 1000), doc="The backlight boost's frequency")
RAMP_MS = Field(0x03, (6, 3), Choice(*RAMP_TIMES_MS))
RESOLUTION_BITS = Field(0x03, 0, Choice(10, 11), doc="The width of the brightness code")

BRIGHTNESS_HIGH = Field(0x04, (2, 0))
BRIGHTNESS_LOW = Field(0x05, (7, 0))

TORCH_MA = Field(0x06, (7, 4), Choice(*map(int, TORCH_STEPS), 375))
FLASH_MA = Field(0x06, (3, 0), Choice(*map(int, FLASH_STEPS), 1500))

FLASH_SWITCHING_MHZ = Field(0x07, (7, 6), Choice(4, 2), doc="The flash boost's frequency")
CURRENT_LIMIT_A = Field(0x07, 5, Choice(1.9, 2.8), doc="The flash inductor's current limit")
TIMEOUT_MS = Field(0x07, (4, 0), TIMEOUT_STEPS)

PERIODIC = Field(0x08, 7)
PERIODIC_HZ = Field(0x08, 6, Choice(20, 33), doc="The rate of periodic mode, for a sleeping panel")
NEEDS_PINS = Field(0x08, 5, doc="Any of EN, ENP and ENM keeps the rails running (`dsv_en_mode`)")
FLASH_OVP_SHUTDOWN = Field(0x08, 3, doc="Shut down on over-voltage, rather than only report it")
VIN_MONITOR_V = Field(0x08, (2, 0), Steps(2.5, 3.2, 0.1))

RESET_ALL = Field(0x09, 7, access="trigger")
PWM_ENABLE = Field(0x09, 6)
BIAS_CONTROL = Field(0x09, 5, Choice("i2c", "pins"), doc="What switches the rails")
STROBE_ENABLE = Field(0x09, 4)
TXMASK_POLARITY = Field(0x09, 3, Choice("active-low", "active-high"))
TXMASK_ENABLE = Field(0x09, 2)
LOW_BATTERY = Field(0x09, 1, Choice("torch", "standby"), doc="What a pulse does on a low battery")
VIN_MONITOR_ENABLE = Field(0x09, 0)

RESET_BUT_BIAS = Field(0x0A, 7, access="trigger")
FLASH_CHANNELS = Field(0x0A, 6, Choice(2, 1), doc="How many flash channels are used")
OVP_SHUTDOWN = Field(0x0A, 5, doc="Shut down on over-voltage, rather than only report it")
STRING1 = Field(0x0A, 4)
STRING2 = Field(0x0A, 3)
FLASH_MODE = Field(0x0A, 2, Choice("torch", "flash"))
FLASH_ENABLE = Field(0x0A, 1)
BACKLIGHT_ENABLE = Field(0x0A, 0)

BACKLIGHT_OVER_VOLTAGE = Field(0x0B, 7, access="flag")
OVER_VOLTAGE = Field(0x0B, 6, access="flag")
OUTPUT_SHORT = Field(0x0B, 5, access="flag")
INPUT_VOLTAGE = Field(0x0B, 4, access="flag")
TXMASK_EVENT = Field(0x0B, 3, access="flag")
SHORT_CIRCUIT = Field(0x0B, 2, access="flag")
TIMEOUT = Field(0x0B, 1, access="flag")
OVER_TEMPERATURE = Field(0x0B, 0, access="flag")

POWER_SAVING = Field(0x0C, 7)
POSITIVE_ENABLE = Field(0x0C, 6)
POSITIVE_WHEN_OFF = Field(0x0C, 5, WHEN_OFF, doc="The positive rail while it is off")
POSITIVE_DISCHARGE = Field(0x0C, 4, doc="Discharge the positive rail when it goes off")
NEGATIVE_ENABLE = Field(0x0C, 3)
NEGATIVE_WHEN_OFF = Field(0x0C, 2, WHEN_OFF, doc="The negative rail while it is off")
NEGATIVE_DISCHARGE = Field(0x0C, 1, doc="Discharge the negative rail when it goes off")
STARTUP = Field(0x0C, 0, Choice("closed-loop", "open-loop"), doc="How the rails start")

DELAY_MS = Field(0x0D, (7, 6), Choice(0, 1, 2, 5))
BOOST_V = Field(0x0D, (5, 0), BOOST_STEPS)
POSITIVE_SLEW_MV_PER_US = Field(
    0x0E, (7, 6), Choice(8.5, 5.6, 4.6, 2.8), doc="The positive rail's rise"
)
POSITIVE_V = Field(0x0E, (5, 0), POSITIVE_STEPS)
NEGATIVE_SLEW_MV_PER_US = Field(
    0x0F, (7, 6), Choice(9.9, 6.2, 4.9, 2.9), doc="The negative rail's fall"
)
NEGATIVE_V = Field(0x0F, (5, 0), NEGATIVE_STEPS)

POSITIVE_SHORT = Field(0x10, 6, access="flag")
NEGATIVE_SHORT = Field(0x10, 5, access="flag")
BOOST_OVER_CURRENT = Field(0x10, 4, access="flag")
POSITIVE_OVER_CURRENT = Field(0x10, 3, access="flag")
NEGATIVE_OVER_CURRENT = Field(0x10, 2, access="flag")
OVER_CURRENT = Field(0x10, 1, access="flag")
BACKLIGHT_OVER_CURRENT = Field(0x10, 0, access="flag")
