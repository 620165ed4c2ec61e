"""What an editor and a type checker make of the clients."""

import inspect
import subprocess
import sys
from operator import attrgetter
from pathlib import Path

import jedi
import pytest

import bld
from bld.protocol import results
from bld.protocol.methods import METHODS
from bld.tools.client_methods import BY_OTHER_MEANS, files

ROOT = Path(bld.__file__).parent.parent
NAMED = sorted(METHODS.keys() - BY_OTHER_MEANS)
OPENINGS = {
    "plain": "import bld\ndef main():\n  board = bld.connect()\n  if 1:\n",
    "with": "import bld\ndef main():\n  with bld.connect() as board:\n",
    "await": "import bld\nasync def main():\n  board = await bld.connect_async()\n  if 1:\n",
    "async with": "import bld\nasync def main():\n  async with bld.connect_async() as board:\n",
}


@pytest.fixture(scope="module", autouse=True)
def _cache(tmp_path_factory):
    jedi.settings.cache_directory = str(tmp_path_factory.mktemp("jedi"))


@pytest.fixture(params=OPENINGS)
def typed(request):
    """A program whose last line is being typed. `async` and `await` count only for asyncio."""

    def script(lines):
        if "async" not in OPENINGS[request.param]:
            lines = lines.replace("async ", "").replace("await ", "")
        code = OPENINGS[request.param] + "\n".join(f"    {line}" for line in lines.split("\n"))
        project = jedi.Project(ROOT)
        return jedi.Script(code, project=project, environment=jedi.InterpreterEnvironment())

    return script


def test_the_methods_match_the_protocol():
    stale = [path.name for path, text in files().items() if path.read_text() != text]
    assert not stale, "run `python -m bld.tools.client_methods`"


@pytest.mark.parametrize("typed", ["with", "async with"], indirect=True)
def test_every_method_shows_its_parameters_and_its_doc(typed):
    for name in NAMED:
        (signature,) = typed(f"board.{name.removeprefix('camera.')}(").get_signatures()
        fixed = {"active", "lease"} if name == "flash.txmask" else set()
        expected = set(METHODS[name].params.__struct_fields__) - fixed
        assert {param.name for param in signature.params} == expected
        assert fixed or METHODS[name].doc in signature.docstring()


@pytest.mark.parametrize(
    ("lines", "name", "doc"),
    [
        ("board.", "backlight", "Levels"),
        ("board.backlight.", "set", "fade_ms: How long"),
        ("board.backlight.set(fa", "fade_ms=", ""),
        ("state = await board.backlight.set(level=1)\nstate.", "user_level", "last set"),
        ("status = await board.status()\nstatus.devices['a'].backlight.", "code", "raw"),
        ("status = await board.status()\nstatus.leases[0].", "number", "no secret"),
        ("async with board.flash.torch() as torch:\n  torch.", "release", "End it"),
        ("async with board.flash.torch() as torch:\n  torch.grant.", "limited", "power budget"),
        ("hold = await board.backlight.hold(level=1)\nhold.grant.", "expires_at", "renewed"),
        ("async with board.camera() as camera:\n  camera.", "capture", "pre_flashes"),
        ("async with board.camera() as camera:\n  camera.grant.", "expires_at", "renewed"),
        ("async with board.camera() as camera:\n  camera.shoot(s, di", "dim_to=", ""),
        ("async with board.camera() as c:\n  shot = await c.fire()\n  shot.", "detail", "Why"),
        ("async with board.camera() as c:\n  photo = await c.shoot(s)\n  photo.", "frame", "lit"),
        ("photo = await board.shoot(s)\nphoto.shot.", "outcome", "fired"),
        ("photo = await board.shoot(s)\nphoto.frame.", "exposure_s", ""),
        ("async with board.events() as events:\n  e = await events.get()\n  e.", "fields", "adds"),
        ("async with board.events() as events:\n  async for e in events:\n    e.", "topic", ""),
        ("bld.", "BacklightState", "backlight"),
    ],
)
def test_completion(typed, lines, name, doc):
    offered = {each.name: each for each in typed(lines).complete()}
    assert name in offered
    assert doc in offered[name].docstring()


PROGRAM = """
from typing import assert_type
import bld

def blocking(board: bld.Client) -> None:
    assert_type(board.backlight.set(level=0.5, easing="sine"), bld.BacklightState)
    with board.camera() as camera, camera.torch() as torch:
        assert_type(torch.grant, bld.FlashLease)
        assert_type(camera.grant, bld.Grant)
    board.backlight.set(levle=0.5)  # type: ignore[call-arg]
    board.backlight.set(easing="wobbly")  # type: ignore[arg-type]

async def asynchronous() -> None:
    async with bld.connect_async() as board, board.backlight.hold(level=1) as hold:
        assert_type(hold, bld.AsyncLease[bld.Grant])
        assert_type(await board.capture(duration_ms=64), bld.Shot)
        await board.flash.fire(current_ma=800)  # type: ignore[call-arg]
"""


def test_a_strict_program_is_checked(tmp_path):
    """Strict mypy also fails on an `ignore` that hides nothing."""
    (tmp_path / "program.py").write_text(PROGRAM)
    command = [sys.executable, "-m", "mypy", "--strict", "--follow-imports=silent", "program.py"]
    pytest.importorskip("mypy")
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_every_result_type_is_exported():
    for name, kind in inspect.getmembers(results, inspect.isclass):
        if kind.__module__ == results.__name__ and name not in ("Lease", "_LeaseNames"):
            assert getattr(bld, name) is kind and kind.__doc__


@pytest.mark.parametrize("name", NAMED)
async def test_a_positional_argument_is_explained(name):
    name = name.removeprefix("camera.")
    said = rf"^{name}\(\) takes no positional arguments"
    with pytest.raises(TypeError, match=said):
        attrgetter(name)(bld.Client(None))(0.5)
    with pytest.raises(TypeError, match=said):
        await attrgetter(name)(bld.AsyncClient(None))(0.5)


def test_a_wrong_keyword_names_the_method(board):
    with pytest.raises(TypeError, match=r"backlight\.set\(\).*levle"):
        board.backlight.set(levle=0.5)
    with board.camera() as camera, pytest.raises(TypeError, match=r"camera\.torch.*current_ma="):
        camera.torch(100)


def test_defaults_are_not_sent(script):
    """An older daemon would refuse the parameters that it does not know."""
    with script.connect() as board:
        script.meanwhile(lambda: board.capture(duration_ms=64, red_eye=False, pre_gap_ms=0))
        request = script.expect("camera.capture")
    assert request["params"].keys() - {"deadline"} == {"duration_ms", "pre_gap_ms"}
