"""`bld schema`, judged by an independent validator."""

import json
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

from bld.cli import main
from bld.plugin.discovery import load_plugin, plugin_names
from bld.tools.schema import board_schema, protocol_schema
from tests.config.boards import FROZEN, MORE, edited

BOARD = Draft202012Validator(board_schema({name: load_plugin(name) for name in plugin_names()}))
PROTOCOL = protocol_schema()


def validator(name):
    return Draft202012Validator({"$defs": PROTOCOL["$defs"], "$ref": f"#/$defs/{name}"})


def request(method, **params):
    return {"jsonrpc": "2.0", "id": 1, "method": method, "params": params}


def test_the_command_prints_valid_schemas_even_beside_a_broken_plugin(install, capsys):
    install("acme", "1 / 0")
    assert main(["schema"]) == 0
    printed = capsys.readouterr()
    both = json.loads(printed.out)
    assert "acme" in printed.err
    assert list(both) == ["board", "protocol"]
    for name, schema in both.items():
        Draft202012Validator.check_schema(schema)
        assert main(["schema", name]) == 0
        assert json.loads(capsys.readouterr().out) == schema


def test_the_examples_are_valid():
    examples = [path.read_text() for path in Path(__file__).parents[2].glob("config/*.toml")]
    assert len(examples) >= 8
    for text in (*examples, FROZEN + MORE, edited("bus = 0", 'bus = "/dev/i2c-0"')):
        BOARD.validate(tomllib.loads(text))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("ovp_v = 24", "ovp_v = 25"),
        ("ovp_v = 24", "ovp = 24"),
        ("positive_v = 5.5", "positive_v = 5.52"),
        ("max_torch_ma = 200", ""),
        ("bus = 0", "bus = 0, address = 0x78"),
        ('"rt4532"', '"rt9999"'),
        ("strings = [1, 2]", "strings = [3]"),
        ("all =", "daemon ="),
    ],
)
def test_a_bad_board_is_not(old, new):
    assert not BOARD.is_valid(tomllib.loads(edited(old, new)))


@pytest.mark.parametrize(
    ("message", "valid"),
    [
        (request("backlight.set", device="tablet", level=0.5, fade_ms=300), True),
        ({"jsonrpc": "2.0", "method": "ping"}, True),
        ([request("status"), request("flash.fire", current_ma=800, duration_ms=64)], True),
        (request("backlight.set", level=2), False),
        (request("backlight.set", level=True), False),
        (request("backlight.set", lvl=1), False),
        (request("backlight.glow"), False),
        ({"jsonrpc": "2.0", "id": 1, "method": "flash.fire"}, False),
        ([request("ping")] * 257, False),
        ({"jsonrpc": "2.0", "id": 1}, False),
    ],
)
def test_messages(message, valid):
    assert Draft202012Validator(PROTOCOL).is_valid(message) == valid


def test_a_real_daemons_answers_and_events_are_valid(daemon):
    daemon.start(FROZEN + MORE.partition("[daemon.tcp]")[0])
    for method, params in (
        ("describe", {}),
        ("panel.on", {}),
        ("backlight.set", {"device": "all", "level": 0.5, "fade_ms": 20, "wait": True}),
        ("backlight.hold", {"device": "cover", "max_level": 0.2}),
        ("camera.capture", {"current_ma": 200, "duration_ms": 32, "pre_flashes": 1}),
        ("registers.read", {"device": "pmic"}),
        ("status", {}),
        ("stats", {}),
    ):
        validator("request").validate(request(method, **params))
        answer = daemon.ask(method, **params)
        validator("response").validate(answer)
        validator(f"{method}.result").validate(answer["result"])
    validator("response").validate(daemon.ask("backlight.set", level=2))
    events = daemon.call("events.since", seq=0)["events"]
    assert {"panel.step", "backlight.done", "flash.fired"} < {event["event"] for event in events}
    for event in events:
        validator(f"{event['event']}.event").validate(event)
    assert not validator("event").is_valid({**events[0], "seq": "1"})
