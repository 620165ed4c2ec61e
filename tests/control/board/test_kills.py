"""Random requests, faults and reloads, with a kill and a restart after every hardware operation.

A kill is a copy of the twins' folder and of the note, taken as the operation ends. A new daemon
then starts on each copy. Set $BLD_KILL_SEEDS for a longer run.
"""

import asyncio
import os
import random
import shutil
from dataclasses import replace

import pytest

from bld.plugin import LineAddress
from bld.protocol.errors import RequestError
from bld.sim import Simulator
from bld.tools.virtual_time import VirtualLoop
from tests.control.board.model import Model, board
from tests.harness import Bench

SEEDS = range(int(os.environ.get("BLD_KILL_SEEDS", "3")))
STEPS = 14
RESTART_S = 0.002


def choose(rng, model):
    device = rng.choice(["pmic", "cover"])
    level = {"level": rng.choice([0, 0.5, 0.8, 1]), "fade_ms": rng.choice([0, 0, 40])}
    return rng.choice(
        [
            *[("backlight.set", {"device": device, **level})] * 3,
            ("backlight.power", {"device": device, "on": device in model.blanked}),
            ("backlight.hold", {"device": device, "level": rng.choice([0, 1]), "lease_ms": 100}),
            *[("panel.off" if model.goal == "on" else "panel.on", {})] * 3,
            (rng.choice(["panel.on", "panel.sleep", "panel.sleep"]), {}),
            ("bias.off" if model.rails else "bias.on", {}),
            ("bias.set", {"positive_v": rng.choice([5.0, 5.25, 5.5])}),
            ("system.suspend", {}),
            *[("system.resume", {})] * (5 if model.suspended else 1),
            *[("system.reload", {"variant": model.variant ^ rng.choice([1, 2, 4])})] * 2,
            ("brown_out", {"device": device}),
            *[("heat", {})] * (4 if model.hot else 1),
            ("bus_error", {"device": device, "after": rng.randrange(8)}),
        ]
    )


async def shown(bench, model):
    """What the twins show, once `status` is seen to agree with them."""
    status = await bench.call("status")
    twins = {name: bench.twin(name) for name in ("pmic", "cover")}
    lights = [status["devices"][name]["backlight"] for name in twins]
    panel, bias = status["panels"]["main"]["state"], status["devices"]["pmic"]["bias"]
    rails = round(twins["pmic"]["positive_v"], 2), round(twins["pmic"]["negative_v"], 2)
    if twins["pmic"]["periodic"]:  # The rails come and go; their registers say where to.
        rails = 4 + (twins["pmic"]["registers"]["0E"] & 0x3F) * 0.05, -5.5
    assert not twins["pmic"]["periodic"] or panel == "sleep"
    assert ((bias["positive_v"], bias["negative_v"]) if bias["on"] else (0, 0)) == rails
    for light, twin in zip(lights, twins.values(), strict=True):
        assert light["current_ma"] == pytest.approx(twin["backlight_ma"], abs=0.1)
        assert not (status["suspended"] and twin["powered"])
    pins = ("VDDIO", "RESX2" if model.variant & 4 else "RESX")
    (lines,) = {bench.sim.line("panel:main", pin, LineAddress(pin)).get() for pin in pins}
    return {
        "suspended": status["suspended"],
        "panel": panel,
        "lines": lines,
        "rails": rails,
        "user_levels": tuple(light["user_level"] for light in lights),
        "ma": tuple(round(twin["backlight_ma"]) for twin in twins.values()),
    }


class Doomed(Bench):
    """Keeps what a kill after each operation would leave, and the models that may then hold."""

    def __init__(self, folder):
        self.folder, self.kills, self.models = folder, [], [Model()]
        sim = Simulator(asyncio.get_running_loop().clock, str(folder / "twins"))
        super().__init__(board(0), sim=sim, runtime=folder)

    def write(self, line):
        files = [*(self.folder / "twins").iterdir(), self.folder / "wanted.note"]
        copies = {path.relative_to(self.folder): path.read_bytes() for path in files}
        self.kills.append((self.clock.now(), line, copies, self.models))


async def live(folder, seed):
    rng, model, story = random.Random(seed), Model(), []
    async with Doomed(folder) as bench:
        for _ in range(STEPS):
            method, params = choose(rng, model)
            story.append((method, params))
            if method == "bus_error":
                bench.inject(params["device"], method, after=params["after"], count=3)
                method, params = choose(rng, model)
                story.append((method, params))
                shaky = True
            else:
                shaky = False
            if method == "heat":
                model = replace(model, hot=not model.hot)
                bench.models = [model]
                bench.inject("pmic", "over_temperature", active=model.hot)
                await bench.wait(2100)  # A flag is read once more after its cause has gone.
            elif method in ("brown_out", "bus_error"):
                bench.inject(params["device"], "brown_out")
                await bench.wait(1100)
            else:
                bench.models = [model, model.after(method, params)]
                try:
                    if method == "system.reload":
                        await bench.reload(board(params["variant"]))
                    else:
                        await bench.call(method, **params)
                    model = bench.models[1]
                except RequestError as error:
                    assert shaky or model.may_refuse(method), f"{error} in {story}"
                    # The system sleeps and wakes, whether the lights got there or not.
                    model = bench.models[method in ("system.suspend", "system.resume")]
                bench.models = [model]
            for name in ("pmic", "cover"):
                bench.inject(name, "bus_error", active=False)
            await bench.wait(2600 if shaky else 400)
            assert await shown(bench, model) == model.shows(), str(story)
    return bench.kills, story


async def restart(folder, models):
    # A reload in flight has already changed the file.
    models = [replace(model, variant=models[-1].variant) for model in models]
    sim = Simulator(asyncio.get_running_loop().clock, str(folder / "twins"))
    bench = Bench(board(models[0].variant), sim=sim, runtime=folder)
    if models[0].hot:
        bench.inject("pmic", "over_temperature")
    async with bench:
        await bench.wait(1500)
        return await shown(bench, models[0]), [model.shows() for model in models]


def run(work, now=1000.0):
    with asyncio.Runner(loop_factory=lambda: VirtualLoop(now)) as runner:
        return runner.run(work)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_kill_after_any_operation_loses_nothing(tmp_path, seed):
    kills, story = run(live(tmp_path / "first", seed))
    assert len(kills) > 50
    folder = tmp_path / "next"
    for t, operation, copies, models in kills:
        shutil.rmtree(folder, ignore_errors=True)
        (folder / "twins").mkdir(parents=True)
        for name, data in copies.items():
            (folder / name).write_bytes(data)
        try:
            found, allowed = run(restart(folder, models), t + RESTART_S)
            assert found in allowed
        except AssertionError as error:
            error.add_note(f"killed after {operation}, with {models}, in {story}")
            raise
