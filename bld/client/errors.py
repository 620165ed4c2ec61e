"""The clients' exceptions: connection failures and the daemon's refusals."""

from typing import Any

from bld.errors import BldError
from bld.protocol.errors import BY_KIND, RequestError
from bld.text import printable_lines


class Unreachable(BldError):
    """The daemon is not running, does not let this client in, or stopped answering."""


def closed() -> BldError:
    return BldError("this client is closed; connect again")


def refusal(error: dict[str, Any]) -> RequestError:
    """The exception for a JSON-RPC error object, even of a kind that only a newer daemon has."""
    data = dict(error.get("data") or {})
    kind = data.pop("kind", RequestError.kind)
    refused = BY_KIND.get(kind, RequestError)(printable_lines(error["message"]), code=error["code"])
    refused.kind, refused.data = kind, data
    return refused
