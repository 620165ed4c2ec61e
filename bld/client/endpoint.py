"""Where a daemon may be, the keys for it, and why it cannot be reached."""

import os
import re
from typing import NamedTuple

from bld import paths
from bld.errors import BldError

_SOCKET_PATH_BYTES = 107

Option = str | os.PathLike[str] | None


class Keys(NamedTuple):
    server: bytes
    public: bytes
    secret: bytes


class Endpoint(NamedTuple):
    commands: str
    events: str
    keys: Keys | None = None

    @property
    def remote(self) -> bool:
        return self.commands.startswith("tcp://")

    def __str__(self) -> str:
        return self.commands.removeprefix("ipc://")


def endpoints(address: Option, server_key: Option, key_file: Option) -> list[Endpoint]:
    """The places to try, in order. The environment fills in what is not given."""
    address = _chosen(address, "BLD_ADDRESS")
    if address.startswith("tcp://"):
        keys = _chosen(server_key, "BLD_SERVER_KEY"), _chosen(key_file, "BLD_KEY_FILE")
        return [_tcp(address, *keys)]
    if server_key or key_file:
        raise BldError("keys are for TCP; also give the address, as tcp://HOST:PORT")
    if not address:
        return [_local(folder) for folder in paths.client_runtime_dirs()]
    folder = address.removeprefix("ipc://").removesuffix(paths.COMMAND_SOCKET)
    if "://" in folder or re.fullmatch(r"[^/]*:\d+", folder):
        raise BldError(f"the address {address!r} is neither tcp://HOST:PORT nor a folder")
    return [_local(folder)]


def _chosen(option: Option, variable: str) -> str:
    return os.fsdecode(option or os.environ.get(variable, ""))


def _local(folder: str) -> Endpoint:
    commands = os.path.abspath(os.path.join(folder, paths.COMMAND_SOCKET))
    if len(os.fsencode(commands)) > _SOCKET_PATH_BYTES:
        raise BldError(
            f"{commands} is longer than a socket's path may be ({_SOCKET_PATH_BYTES} bytes); "
            "set BLD_RUNTIME_DIR to a shorter folder"
        )
    events = os.path.join(os.path.dirname(commands), paths.EVENTS_SOCKET)
    return Endpoint(f"ipc://{commands}", f"ipc://{events}")


def _tcp(address: str, server_key: str, key_file: str) -> Endpoint:
    found = re.fullmatch(r"(tcp://(?:\w[\w.-]*|\[[\w:.%]+\])):(\d{1,5})/?", address, re.ASCII)
    if not found or not 0 < int(found[2]) < 65535:
        raise BldError(f"the address {address!r} is not tcp://HOST:PORT with a port up to 65534")
    keys = None
    if server_key and key_file:
        keys = Keys(_server_key(server_key), *_key_pair(key_file))
    elif server_key or key_file:
        raise BldError(
            "TCP needs both the daemon's public key (--server-key or BLD_SERVER_KEY) "
            "and this client's key file (--key-file or BLD_KEY_FILE)"
        )
    host, port = found[1], int(found[2])
    return Endpoint(f"{host}:{port}", f"{host}:{port + 1}", keys)


def _is_key(text: bytes) -> bool:
    return re.fullmatch(rb"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}", text) is not None


def _server_key(key: str) -> bytes:
    if os.path.exists(key):
        return _certificate(key)[0]
    if not _is_key(os.fsencode(key)):
        raise BldError(
            f"the server key {key!r} is neither a file nor the 40 characters that `bld keygen` "
            "prints; in a shell, put those in single quotes"
        )
    return key.encode()


def _key_pair(path: str) -> tuple[bytes, bytes]:
    public, secret = _certificate(path)
    if secret is None:
        raise BldError(f"{path} has no secret key; give the .key_secret file")
    return public, secret


def _certificate(path: str) -> tuple[bytes, bytes | None]:
    from zmq.auth import load_certificate

    fix = "`bld keygen NAME` makes NAME.key and NAME.key_secret"
    try:
        public, secret = load_certificate(path)
    except OSError as error:
        raise BldError(f"cannot read {path}: {error.strerror or 'no such file'}; {fix}") from None
    except (ValueError, IndexError):
        public, secret = b"", None
    if not _is_key(public) or (secret is not None and not _is_key(secret)):
        raise BldError(f"{path} is not a key file; {fix}")
    return public, secret


def why_absent(tried: list[Endpoint]) -> str:
    """The cause and the fix, when none of these took a connection."""
    if tried[0].remote:
        return (
            f"nothing answers at {tried[0]}; check the host, that the daemon runs there, "
            "and the address and port under [daemon.tcp] in its board file"
        )
    for endpoint in tried:
        if barrier := _barrier(str(endpoint)):
            return f"no permission to use {endpoint}; {_way_in(barrier)}"
    return (
        f"the daemon is not running at {' or '.join(map(str, tried))}; "
        "start it with `systemctl start bld`, or try `bld run --simulate`"
    )


def _barrier(socket: str) -> str | None:
    """The socket, or the folder above it, that is closed to this process."""
    path = socket
    while not os.path.exists(path):
        path = os.path.dirname(path)
    needed = os.W_OK if path == socket else os.X_OK
    return None if os.access(path, needed, effective_ids=True) else path


def _way_in(barrier: str) -> str:
    import grp

    found = os.stat(barrier)
    if not found.st_mode & (0o010 if os.path.isdir(barrier) else 0o020):
        return f"{barrier} is private to the user with id {found.st_uid}; run as that user"
    try:
        group = grp.getgrgid(found.st_gid).gr_name
    except KeyError:
        group = str(found.st_gid)
    return f"join the group {group} (`sudo usermod -aG {group} $USER`) and log in again"
