"""CURVE on TCP: only the keys in the board file connect."""

from collections.abc import Callable

import zmq
from zmq.utils import z85

from bld.config import TcpSettings
from bld.errors import BldError
from bld.server.reader import Reader, Socket

ZAP_ENDPOINT = "inproc://zeromq.zap.01"


class Gatekeeper:
    """Answers ZeroMQ's authentication protocol (ZAP, RFC 27). A reload changes the keys at once."""

    def __init__(
        self, zap: Socket, key_file: str, settings: Callable[[], TcpSettings | None]
    ) -> None:
        self._settings = settings
        self._secret = _secret_key(key_file)
        zap.bind(ZAP_ENDPOINT)
        self._reader = Reader(zap, self._judge)

    def guard(self, socket: Socket) -> None:
        socket.curve_secretkey = self._secret
        socket.curve_server = True
        socket.zap_domain = b"bld"

    def role(self, frame: zmq.Frame) -> str | None:
        return self._role_of(str(frame.get("User-Id")))

    def close(self) -> None:
        self._reader.close()

    def _role_of(self, key: str) -> str | None:
        settings = self._settings()
        clients = settings.clients if settings else ()
        return next((client.role for client in clients if client.key == key), None)

    def _judge(self, frames: list[zmq.Frame]) -> None:
        version, request_id, _, _, _, mechanism, *credentials = (frame.bytes for frame in frames)
        key = z85.encode(credentials[0]) if mechanism == b"CURVE" and credentials else b""
        verdict = [b"200", b"OK", key] if self._role_of(key.decode()) else [b"400", b"Denied", b""]
        self._reader.send([version, request_id, *verdict], b"")


def _secret_key(path: str) -> bytes:
    from zmq.auth import load_certificate

    try:
        _, secret = load_certificate(path)
        if secret is None:
            raise ValueError("it holds no secret key")
        zmq.curve_public(secret)
    except (OSError, ValueError, zmq.ZMQError) as error:
        raise BldError(
            f"daemon.tcp.key_file: cannot use {path}: {error}; name the .key_secret file that"
            " `bld keygen` wrote, and let the daemon's user read it"
        ) from None
    return secret
