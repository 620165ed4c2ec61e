"""Keys, and the clients over TCP on loopback."""

import contextlib
import json
import socket
import stat

import pytest
import zmq
from zmq.auth import load_certificate

import bld
from tests.client.conftest import BUNDLED, PATIENCE_S


def free_port_pair():
    while True:
        with socket.socket() as first, socket.socket() as second, contextlib.suppress(OSError):
            first.bind(("127.0.0.1", 0))
            port = first.getsockname()[1]
            second.bind(("127.0.0.1", min(port + 1, 65535)))
            return port


def test_keygen_writes_a_pair_and_never_overwrites(cli, tmp_path):
    status, printed, _ = cli("keygen", tmp_path / "my.app")
    secret_file, public_file = tmp_path / "my.app.key_secret", tmp_path / "my.app.key"
    public, secret = load_certificate(secret_file)
    assert (status, printed.strip().encode(), zmq.curve_public(secret)) == (0, public, public)
    assert load_certificate(public_file) == (public, None)
    assert stat.S_IMODE(secret_file.stat().st_mode) == 0o600

    assert "exists" in cli("keygen", tmp_path / "my.app")[2]
    assert load_certificate(secret_file) == (public, secret)
    secret_file.unlink()
    assert cli("keygen", tmp_path / "my.app")[0] == 1
    assert list(tmp_path.iterdir()) == [public_file]


def test_each_key_gets_what_the_board_file_allows(daemon, cli, tmp_path, monkeypatch):
    names = ("daemon", "app", "viewer", "stranger")
    keys = {name: cli("keygen", tmp_path / name)[1].strip() for name in names}
    port = free_port_pair()
    daemon.start(f"""{BUNDLED}
[daemon.tcp]
port = {port}
key_file = "{tmp_path}/daemon.key_secret"
clients = [{{ key = "{keys["app"]}", role = "control" }}, {{ key = "{keys["viewer"]}" }}]
""")
    address = f"tcp://127.0.0.1:{port}"

    def connect(name, server="daemon"):
        return bld.connect(
            address, server_key=keys[server], key_file=tmp_path / f"{name}.key_secret"
        )

    with connect("app") as app, connect("viewer") as viewer, viewer.events("flash") as events:
        with app.flash.torch(current_ma=50):
            assert events.get(PATIENCE_S)["current_ma"] == 50
        with pytest.raises(bld.Denied):
            viewer.backlight.set(device="cover", level=1)
    with pytest.raises(bld.Unreachable, match="does not allow this client's key"):
        connect("stranger")
    with pytest.raises(bld.Unreachable, match="check the daemon's public key"):
        connect("app", server="stranger")
    with pytest.raises(bld.Unreachable, match="BLD_KEY_FILE"):
        bld.connect(address)

    monkeypatch.setenv("BLD_ADDRESS", address)
    monkeypatch.setenv("BLD_SERVER_KEY", str(tmp_path / "daemon.key"))
    monkeypatch.setenv("BLD_KEY_FILE", str(tmp_path / "viewer.key_secret"))
    assert "read-only" in cli("set", "-d", "cover", "77")[2]
    as_app = cli("set", "-d", "cover", "77", "--json", "--key-file", tmp_path / "app.key_secret")
    assert json.loads(as_app[1])["code"] == 77
    daemon.stop()
    assert f"nothing answers at {address}" in cli("get")[2]


def test_a_deadline_is_in_the_remote_daemons_clock(script):
    port = script.commands.bind_to_random_port("tcp://127.0.0.1", max_port=65000)
    connecting = script.meanwhile(bld.connect, f"tcp://127.0.0.1:{port}", timeout=100)
    script.answer(script.expect("ping"), {"t": 1e9})
    request = script.expect("ping")
    script.answer(request, {})
    connecting.result(PATIENCE_S).close()
    assert 1e9 + 50 < request["params"]["deadline"] < 1e9 + 100


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"address": "tcp://127.0.0.1"}, "tcp://HOST:PORT"),
        ({"address": "tcp://127.0.0.1:65535"}, "up to 65534"),
        ({"address": "127.0.0.1:5570"}, "tcp://HOST:PORT"),
        ({"address": "/" + "x" * 200}, "shorter"),
        ({"server_key": "a" * 40}, "also give the address"),
        ({"address": "tcp://127.0.0.1:1", "server_key": "a" * 40}, "needs both"),
        ({"address": "tcp://127.0.0.1:1", "server_key": "a", "key_file": "b"}, "40 characters"),
        ({"address": "tcp://127.0.0.1:1", "server_key": "a" * 40, "key_file": "b"}, "cannot read"),
        ({"address": "tcp://127.0.0.1:1", "server_key": __file__, "key_file": "b"}, "not a key"),
        ({"timeout": 0}, "above 0"),
    ],
)
def test_bad_options_are_explained(options, advice):
    with pytest.raises(bld.BldError, match=advice):
        bld.connect(**options)
