"""The commands and options that scripts, key bindings and factory tests use."""

import ast
import json
import os
import pty
import re
import select
import shlex
import signal
import subprocess
import sys
import termios
from pathlib import Path

import pytest

import bld
from bld.cli import COMMANDS, command_parser
from bld.cli.advice import advised
from bld.protocol.errors import BY_KIND
from bld.protocol.methods import METHODS
from tests.client.conftest import BOARD, BUNDLED, PATIENCE_S, flash_ma, until
from tests.client.test_commands import running, twin

LIGHTS = ["pmic", "tablet", "cover", "keypad", "monitor"]
TWO_FLASHES = """
version = 1
[groups]
rear = ["white", "amber"]
""" + "".join(
    f"""
[devices.{name}]
chip = "rt4832a"
i2c = {{ bus = {bus} }}
flash = {{ max_torch_ma = 200, max_flash_ma = 1000, max_duration_ms = 128, cooldown_ms = 0 }}
"""
    for bus, name in enumerate(("white", "amber"))
)


@pytest.fixture
def start(daemon, monkeypatch):
    """Starts a daemon of the test's own, which the commands find."""
    monkeypatch.setenv("BLD_RUNTIME_DIR", str(daemon.runtime))
    return daemon.start


def lit(daemon):
    return [name for name in LIGHTS[1:] if twin(daemon, name)["backlight_ma"]]


def test_blank_keeps_the_level(shared, cli):
    assert cli("blank", "on", "-d", "tablet")[0] == 0
    assert (twin(shared, "tablet")["backlight_ma"], "cover" in lit(shared)) == (0, True)
    assert "bld blank off" in cli("status", "-d", "tablet")[1]
    cli("blank", "toggle")
    assert cli("get", "-d", "tablet", "--value")[1] == "50\n", "one was dark, so all come on"
    assert list(json.loads(cli("blank", "toggle", "--fade=20ms", "--wait", "--json")[1])) == LIGHTS
    until(lambda: not lit(shared))
    assert cli("blank", "off", "-d", "all")[0] == 0
    until(lambda: lit(shared) == LIGHTS[1:])


@pytest.mark.parametrize(("level", "shown"), [(0, "0"), (1e-5, "0.1"), (0.125, "12.5"), (1, "100")])
def test_the_bare_value(shared, cli, level, shown):
    shared.call("backlight.set", device="tablet", level=level)
    assert cli("get", "-d", "tablet", "--value")[:2] == (0, f"{shown}\n")
    assert cli("get", "--value")[:2] == (1, ""), "five backlights have no one value"


def test_the_default_device(shared, cli, monkeypatch):
    monkeypatch.setenv("BLD_DEVICE", "tablet")
    assert cli("set", "100%")[1].startswith("tablet  100%")
    assert cli("get", "--value", "-d", "cover")[1] == "50\n"
    assert json.loads(cli("call", "backlight.get")[1])["device"] == "tablet"
    assert json.loads(cli("call", "backlight.get", '{"device": "cover"}')[1])["device"] == "cover"
    for words in ("call ping", "call flash.get", "bias get", "panel get", "panel get lcd"):
        assert cli(*words.split())[0] == 0, words
    assert cli("torch", "50mA", "--for", "1ms")[1] == "pmic  torch  50 mA\n"
    monkeypatch.setenv("BLD_DEVICE", "tablte")
    assert "$BLD_DEVICE is 'tablte'" in cli("set", "1%")[2]
    assert cli("flash", "100mA")[0] == 1
    shared.call("flash.torch")
    assert (cli("torch", "off")[0], flash_ma(shared)) == (0, 0)


@pytest.mark.parametrize("words", ["set 9%", "get", "blank on", "torch off", "mtp read", "status"])
def test_two_devices_are_refused(shared, cli, words):
    status, _, err = cli(*words.split(), "-d", "tablet", "--device", "cover")
    assert (status, "given twice" in err) == (2, True)
    assert cli("get", "-d", "cover", "-d", "cover", "--value")[1] == "50\n"


def test_leases_are_listed_and_revoked(board, shared, cli):
    with board.flash.torch() as torch, board.backlight.hold(device="all", level=1, label="film"):
        assert "film" in cli("leases", "-d", "tablet")[1]
        assert "torch" not in cli("leases", "-d", "tablet")[1]
        number, device, kind, *_ = cli("leases")[1].split()
        assert (device, kind) == ("pmic", "torch")
        assert cli("leases", "revoke")[0] == 1
        assert (cli("leases", "revoke", number)[0], flash_ma(shared)) == (0, 0)
        assert torch.wait(PATIENCE_S)
        assert "`bld leases` lists" in cli("leases", "revoke", number)[2]
    assert json.loads(cli("leases", "--json")[1]) == {"leases": []}


def test_a_fault_shows_everywhere_until_the_named_command_clears_it(start, cli):
    daemon = start(BOARD)
    assert json.loads(cli("list", "--json")[1]) == daemon.call("describe")
    daemon.call("sim.inject", device="pmic", fault="short_circuit")
    cli("flash", "500mA")
    until(lambda: daemon.call("faults.list")["faults"])
    for words in ("list", "get", "get -d all", "status", "status -d all", "faults"):
        lines = [line for line in cli(*words.split())[1].splitlines() if "short_circuit" in line]
        assert [line.split()[0] for line in lines] == ["pmic"], words
        assert '"fault": "short_circuit"' in cli(*words.split(), "--json")[1]
    daemon.call("sim.inject", device="pmic", fault="short_circuit", active=False)
    status, _, err = cli("flash", "500mA")
    assert (status, re.findall("`bld (.*)`", err)) == (1, ["faults clear -d pmic"])
    assert cli("faults", "clear", "-d", "pmic")[:2] == (0, "")
    assert cli("flash", "500mA")[0] == 0


def test_an_offline_device_shows_everywhere_and_stops_no_other(start, cli):
    daemon = start(BOARD)
    daemon.call("sim.inject", device="cover", fault="absent")
    cli("set", "-d", "all", "50%")
    for words in ("list", "get", "status"):
        lines = cli(*words.split())[1].splitlines()
        assert [line.split()[0] for line in lines if "offline" in line] == ["cover"], words
    for words in ("set 9%", "get", "get --value"):
        assert re.search("offline.*`bld doctor`", cli(*words.split(), "-d", "cover")[2])
    assert (cli("blank", "on")[0], twin(daemon, "monitor")["backlight_ma"]) == (1, 0)


def test_reload(start, cli):
    daemon = start(BUNDLED)
    path = Path(daemon.call("describe")["board"])
    path.write_text(BUNDLED + "nonsense = 1\n")
    status, _, err = cli("reload")
    assert (status, "nonsense" in err) == (1, True)
    path.write_text(
        BUNDLED + '[supplies.vdd]\nline = "VDD"\n[panels.lcd]\n'
        'on = [{ supply = "vdd" }, { wait_for = "video", timeout_ms = 20000 }]\n'
    )
    assert cli("reload")[0] == 0
    with running("panel", "on") as process:
        until(lambda: "`bld panel signal video`" in cli("status")[1])
        assert re.search(r"^vdd +supply +on$", cli("status")[1], re.MULTILINE)
        assert (cli("panel", "signal", "video")[0], process.wait(PATIENCE_S)) == (0, 0)


def test_a_group_of_flashes(start, cli):
    daemon = start(TWO_FLASHES)
    assert "rear: a group of white, amber" in cli("list")[1]
    both = "white 100 mA, amber 100 mA"
    assert cli("torch", "100mA", "-d", "rear", "--for", "1ms")[1] == f"rear  torch  {both}\n"
    for command in ("flash", "capture"):
        assert cli(command, "100mA", "-d", "rear")[1].startswith(f"rear  fired  {both}")
    assert [twin(daemon, name)["pulses"] for name in ("white", "amber")] == [2, 2]
    assert cli("torch", "off", "-d", "rear")[:2] == (0, "rear  off\n")
    assert [line.split()[0] for line in cli("status", "-d", "rear")[1].splitlines()] == [
        "white",
        "amber",
    ]
    assert "rear" in cli("flash", "100mA")[2]


def test_refusals_name_commands(board, shared, cli):
    with board.camera():
        assert "`bld leases revoke NUMBER`" in cli("flash", "500mA")[2]
    with board.flash.hold(max_current_ma=0, label="cold"):
        assert "`bld leases revoke NUMBER`" in cli("torch")[2]
        assert "forbidden: cold" in cli("status")[1]
    with board.flash.torch():
        assert "`bld torch off`" in cli("flash", "500mA")[2]
    assert "`bld panel on`" in cli("panel", "sleep")[2]


def refusals():
    """The daemon's refusals, read from its source, with X for whatever is filled in."""
    root = Path(bld.__file__).parent
    kinds = {kind.__name__: kind for kind in BY_KIND.values()}
    for path in (*root.glob("control/**/*.py"), root / "server/handlers.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") in kinds and node.args:
                parts = getattr(node.args[0], "values", node.args[:1])
                words = (part.value if isinstance(part, ast.Constant) else "X" for part in parts)
                yield kinds[node.func.id]("".join(words))


def test_no_refusal_sends_a_shell_to_a_method():
    method = "|".join(re.escape(name) for name in METHODS)
    advice = re.compile(rf"\b(call|use|send) ({method})\b|`({method})`")
    found = [error for error in refusals() if advice.search(str(error))]
    assert len(found) > 5
    for error in found:
        assert "`bld " in advised(error)
        assert not advice.search(re.sub("`bld [^`]*`", "", advised(error)))


@pytest.mark.parametrize("name", COMMANDS)
def test_each_help_has_an_example_that_parses(cli, name):
    (example,) = re.findall(rf"^example: bld {name}\b(.*)$", cli(name, "--help")[1], re.MULTILINE)
    command_parser(name).read(shlex.split(example.partition(" > ")[0]))


def test_every_time_takes_a_unit():
    def read(words):
        name, *rest = words.split()
        return command_parser(name).read(rest)

    assert [read(f"get --timeout {t}").timeout for t in ("500ms", "1min", "2.5")] == [0.5, 60, 2.5]
    assert [read(f"trace x --to {t}").end for t in ("500ms", "1min", "2.5")] == [0.5, 60, 2.5]


def test_check_and_doctor_answer_in_json(cli, tmp_path):
    path = tmp_path / "board.toml"
    path.write_text(BUNDLED)
    status, out, _ = cli("check", path, "--json", "--plan")
    verdict = json.loads(out)
    assert (status, verdict["ok"], list(verdict["devices"])) == (0, True, LIGHTS)
    assert verdict["plan"]
    path.write_text('version = 1\n[devices.a]\nchip = "sysfs-backlight"\nname = "no-such-light"\n')
    status, out, _ = cli("doctor", path, "--json")
    problems = [each["key"] for each in json.loads(out)["findings"] if each["verdict"] == "problem"]
    assert (status, json.loads(out)["ok"], problems) == (1, False, ["devices.a"])
    path.write_text("nonsense")
    for command in ("check", "doctor"):
        status, out, _ = cli(command, path, "--json")
        assert (status, json.loads(out)["ok"], len(json.loads(out)["errors"])) == (1, False, 1)


@pytest.mark.parametrize("words", ["get --value", "blank off", "status", "faults", "leases"])
def test_quick_commands_import_nothing_heavy(shared, words):
    command = [sys.executable, "-X", "importtime", "-m", "bld", *words.split(), "-d", "cover"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "zmq" in imported
    assert not imported & {"msgspec", "asyncio", "anyio", "rich", "logging", "dataclasses"}


@pytest.mark.parametrize("frozen", [False, True])
def test_q_leaves_top_and_gives_the_terminal_back(start, frozen):
    daemon = start()
    terminal, device = pty.openpty()
    modes, screen = termios.tcgetattr(device), b""
    env = daemon.env | {"TERM": "xterm"}
    with running("top", "--timeout", "1h", stdin=device, stdout=device, env=env) as process:
        while b"Backlights" not in screen:
            assert select.select([terminal], [], [], PATIENCE_S)[0]
            screen += os.read(terminal, 65536)
        if frozen:
            daemon.process.send_signal(signal.SIGSTOP)
        os.write(terminal, b"xq")
        while process.poll() is None and select.select([terminal], [], [], 0.5)[0]:
            os.read(terminal, 65536)
        status = process.wait(PATIENCE_S)
        daemon.process.send_signal(signal.SIGCONT)
    assert (status, termios.tcgetattr(device)) == (0, modes)
    os.close(terminal), os.close(device)
