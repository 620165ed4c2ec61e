"""What the clients ask for, what goes wrong on the board, and how its file changes."""

import json
import time
from random import Random

from benchmarks.soak.rig import BOARD, DEVICES, Json, request

LIGHTS = [*DEVICES, "all"]

WEIGHTS = {
    **dict.fromkeys(["backlight.set"], 300),
    **dict.fromkeys(["backlight.step", "backlight.get", "sim.inspect"], 60),
    **dict.fromkeys(["ping", "bias.get", "panel.get", "flash.get", "faults.list"], 30),
    **dict.fromkeys(["backlight.stop", "backlight.power", "backlight.hold"], 12),
    **dict.fromkeys(["lease.renew", "lease.release", "flash.fire", "camera.capture"], 12),
    **dict.fromkeys(["flash.torch", "flash.arm", "flash.txmask", "camera.close"], 8),
    **dict.fromkeys(["status", "stats", "describe", "events.since", "bias.set"], 4),
    **dict.fromkeys(["panel.on", "bias.on", "faults.clear", "registers.read"], 3),
    **dict.fromkeys(["panel.off", "panel.sleep", "bias.off", "flash.off", "camera.open"], 2),
    **dict.fromkeys(["flash.hold", "lease.revoke", "panel.signal"], 2),
}
"""Reloads, suspends and injections go by the clock instead, as each spoils the others' calls."""

FOLLOW_UPS = {
    "hold": ["lease.renew", "lease.release", "lease.revoke"],
    "flash_hold": ["lease.renew", "lease.release", "lease.revoke"],
    "torch": ["lease.renew", "lease.release", "lease.revoke", "flash.fire"],
    "arm": ["lease.renew", "lease.release"],
    "camera": ["camera.close", "camera.close", "camera.capture", "flash.torch", "flash.arm"],
}
"""What the holder of each kind of lease may do next."""

BUS_FAULTS = ["bus_error", "lost_ack", "absent", "bus_hang"]
CONDITIONS = {
    "pmic": [
        *("over_temperature", "short_circuit", "output_short", "over_voltage", "over_current"),
        *("backlight_over_voltage", "positive_short", "negative_short", "boost_over_current"),
        *("input_voltage", "txmask_event", "timeout", "txmask", "flags_held"),
    ],
    "cover": ["led1_short", "led2_short", "over_voltage", "flags_held"],
}

MALFORMED = [
    *(b"", b"{", b"[]", b"null", b"\xff\xfe\x00", b'{"jsonrpc": "2.0", "method": 7}'),
    b'{"jsonrpc": "2.0", "id": 1, "method": "backlight.set", "params": {"level": NaN}}',
    b"[" * 5000,
    b" " * 70_000,
    json.dumps([request("ping", {})] * 257).encode(),
]
"""Each is refused as a whole, with a null id."""

CHANGES = [
    ('mapping = "linear"', 'mapping = "exponential"'),
    ("max_flash_ma = 1000", "max_flash_ma = 700"),
    ("max_current_ma = 18", "max_current_ma = 9"),
    ("battery_ma = 2300", "battery_ma = 1600"),
    ("positive_v = 5.5", "positive_v = 5.2"),
    ("wait_ms = 2", "wait_ms = 6"),
    ('"RESX"', '"RESX2"'),
    ("bus = 1", "bus = 0"),
    ("frequency_hz = 1000", "frequency_hz = 2000"),
    ("monitor", "monitor2"),
]
"""None raises a limit, so those of the first board bind throughout."""

BAD_BOARDS = ["", BOARD[: BOARD.index("rt4532")], BOARD.replace("= 5.5", "= 9"), "\0"]


def changed_board(random: Random) -> str:
    text = BOARD
    for old, new in random.sample(CHANGES, random.randint(1, 3)):
        assert old in text
        text = text.replace(old, new)
    return text


def weights(random: Random) -> list[int]:
    """Leaves some methods out for a while: with all at once, no pulse would run to its end."""
    return [weight if weight > 12 or random.random() < 0.5 else 0 for weight in WEIGHTS.values()]


def params(random: Random, method: str, lease: str, seq: int) -> Json:
    """Mostly within the board's limits. `lease` was granted lately; `seq` is a recent event's."""
    pick = random.choice
    light = {"device": pick(LIGHTS)}
    own = {"lease": lease} if random.random() < 0.1 else {}
    timed = {"lease_ms": pick([5, 60, 300])}
    held = timed | {"while_connected": random.random() < 0.3}
    match method:
        case "backlight.set" | "backlight.step" | "backlight.power":
            fade = {"fade_ms": pick([0, 0, 0, 10, 200]), "wait": random.random() < 0.05}
            return light | fade | _change(random, method)
        case "backlight.get" | "backlight.stop":
            return light
        case "backlight.hold":
            return light | held | {pick(["level", "max_level"]): random.random()}
        case "lease.renew":
            return timed | {"lease": lease, "label": "renewed"}
        case "lease.revoke":
            return {"number": int(lease.partition("-")[0])}
        case "flash.hold":
            return held | {"max_current_ma": pick([0, 50, 100, 500]), "label": "hot"}
        case "panel.on" | "panel.off" | "panel.sleep" | "panel.get":
            return {"panel": pick(["main", "main", "side"])}
        case "panel.signal":
            return {"panel": "side", "name": "display"}
        case "lease.release" | "camera.close":
            return {"lease": lease}
        case "camera.open":
            return {"lease_ms": 300}
        case "bias.set":
            return {"positive_v": pick([5, 5.4, 5.8, 6]), "negative_v": pick([-5, -5.8, -4.5])}
        case "flash.torch":
            return own | held | {"current_ma": pick([25, 110, 200, 225])}
        case "flash.txmask":
            return own | held | {"active": random.random() < 0.7}
        case "flash.fire":
            return own | _pulse(random) | _start(random)
        case "flash.arm":
            return own | held | _pulse(random)
        case "camera.capture":
            kinds: list[Json] = [
                _pulse(random) | {"dim_to": 0.2},
                _pulse(random) | {"pre_flashes": 2, "pre_gap_ms": 10},
                _pulse(random) | timed | {"armed": True},
                {"screen": pick(LIGHTS), "duration_ms": 20},
            ]
            return own | pick(kinds) | _start(random)
        case "events.since":
            return {"seq": max(seq - pick([0, 10, 100]), 0)}
        case "sim.inspect" | "registers.read":
            return {"device": pick(list(DEVICES))}
    return {}


def spoil(random: Random, params: Json) -> Json:
    key = random.choice([*params, "device", "deadline", "levle"])
    return params | {key: random.choice([-1, 1e308, 2**70, "\x1b[2J\n", [], {"a": None}])}


def injection(random: Random) -> Json:
    pick = random.choice
    device = pick(["pmic", "pmic", "pmic", *DEVICES])
    bus = {"device": device, "after": pick([0, 0, 1, 3, 10])}
    flagged = pick(["pmic", "pmic", "cover"])
    kinds: list[Json] = [
        bus | {"fault": pick(["bus_error", "lost_ack"]), "count": pick([1, 3, 7])},
        bus | {"fault": pick(BUS_FAULTS), "duration_ms": pick([20, 100, 100, 500, 1400])},
        {"device": device, "fault": "brown_out"},
        {"device": flagged, "fault": pick(CONDITIONS[flagged]), "duration_ms": pick([5, 150])},
        {"device": "pmic", "fault": "strobe", "duration_ms": 40},
    ]
    return pick(kinds)


def _change(random: Random, method: str) -> Json:
    if method == "backlight.step":
        return {"delta": random.uniform(-0.3, 0.3)}
    if method == "backlight.power":
        return {"on": random.random() < 0.8}
    forms: list[Json] = [
        {"level": random.random()},
        {"level": random.choice([0, 1])},
        {"level": random.random(), "if_level": random.choice([0, 1])},
        {"code": random.randrange(2 ** random.choice([7, 12]))},
        {"current_ma": random.uniform(0, 22)},
    ]
    return random.choice(forms)


def _start(random: Random) -> Json:
    ahead_s = random.choice([-1, 0.05, 0.15, 0.15])
    return {"start_at": time.monotonic() + ahead_s} if random.random() < 0.2 else {}


def _pulse(random: Random) -> Json:
    return {
        "current_ma": random.choice([100, 300, 450, 700, 700, 1000, 1000, 1100]),
        "duration_ms": random.choice([1, 1, 10, 10, 32, 32, 128, 160]),
    }
