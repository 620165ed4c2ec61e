"""`bld keygen`: a CURVE key pair, in files that `zmq.auth.load_certificate` reads."""

import argparse
import os

import zmq

from bld.errors import BldError


def keygen_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", help="writes PATH.key and PATH.key_secret")


def keygen_command(args: argparse.Namespace) -> int:
    if not os.path.basename(args.path):
        raise BldError("give a name for the key, such as `bld keygen keys/camera`")
    if not zmq.has("curve"):
        raise BldError("this libzmq was built without CURVE; install pyzmq from its wheel")
    public, secret = zmq.curve_keypair()
    while public.startswith(b"-"):  # It would look like an option after --server-key.
        public, secret = zmq.curve_keypair()
    text = f'metadata\ncurve\n    public-key = "{public.decode()}"\n'
    files = {
        f"{args.path}.key_secret": (0o600, f'{text}    secret-key = "{secret.decode()}"\n'),
        f"{args.path}.key": (0o644, text),
    }
    made = []
    try:
        for path, (mode, content) in files.items():
            with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
                made.append(path)
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
    except OSError as error:
        for written in made:
            os.unlink(written)
        if isinstance(error, FileExistsError):
            raise BldError(f"{path} exists; choose another name, or remove it first") from None
        raise BldError(f"cannot write {path}: {error.strerror}") from None
    print(public.decode())
    return 0
