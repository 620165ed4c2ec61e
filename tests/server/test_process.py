"""The daemon as a process, through its real sockets."""

import contextlib
import json
import signal
import socket
import stat

import pytest
import zmq
import zmq.auth

from tests.control.boards import pmic
from tests.harness import BUNDLED

PING = b'{"jsonrpc": "2.0", "id": 7, "method": "ping"}'


def test_plain_sockets_of_every_kind(daemon):
    daemon.start()
    with daemon.socket(zmq.DEALER) as dealer:
        for envelope in ([], [b""]):
            dealer.send_multipart([*envelope, PING])
            *returned, body = dealer.recv_multipart()
            assert (returned, json.loads(body)["id"]) == (envelope, 7)
        dealer.send_multipart([b"", PING, *[b"more"] * 100])
        assert b"one frame" in dealer.recv_multipart()[-1]
    with daemon.socket(zmq.REQ, req_correlate=1, req_relaxed=1) as req:
        req.send(b'{"jsonrpc": "2.0", "method": "ping"}')
        assert req.recv() == b""
        req.send(b" " * 5_000_000)
        assert req.recv_json()["error"]["data"]["kind"] == "limit"
    for name in ("command.sock", "events.sock"):
        assert stat.S_IMODE((daemon.runtime / name).stat().st_mode) == 0o660


def test_events_have_a_topic_and_a_body(daemon):
    daemon.start()
    with daemon.socket(zmq.SUB, subscribe=b"backlight.done.tablet") as events:
        while not events.poll(20):
            daemon.call("backlight.set", device="all", level=0.5, fade_ms=1)
        topic, body = events.recv_multipart()
    assert topic == b"backlight.done.tablet"
    assert {"seq", "t", "event", "device", "cause", "outcome"} <= json.loads(body).keys()


def test_a_client_that_floods_and_never_reads_starves_nobody(daemon):
    def resident():
        with open(f"/proc/{daemon.process.pid}/statm") as file:
            return int(file.read().split()[1]) * 4096

    daemon.start()
    for _ in range(150):
        daemon.call("backlight.set", device="all", level=1)
    before = resident()
    large = json.dumps({"jsonrpc": "2.0", "id": 1, "method": "events.since", "params": {"seq": 0}})
    with daemon.socket(zmq.DEALER, rcvhwm=1) as flooder:
        for _ in range(3000):  # 600 MB of answers
            flooder.send_string(large)
        while daemon.call("stats")["requests"] < 3150:
            assert daemon.call("backlight.set", device="pmic", level=0.5)["code"] == 302
        assert resident() - before < 50e6


def test_a_second_daemon_is_refused_and_the_first_serves_on(daemon):
    daemon.start()
    second = daemon.bld("run", "--simulate")
    assert (second.returncode, "already running" in second.stderr) == (1, True)
    assert daemon.call("ping")["t"] > 0


def test_a_bad_board_or_a_machine_without_the_hardware_is_explained(daemon):
    daemon.board.write_text(pmic("ovp_v = 30"))
    result = daemon.bld("run", daemon.board, "--trace", daemon.folder / "trace")
    assert (result.returncode, "ovp_v" in result.stderr) == (1, True)
    assert not (daemon.folder / "trace").exists()
    daemon.board.write_text(pmic(pins="").replace("bus = 0", "bus = 9999"))
    result = daemon.bld("run", daemon.board)
    assert (result.returncode, "/dev/i2c-9999" in result.stderr) == (1, True)


@pytest.mark.parametrize(
    "how",
    [
        signal.SIGTERM,
        signal.SIGINT,
        signal.SIGQUIT,
        signal.SIGUSR1,
        signal.SIGPROF,
        signal.SIGRTMIN + 1,
    ],
)
def test_a_signal_puts_the_torch_out_and_answers_those_who_wait(daemon, how):
    trace = daemon.folder / "trace"
    daemon.start(pmic(), "--trace", trace)
    daemon.call("flash.torch")
    with daemon.socket(zmq.DEALER) as waiting:
        fade = {"level": 1, "fade_ms": 1e6, "wait": True}
        waiting.send_json({"jsonrpc": "2.0", "id": 1, "method": "backlight.set", "params": fade})
        waiting.send(PING)
        assert waiting.recv_json()["id"] == 7
        assert daemon.stop(how) == 0
        assert waiting.recv_json()["result"]["outcome"] == "stopped"
    records = map(json.loads, trace.read_text().splitlines())
    control = [r["data"][0] for r in records if (r.get("op"), r.get("reg")) == ("write", 0x0A)]
    assert (0x1B in control, control[-1]) == (True, 0x19)
    assert not list(daemon.runtime.glob("*.sock"))
    assert [path.name for path in daemon.state.iterdir()] == ["simulated-levels.json"]


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGUSR1])
def test_further_signals_do_not_spoil_a_stop(daemon, how):
    daemon.start(pmic())
    daemon.process.terminate()
    while daemon.process.poll() is None:
        if not (daemon.runtime / "command.sock").exists():
            daemon.process.send_signal(how)
    assert daemon.process.returncode == 0


def test_safe_off_after_sigkill_with_a_broken_board_file(daemon):
    twins = daemon.folder / "twins"
    daemon.start(pmic(), "--twins", twins)
    daemon.call("bias.on")
    daemon.call("backlight.set", code=500)
    daemon.call("flash.torch")
    daemon.stop(signal.SIGKILL)
    daemon.board.write_text("[broken")
    assert daemon.bld("safe-off", daemon.board, "--simulate", "--twins", twins).returncode == 0
    trace = daemon.folder / "trace"
    daemon.start(pmic(), "--twins", twins, "--trace", trace)
    reads = [r for r in map(json.loads, trace.read_text().splitlines()) if r.get("reg") == 0x0A]
    assert reads[0]["data"] == [0x19]
    twin = daemon.call("sim.inspect")
    assert (twin["backlight_ma"], twin["positive_v"]) == (pytest.approx(6.1), 5.5)


def test_systemd_hears_of_readiness_health_and_status(daemon):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(daemon.folder / "notify"))
        manager.settimeout(30)
        daemon.env |= {"NOTIFY_SOCKET": manager.getsockname(), "WATCHDOG_USEC": "2000000"}
        daemon.start()
        heard = [manager.recv(999) for _ in range(3)]
        assert heard == [b"STATUS=5 of 5 devices online; simulated", b"READY=1", b"WATCHDOG=1"]
        daemon.call("sim.inject", device="cover", fault="absent")
        daemon.ask("backlight.set", device="cover", level=1)
        while (message := manager.recv(999)) == b"WATCHDOG=1":
            pass
        assert message.endswith(b"offline: cover")


def test_sighup_reloads_and_a_bad_file_changes_nothing(daemon):
    daemon.start(BUNDLED)
    daemon.board.write_text(BUNDLED.replace("ovp_v = 29", "ovp_v = 30"))
    assert "ovp_v" in daemon.ask("system.reload")["error"]["message"]
    assert "ovp_v" in daemon.log.read_text()
    daemon.board.write_text(BUNDLED.replace("max_current_ma = 20", "max_current_ma = 10"))
    daemon.process.send_signal(signal.SIGHUP)
    while daemon.call("events.since", seq=0)["events"][-1]["event"] != "system.reloaded":
        pass
    assert daemon.call("backlight.set", device="pmic", level=1)["code"] == 819


def free_ports():
    while True:
        with socket.socket() as first, socket.socket() as second:
            first.bind(("127.0.0.1", 0))
            port = first.getsockname()[1]
            with contextlib.suppress(OSError, OverflowError):
                second.bind(("127.0.0.1", port + 1))
                return port


def test_tcp_knows_its_keys(daemon):
    public, secret = zmq.auth.create_certificates(daemon.folder, "server")
    keys = {name: zmq.curve_keypair() for name in ("control", "read-only", "stranger")}
    port = free_ports()

    def board(*roles):
        clients = ", ".join(f"{{ key = '{keys[r][0].decode()}', role = '{r}' }}" for r in roles)
        return pmic(
            rest=f"[daemon.tcp]\nport = {port}\nkey_file = '{secret}'\nclients = [{clients}]"
        )

    def connect(name):
        client = daemon.context.socket(zmq.REQ)
        client.linger, client.rcvtimeo = 0, 30_000
        client.curve_publickey, client.curve_secretkey = keys[name]
        client.curve_serverkey = zmq.auth.load_certificate(public)[0]
        failures = client.get_monitor_socket(zmq.EVENT_HANDSHAKE_FAILED_AUTH)
        client.connect(f"tcp://127.0.0.1:{port}")
        return client, failures

    def torch(client):
        client.send_json({"jsonrpc": "2.0", "id": 1, "method": "flash.torch"})
        return client.recv_json().get("error", {}).get("data", {}).get("kind")

    daemon.start(board("control", "read-only"))
    control, reader, stranger = map(connect, keys)
    assert (torch(control[0]), torch(reader[0])) == (None, "denied")
    assert stranger[1].poll(30_000)
    daemon.board.write_text(board("read-only"))
    assert daemon.call("system.reload")["warnings"] == []
    assert torch(control[0]) == "denied"
