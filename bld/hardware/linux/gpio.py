"""GPIO lines through the character device."""

import errno
import os
import threading

import gpiod
from gpiod.line import Direction, Edge, Value

from bld.hardware.interfaces import HardwareError, LineAddress, OnEdge, PortUnavailable
from bld.hardware.linux.edges import EdgeReader
from bld.hardware.linux.nodes import matching, present, unavailable


class LinuxLine:
    """Claimed as it is found, so that a panel which is lit stays lit. Any thread may use it."""

    def __init__(self, dev: str, address: LineAddress, use: str) -> None:
        self._dev = dev
        self._address = address
        self._consumer = f"bld {use}"
        self._lock = threading.Lock()
        self._request: gpiod.LineRequest | None = None
        self._node = ""
        self._offset = 0
        self._driving = False
        self._edges: EdgeReader | None = None

    def get(self) -> bool:
        with self._lock:
            request = self._request or self._claim()
            try:
                return request.get_value(self._offset) == Value.ACTIVE
            except OSError as error:
                raise self._failed("read", error) from error

    def set(self, level: bool) -> None:
        value = Value.ACTIVE if level else Value.INACTIVE
        with self._lock:
            request = self._request or self._claim()
            try:
                if self._driving:
                    request.set_value(self._offset, value)
                else:
                    request.reconfigure_lines({self._offset: self._as(Direction.OUTPUT, value)})
                    self._driving = True
            except OSError as error:
                raise self._failed("drive", error) from error

    def release(self) -> None:
        with self._lock:
            request = self._request or self._claim()
            self._driving = False
            try:
                request.reconfigure_lines({self._offset: self._as(Direction.INPUT)})
            except OSError as error:
                raise self._failed("release", error) from error

    def watch(self, on_edge: OnEdge | None) -> bool:
        """Report the edges of a released line. False if its controller has no interrupt for it."""
        with self._lock:
            if self._edges is not None:
                self._edges.listen(None)
            if self._driving or self._request is None:
                return False
            settings = self._as(Direction.INPUT)
            if on_edge is not None:
                self._edges = self._edges or EdgeReader(self._request)
                self._edges.listen(on_edge)
                settings.edge_detection = Edge.BOTH
            try:
                self._request.reconfigure_lines({self._offset: settings})
            except OSError:
                return False
            return True

    def close(self) -> None:
        with self._lock:
            self._let_go()

    def _as(self, direction: Direction, value: Value = Value.INACTIVE) -> gpiod.LineSettings:
        return gpiod.LineSettings(
            direction=direction, output_value=value, active_low=self._address.active_low
        )

    def _claim(self) -> gpiod.LineRequest:
        self._node, self._offset = locate(self._dev, self._address)
        try:
            with _open(self._node) as chip:
                line = chip.get_line_info(self._offset)
                if line.used:
                    raise self._held(line.consumer)
                settings = self._as(Direction.AS_IS)
                self._request = chip.request_lines({self._offset: settings}, self._consumer)
        except OSError as error:
            raise PortUnavailable(
                f"cannot claim {self._name()}: {error.strerror};"
                " check that the device tree gives the pin no other function"
            ) from error
        return self._request

    def _let_go(self) -> None:
        if self._edges is not None:
            self._edges.close()
            self._edges = None
        if self._request is not None:
            self._request.release()
        self._request = None
        self._driving = False

    def _name(self) -> str:
        line = self._address.line
        name = f" ({line})" if isinstance(line, str) else ""
        return f"line {self._offset}{name} of {self._node}"

    def _held(self, consumer: str | None) -> PortUnavailable:
        if consumer and consumer.startswith("bld "):
            fix = "stop the bld that is running, or name the line only once"
        else:
            fix = "stop that program, or free the line in the device tree"
        holder = repr(consumer) if consumer else "the kernel"
        return PortUnavailable(f"{self._name()} is held by {holder}; {fix}")

    def _failed(self, action: str, error: OSError) -> HardwareError:
        if error.errno == errno.ENODEV:
            self._let_go()  # The controller is gone; claim the line anew if it comes back.
        return HardwareError(f"cannot {action} {self._name()}: {error.strerror}")


def _open(node: str) -> gpiod.Chip:
    try:
        return gpiod.Chip(node)
    except OSError as error:
        if error.errno in (errno.ENOTTY, errno.ENODEV):
            raise PortUnavailable(f"{node} is not a GPIO chip; check `chip`") from error
        raise unavailable(node, error) from error


def locate(dev: str, address: LineAddress) -> tuple[str, int]:
    """The node and the offset of a line."""
    line, chip = address.line, address.chip
    if chip is None:
        # Some boards keep an old number alive as a link.
        nodes = sorted({os.path.realpath(node) for node in matching(dev, "gpiochip*")})
        if not nodes:
            raise PortUnavailable(
                f"there is no {dev}/gpiochip* for line {line}; load the GPIO controller's driver"
            )
    else:
        nodes = [os.path.join(dev, f"gpiochip{chip}" if chip.isdecimal() else chip)]
        if not os.path.exists(nodes[0]):
            raise PortUnavailable(
                f"{nodes[0]} does not exist; check `chip` ({present(dev, 'gpiochip*')})"
            )
    found: list[tuple[str, int]] = []
    refusal = None
    for node in nodes:
        try:
            found += [(node, offset) for offset in _offsets(node, line)]
        except PortUnavailable as error:
            refusal = refusal or error
    if len(found) == 1:
        return found[0]
    if found:
        places = ", ".join(f"line {offset} of {node}" for node, offset in found)
        raise PortUnavailable(f"{line!r} could be {places}; give the line as {{ chip, line }}")
    raise refusal or PortUnavailable(
        f"there is no line {line!r} on {', '.join(nodes)}; `gpioinfo` lists the lines"
    )


def _offsets(node: str, line: int | str) -> list[int]:
    with _open(node) as chip:
        try:
            offsets = range(chip.get_info().num_lines)
            if isinstance(line, int):
                return [line] if line in offsets else []
            return [offset for offset in offsets if chip.get_line_info(offset).name == line]
        except OSError as error:
            raise PortUnavailable(
                f"cannot list the lines of {node}: {error.strerror}; bld needs Linux 5.10 or later"
            ) from error
