"""Refusals, as the daemon sends them and the clients raise them."""

from typing import Any

from bld.errors import BldError

PARSE_ERROR = -32700
INVALID_REQUEST = -32600
METHOD_NOT_FOUND = -32601
INVALID_PARAMS = -32602


class RequestError(BldError):
    """The daemon refused a request, or failed at it. `data` has the error's other fields."""

    kind = "internal"
    code = -32603

    def __init__(self, message: str, *, code: int | None = None, **data: Any) -> None:
        super().__init__(message)
        self.data = data
        if code is not None:
            self.code = code


class Invalid(RequestError):
    """The request is malformed, or makes no sense for this board."""

    kind, code = "invalid", INVALID_PARAMS


class UnknownDevice(RequestError):
    """No device, group or panel of that name has that function."""

    kind, code = "unknown_device", INVALID_PARAMS


class Limit(RequestError):
    """A value or a count is beyond a limit of the board or of the daemon."""

    kind, code = "limit", INVALID_PARAMS


class Busy(RequestError):
    """Someone else has the output, or the daemon is suspended or stopping."""

    kind, code = "busy", -32001


class Cooldown(RequestError):
    """The flash must rest for `retry_after_ms`."""

    kind, code = "cooldown", -32002

    @property
    def retry_after_ms(self) -> float:
        return float(self.data["retry_after_ms"])


class Fault(RequestError):
    """A fault of the chip forbids it."""

    kind, code = "fault", -32003


class Offline(RequestError):
    """The device does not answer; the daemon keeps probing it."""

    kind, code = "offline", -32004


class Expired(RequestError):
    """The request's deadline has passed, or the lease has ended."""

    kind, code = "expired", -32005


class Denied(RequestError):
    """This client's key, or the board file, does not allow it."""

    kind, code = "denied", -32006


BY_KIND: dict[str, type[RequestError]] = {
    error.kind: error for error in RequestError.__subclasses__()
}
