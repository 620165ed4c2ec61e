"""Warm and cool light from the command line and from Python."""

from pathlib import Path

import bld

READER = (Path(__file__).parents[2] / "examples/boards/warm-and-cool.toml").read_text()


def test_the_group_is_the_default_light(daemon, cli, monkeypatch):
    monkeypatch.setenv("BLD_RUNTIME_DIR", str(daemon.start(READER).runtime))
    assert cli("set", "50%")[0] == 0
    assert cli("set", "--warmth", "70%")[1].split()[:4] == ["front", "50%", "warmth", "70%"]
    assert cli("set", "+10%", "--warmth", "0%")[0] == 0
    assert cli("get")[1].split()[:4] == ["front", "60%", "warmth", "0%"]
    assert "60%, warmth 0%" in cli("status")[1]
    assert cli("set")[0] == cli("set", "--warmth", "70")[0] == 2
    with bld.connect() as board:
        state = board.backlight.set(warmth=1, fade_ms=20, wait=True)
        assert (state.level, state.warmth, state.members["white"].code) == (0.6, 1, 0)
