"""Board files for the tests, and a way to look at a twin as time passes."""


def pmic(backlight="", bias="", flash="", pins='enable = "EN0"', device="", rest=""):
    """An RT4832A with all three functions; the arguments add keys to its tables."""
    bias = bias if "delay_ms" in bias else f"{bias}\ndelay_ms = 5"
    return f"""
version = 1
[devices.pmic]
chip = "rt4832a"
i2c = {{ bus = 0 }}
pins = {{ {pins} }}
{device}
[devices.pmic.backlight]
max_current_ma = 20
{backlight}
[devices.pmic.bias]
positive_v = 5.5
negative_v = -5.5
{bias}
[devices.pmic.flash]
max_torch_ma = 200
max_flash_ma = 1000
max_duration_ms = 512
{flash}
{rest}
"""


def cover(backlight="", bus=0):
    """An RT4532: 255 codes to 20 mA."""
    return f"""
[devices.cover]
chip = "rt4532"
i2c = {{ bus = {bus} }}
pins = {{ enable = "EN2" }}
[devices.cover.backlight]
dimming = "i2c"
full_scale_ma = 20
{backlight}
"""


STROBED = 'enable = "EN0", strobe = "STRB", txmask = "TXMASK"'

PANEL = """
[panels.main]
on = [
    { line = "VDDIO" },
    { wait_ms = 10 },
    { bias = "pmic" },
    { line = "RESX" },
    { wait_ms = 20 },
    { backlight = "pmic", fade_ms = 100, level = 0.5 },
]
"""


async def samples(bench, device, key, count, every_ms):
    found = []
    for _ in range(count):
        await bench.wait(every_ms)
        found.append(bench.twin(device)[key])
    return found


def rails(bench):
    twin = bench.twin("pmic")
    return round(twin["positive_v"], 2), round(twin["negative_v"], 2)


def light(bench, device="pmic"):
    return bench.twin(device)["backlight_ma"]


def panel_lines(bench, panel="main"):
    return bench.writes(f"panel:{panel}")


def led(bench):
    return bench.twin("pmic")["flash_ma"]


def last_pulse(bench):
    pulse = bench.twin("pmic")["last_pulse"]
    return pulse["current"], round((pulse["end"] - pulse["start"]) * 1000, 1)


async def strobe(bench, milliseconds):
    bench.inject("pmic", "strobe")
    await bench.wait(milliseconds)
    bench.inject("pmic", "strobe", active=False)
