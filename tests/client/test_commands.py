"""The client commands, against what the twins show."""

import contextlib
import json
import os
import pty
import select
import signal
import subprocess
import sys
import typing

import pytest

from bld.cli.backlight import EASINGS
from bld.protocol.params import Easing
from tests.client.conftest import BOARD, PATIENCE_S, flash_ma, until


@contextlib.contextmanager
def running(*words, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    with subprocess.Popen([sys.executable, "-m", "bld", *words], **options) as process:
        try:
            yield process
        finally:
            process.kill()


def twin(daemon, device="pmic"):
    return daemon.call("sim.inspect", device=device)


@pytest.mark.parametrize(
    ("value", "milliamps"),
    # CIE L* of 20 mA, from 50%.
    [("100%", 20), ("+10%", 5.625), ("10%-", 2.25), ("-10%", 2.25), ("12mA", 12), ("1024", 5)],
)
def test_set(shared, cli, value, milliamps):
    assert cli("set", value, "-d", "tablet")[0] == 0
    assert twin(shared, "tablet")["backlight_ma"] == pytest.approx(milliamps, rel=0.01)


def test_set_waits_for_a_groups_fade(shared, cli):
    status, out, _ = cli("set", "-d", "all", "100%", "--fade", "50ms", "--easing=sine", "--wait")
    assert (status, [line.split()[1] for line in out.splitlines()]) == (0, ["100%"] * 5)


def test_set_offers_the_protocols_easings():
    assert typing.get_args(Easing) == EASINGS


def test_set_imports_nothing_heavy(shared):
    command = [sys.executable, "-X", "importtime", "-m", "bld", "set", "-d", "cover", "40%"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "zmq" in imported
    assert not imported & {"msgspec", "asyncio", "anyio", "rich", "logging", "dataclasses"}


def test_list_and_get(shared, cli):
    names = ["pmic", "tablet", "cover", "keypad", "monitor"]
    assert [line.split()[0] for line in cli("list")[1].splitlines()] == [*names, "lcd", "all:"]
    assert cli("list", "-d", "tablet")[1].split() == ["tablet", "rt4539a", "backlight", "50%"]
    assert list(json.loads(cli("get", "--json")[1])) == names
    assert cli("get", "-d", "tablet")[1].startswith("tablet  50%  3.68 mA")


@pytest.mark.parametrize(
    ("words", "status", "advice"),
    [
        ("lst", 2, "did you mean list?"),
        ("stauts", 2, "status"),
        ("-d tablet set 50%", 2, "the command comes first"),
        ("set 0.5", 2, "50%"),
        ("set 50% --fade 300", 2, "300ms"),
        ("set 50%", 1, "tablet"),
        ("set 50% -d tablte", 1, "tablet"),
        ("set 50% -d tablet --easing wobbly", 2, "ease-in-out"),
        ("set 30mA -d tablet", 1, "20"),
        ("list -d nothing", 1, "tablet"),
        ("top -d nothing", 1, "tablet"),
        ("torch 2A", 1, "max_torch_ma"),
        ("capture", 1, "--screen"),
        ("bias set 5.5 5.5", 1, "-5.5V"),
        ("bias on 5.5", 1, "bias set"),
        ("call ping {level:1}", 1, "not JSON"),
        ("call ping [1]", 1, "by name"),
        ("watch backlite", 1, "backlight"),
        ("watch -d nothing", 1, "tablet"),
        ("get --address /nonexistent", 1, "not running at /nonexistent/command.sock"),
    ],
)
def test_mistakes_are_explained(shared, cli, words, status, advice):
    found, out, err = cli(*words.split())
    assert (found, out) == (status, "")
    assert advice in err.splitlines()[-1]


@pytest.mark.parametrize("words", ["", "help", "--help"])
def test_the_overview_lists_the_commands(cli, words):
    status, out, _ = cli(*words.split())
    assert (status, "install-service" in out) == (0, True)


@pytest.mark.parametrize(
    ("words", "shown"),
    [
        ("flash", "example: bld flash 800mA"),
        ("get tablet", "example: bld get -d tablet"),
        ("mtp", "{read,compare,program}"),
        ("bias", "required: action\n"),
    ],
)
def test_a_wrong_command_line_shows_a_right_one(cli, words, shown):
    status, _, err = cli(*words.split())
    assert (status, shown in err) == (2, True)


def test_a_value_may_follow_an_option(shared, cli):
    assert json.loads(cli("call", "backlight.set", "-d", "cover", '{"code": 7}')[1])["code"] == 7
    assert "+5.5 V  -5.5 V" in cli("bias", "set", "-d", "pmic", "5.5V", "-5.5V")[1]
    assert json.loads(cli("panel", "get", "--json", "lcd")[1])["panel"] == "lcd"


def test_a_groups_offline_member_is_marked(daemon, cli, monkeypatch):
    daemon.start(BOARD)
    monkeypatch.setenv("BLD_RUNTIME_DIR", str(daemon.runtime))
    daemon.call("sim.inject", device="cover", fault="absent")
    for words in ("set -d all 50%", "get -d all", "get"):
        lines = cli(*words.split())[1].splitlines()
        assert [line.split()[0] for line in lines if "offline" in line] == ["cover"]


def test_call(shared, cli):
    assert json.loads(cli("call", "backlight.set", '{"code": 9}', "-d", "cover")[1])["code"] == 9
    status, out, _ = cli("call", "backlight.get", "-d", "nothing", "--json")
    assert (status, json.loads(out)["error"]["data"]["kind"]) == (1, "unknown_device")


def test_bias_and_panel(shared, cli):
    assert cli("panel", "on")[:2] == (0, "lcd  on\n")
    assert cli("bias", "set", "5.2V", "-5.3V")[1].startswith("pmic  on  +5.2 V  -5.3 V")
    until(lambda: twin(shared)["negative_v"] == pytest.approx(-5.3))
    assert cli("panel", "sleep", "lcd")[1] == "lcd  sleep\n"
    assert cli("panel", "off", "-d", "lcd")[1] == "lcd  off\n"
    assert json.loads(cli("bias", "get", "--json")[1])["on"] is False


def test_flash_and_capture_succeed_only_if_they_fired(shared, cli):
    pulses = twin(shared)["pulses"]
    assert cli("flash", "500mA", "--for", "32ms")[:2] == (0, "pmic  fired  500 mA  32 ms\n")
    assert cli("capture", "0.8A", "--dim-to", "20%", "--red-eye", "--pre-gap", "1ms")[0] == 0
    assert twin(shared)["pulses"] == pulses + 5
    assert cli("capture", "--screen", "tablet", "--for", "10ms")[0] == 0
    status, out, _ = cli("capture", "800mA", "--armed", "--lease", "20ms", "--json")
    assert (status, json.loads(out)["outcome"]) == (1, "aborted")


def test_a_current_below_the_lowest_step_is_warned_of(shared, cli):
    status, out, err = cli("flash", "10mA", "--for", "32ms")
    assert (status, out) == (0, "pmic  fired  100 mA  32 ms\n")
    assert "raised to 100 mA" in err
    assert "raised to 25 mA" in cli("torch", "10mA", "--for", "1ms")[2]
    assert cli("capture", "200mA", "--pre-flashes", "1")[2] == "", "nobody asked for that 50 mA"


def test_a_timed_torch(shared, cli):
    assert cli("torch", "100mA", "--for", "20ms")[:2] == (0, "pmic  torch  100 mA\n")
    assert flash_ma(shared) == 0


@pytest.mark.parametrize(
    ("end", "status"),
    [
        (lambda process, daemon: process.terminate(), 143),
        (lambda process, daemon: daemon.call("flash.off"), 0),
        (lambda process, daemon: daemon.call("camera.open", lease_ms=1), 1),
    ],
)
def test_a_torch_stays_in_the_foreground(shared, end, status):
    with running("torch", "75mA") as process:
        process.stdout.readline()
        assert flash_ma(shared) == 75
        end(process, shared)
        assert process.wait(PATIENCE_S) == status
    assert flash_ma(shared) == 0


def test_an_interrupted_capture_leaves_nothing_armed(shared):
    with running("capture", "800mA", "--armed", "--lease", "30s") as process:
        until(lambda: shared.call("flash.get")["mode"] == "armed")
        process.terminate()
        process.wait(PATIENCE_S)
    assert shared.call("flash.get")["mode"] == "off"


def test_watch_flushes_each_line(shared):
    def heard():
        for code in (5, 6):
            shared.call("backlight.set", device="all", code=code * 20)
        return select.select([process.stdout], [], [], 0.05)[0]

    with running("watch", "backlight.changed", "-d", "cover", "--json") as process:
        until(heard)
        event = json.loads(process.stdout.readline())
    assert (event["event"], event["device"]) == ("backlight.changed", "cover")
    assert event["code"] in (100, 120)


def test_top_shows_what_happened_before_it_started(shared, cli):
    shared.call("backlight.set", device="cover", level=0.3)
    shared.call("backlight.set", device="tablet", level=0.3)

    def topics(*words):
        lines = cli("top", *words)[1].partition("Events, newest first")[2].splitlines()[1:]
        return [line.split()[1] for line in lines]

    assert topics()[:2] == ["backlight.changed.tablet", "backlight.changed.cover"]
    assert {topic.rpartition(".")[2] for topic in topics("-d", "cover")} == {"cover"}


def test_top_follows_the_daemon_through_a_restart(daemon):
    def see(words):
        screen = b""
        while words.encode() not in screen:
            assert select.select([terminal], [], [], PATIENCE_S)[0] and len(screen) < 500_000
            screen += os.read(terminal, 65536)

    daemon.start()
    terminal, device = pty.openpty()
    env = daemon.env | {"TERM": "xterm", "COLUMNS": "100", "LINES": "40"}
    with running("top", stdout=device, env=env) as process:
        see("Backlights")
        daemon.call("flash.torch", current_ma=75)
        see("torch 75 mA")
        daemon.stop(signal.SIGKILL)
        see("No daemon")
        daemon.start()
        see("stream.restarted")
        process.terminate()
        see("\x1b[?1049l")  # The terminal is given back.
    os.close(terminal), os.close(device)
