"""Connections to a real daemon: their end, and their bounds."""

import asyncio
import contextlib
import json
import resource
import socket
import subprocess
import sys
from types import SimpleNamespace

import pytest
import zmq
import zmq.auth

import bld
from bld.config import DaemonSettings
from bld.protocol import limits
from bld.server.sockets import Sockets
from tests.client.conftest import until
from tests.control.boards import pmic
from tests.server.test_process import PING, free_ports


def ask(client, method, **params):
    client.send_json({"jsonrpc": "2.0", "id": 1, "method": method, "params": params})
    return client.recv_json().get("error", {}).get("data", {}).get("kind")


@pytest.fixture
def descriptors():
    before = resource.getrlimit(resource.RLIMIT_NOFILE)
    if before[1] < 4096:
        pytest.skip("this test needs 4096 descriptors")
    resource.setrlimit(resource.RLIMIT_NOFILE, (4096, before[1]))
    yield
    resource.setrlimit(resource.RLIMIT_NOFILE, before)


class Tcp:
    """Starts the daemon with two keys, and with systemd's default of 1024 descriptors."""

    def __init__(self, daemon):
        self._daemon, self.port = daemon, free_ports()
        self._public, self._secret = zmq.auth.create_certificates(daemon.folder, "server")
        self._keys = {name: zmq.curve_keypair() for name in ("a", "b")}
        daemon.start(self.board("a", "b"))
        resource.prlimit(daemon.process.pid, resource.RLIMIT_NOFILE, (1024, 1024))

    def board(self, *names):
        keys = [f"{{ key = '{self._keys[n][0].decode()}', role = 'control' }}" for n in names]
        table = f"port = {self.port}\nkey_file = '{self._secret}'\nclients = [{', '.join(keys)}]"
        return pmic(rest=f"[daemon.tcp]\n{table}")

    def socket(self, kind, name="a"):
        client = self._daemon.context.socket(kind)
        client.linger, client.rcvtimeo = 0, 30_000
        client.curve_publickey, client.curve_secretkey = self._keys[name]
        client.curve_serverkey = zmq.auth.load_certificate(self._public)[0]
        client.connect(f"tcp://127.0.0.1:{self.port + (kind == zmq.SUB)}")
        return client


def test_a_killed_programs_torch_goes_out(daemon):
    daemon.start(pmic())
    program = "import bld; t = bld.connect().flash.torch(lease_ms=30000); print(); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-uc", program], env=daemon.env, **pipes) as app:
        app.stdout.readline()
        assert daemon.call("sim.inspect")["flash_ma"]
        app.kill()
    until(lambda: not daemon.call("sim.inspect")["flash_ma"])
    events = daemon.call("events.since", seq=0)["events"]
    assert [e["cause"] for e in events if e["event"] == "lease.ended"] == ["disconnected"]


def test_a_lease_ends_with_its_own_encrypted_connection(daemon):
    tcp = Tcp(daemon)
    with tcp.socket(zmq.REQ) as stays:
        with tcp.socket(zmq.REQ) as leaves:
            assert ask(leaves, "flash.torch", lease_ms=30_000, while_connected=True) is None
            assert ask(stays, "backlight.hold", level=1, while_connected=True) is None
        until(lambda: [each["kind"] for each in daemon.call("status")["leases"]] == ["hold"])


def test_what_a_client_sent_before_it_went_is_done(daemon):
    daemon.start(pmic())
    with daemon.socket(zmq.DEALER, linger=30_000) as client:
        for code in range(1, 401):
            params = {"code": code}
            client.send_json(
                {"jsonrpc": "2.0", "id": 1, "method": "backlight.set", "params": params}
            )
    until(lambda: daemon.call("backlight.get")["code"] == 400)


def test_heartbeats_are_answered(daemon):
    daemon.start(pmic())
    with socket.socket(socket.AF_UNIX) as raw, raw.makefile("rb") as answers:
        raw.settimeout(30)
        raw.connect(str(daemon.runtime / "command.sock"))
        raw.sendall(b"\xff" + bytes(8) + b"\x7f\x03\x01NULL" + bytes(48))
        raw.sendall(b"\x04\x19\x05READY\x0bSocket-Type\0\0\0\x03REQ\x04\x09\x04PING\0\0hi")
        answers.read(answers.read(66)[-1])
        assert answers.read(9) == b"\x04\x07\x04PONGhi"


def test_a_subscriber_that_waits_hears_a_start_that_leaves_the_loop_no_turn(daemon):
    async def start():
        with (
            Sockets(str(daemon.folder), DaemonSettings) as sockets,
            socket.socket(socket.AF_UNIX) as raw,
        ):
            raw.connect(str(daemon.folder / "events.sock"))
            raw.sendall(b"\xff" + bytes(8) + b"\x7f\x03\x01NULL" + bytes(48))
            raw.sendall(b"\x04\x19\x05READY\x0bSocket-Type\0\0\0\x03SUB\x04\x0a\x09SUBSCRIBE")
            sockets.publish(b"early", b"1")
            await sockets.serve(SimpleNamespace(turns=None))
            sockets.publish(b"started", b"2")
            while sockets.unsent:
                await asyncio.sleep(0)
            return raw.recv(4096, socket.MSG_DONTWAIT)

    assert asyncio.run(start()).endswith(b"\x01\x05early\0\x011\x01\x07started\0\x012")


def test_a_removed_key_gets_no_more_events(daemon):
    tcp = Tcp(daemon)
    with tcp.socket(zmq.SUB, "a") as kept, tcp.socket(zmq.SUB, "b") as removed:
        for subscriber in (kept, removed):
            subscriber.subscribe(b"")
            while not subscriber.poll(20):
                daemon.call("backlight.set", level=0.5)
        denied = removed.get_monitor_socket(zmq.EVENT_HANDSHAKE_FAILED_AUTH)
        daemon.board.write_text(tcp.board("a"))
        daemon.call("system.reload")
        daemon.call("camera.open")
        while not kept.recv_multipart()[0].startswith(b"camera.opened"):
            pass
        assert denied.poll(30_000)
        while removed.poll(0):
            assert not removed.recv_multipart()[0].startswith((b"camera.", b"lease."))


def test_connections_that_never_speak_keep_nobody_out(daemon, descriptors):
    tcp = Tcp(daemon)
    with contextlib.ExitStack() as stack:
        for name in ["command.sock", "events.sock"] * 600:
            stack.enter_context(socket.socket(socket.AF_UNIX)).connect(str(daemon.runtime / name))
        for port in [tcp.port, tcp.port + 1] * 150:
            stack.enter_context(socket.create_connection(("127.0.0.1", port)))
        assert daemon.call("backlight.set", code=7)["code"] == 7
        assert ask(stack.enter_context(tcp.socket(zmq.REQ)), "flash.torch") is None


def test_beyond_its_bound_a_process_can_still_put_the_flash_out(daemon, descriptors):
    daemon.start(pmic())
    with contextlib.ExitStack() as stack:
        first = stack.enter_context(daemon.socket(zmq.REQ))
        assert ask(first, "flash.torch", lease_ms=30_000) is None
        for _ in range(limits.LOCAL_CONNECTIONS_PER_PROCESS - 1):
            assert ask(stack.enter_context(daemon.socket(zmq.REQ)), "flash.get") is None
        extra = stack.enter_context(daemon.socket(zmq.REQ))
        assert (ask(extra, "flash.get"), ask(extra, "flash.off")) == ("limit", None)
        assert json.loads(daemon.bld("call", "sim.inspect").stdout)["flash_ma"] == 0
        first.close()
        until(lambda: ask(extra, "flash.get") is None)


@pytest.mark.parametrize("encrypted", [False, True])
def test_many_clients_that_never_read_share_one_bound(daemon, encrypted):
    def peak_mib():
        with open(f"/proc/{daemon.process.pid}/status") as file:
            return next(int(line.split()[1]) for line in file if line.startswith("VmHWM")) / 1024

    tcp = Tcp(daemon)
    daemon.call("backlight.set", level=1)
    with daemon.socket(zmq.REQ) as client:
        for _ in range(700):
            ask(client, "backlight.set", level=1)
    before, asked = peak_mib(), daemon.call("stats")["requests"]
    large = {"jsonrpc": "2.0", "id": 1, "method": "events.since", "params": {"seq": 0}}
    with contextlib.ExitStack() as stack:
        for _ in range(20):  # 200 MB of answers
            hoarder = tcp.socket(zmq.DEALER) if encrypted else daemon.socket(zmq.DEALER)
            stack.enter_context(hoarder).rcvhwm = 1
            for _ in range(60):
                hoarder.send_json(large)
        polls = iter(range(1, 10**6))
        until(lambda: daemon.call("stats")["requests"] - next(polls) >= asked + 1200)
        with daemon.socket(zmq.REQ) as client:
            client.send(PING)
            assert "result" in client.recv_json()
        assert peak_mib() - before < 60


@pytest.mark.parametrize(("address", "host"), [("127.0.0.1", "127.0.0.1"), ("::1", "[::1]")])
def test_tcp_without_keys(daemon, address, host):
    if address == "::1" and not socket.has_dualstack_ipv6():
        pytest.skip("this machine has no IPv6")
    port = free_ports()
    table = f"[daemon.tcp]\naddress = '{address}'\nport = {port}\ninsecure_loopback = true"
    daemon.start(pmic(rest=table))
    with bld.connect(f"tcp://{host}:{port}") as board, board.flash.torch() as torch:
        daemon.call("lease.revoke", number=torch.grant.number)
        assert torch.wait(30) == "revoked"


def test_a_port_that_is_taken_is_named(daemon):
    with socket.create_server(("127.0.0.1", port := free_ports())):
        daemon.board.write_text(pmic(rest=f"[daemon.tcp]\nport = {port}\ninsecure_loopback = true"))
        result = daemon.bld("run", "--simulate", daemon.board)
    assert f"cannot listen on tcp://127.0.0.1:{port}: Address already in use" in result.stderr
