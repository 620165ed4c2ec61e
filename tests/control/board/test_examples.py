"""Every example board passes `bld check`, and keeps its light through restart, reload and sleep."""

from pathlib import Path

import pytest

from bld.cli import main
from tests.harness import Bench, virtual

ROOT = Path(__file__).parents[3]
BOARDS = [*sorted(ROOT.glob("examples/boards/*.toml")), ROOT / "config" / "automatic.toml"]
every_board = pytest.mark.parametrize("path", BOARDS, ids=lambda path: path.stem)


def light(bench):
    """What each twin shows: a current where it knows one, and otherwise a share."""
    twins = {name: bench.twin(name) for name in bench.board.devices}
    return {
        name: [value for key, value in twin.items() if key.startswith("backlight")]
        for name, twin in twins.items()
    }


def lit(bench):
    return [bool(bench.twin(name)["backlight_ma"]) for name in bench.board.devices]


async def with_display(bench, method):
    """A call, during which the display stack answers every `wait_for` step."""
    call = bench.start(method)
    for _ in range(100):
        await bench.wait(50)
        for name, panel in (await bench.call("status"))["panels"].items():
            if panel.get("waiting_for"):
                await bench.call("panel.signal", panel=name, name=panel["waiting_for"])
    return await call


@every_board
def test_it_passes_check_without_a_warning(path, capsys):
    assert main(["check", str(path)]) == 0
    assert "warning" not in "".join(capsys.readouterr())


@every_board
@virtual
async def test_its_light_survives(path, tmp_path):
    text, files = path.read_text(), {"runtime": tmp_path, "state": tmp_path / "levels.json"}
    async with Bench(text, **files) as first:
        board = first.board
        if board.panels:
            await with_display(first, "panel.on")
        for name in board.blends or board.devices:
            colour = {"warmth": 0.7} if board.blends else {}
            await first.call("backlight.set", device=name, level=0.6, **colour)
        await first.wait(1000)
        assert all(lit(first))
        wanted = light(first)

    async with Bench(text, sim=first.sim, **files) as bench:
        for _ in range(20):
            assert light(bench) == wanted, "restart"
            await bench.wait(100)
        for changed in (text, text.replace("\nchip =", "\npoll_ms = 500\nchip =")):
            assert not (await bench.reload(changed))["warnings"]
            assert light(bench) == wanted, "reload"
        await bench.call("system.suspend")
        await bench.wait(1000)
        assert not any(lit(bench))
        await with_display(bench, "system.resume")
        assert light(bench) == wanted, "resume"

    async with Bench(text, state=files["state"]) as bench:
        if board.panels:
            await with_display(bench, "panel.on")
        await bench.wait(1000)
        assert light(bench) == wanted, "reboot"
