"""A client to be killed. It prints a line once it holds a lease and has requests in flight."""

import itertools
import os

import zmq

from benchmarks.soak.rig import PATIENCE_S, Json, request

CALLS: list[tuple[str, Json]] = [
    ("flash.torch", {"lease_ms": 400}),
    ("flash.txmask", {"active": True, "lease_ms": 400}),
    ("camera.capture", {"current_ma": 300, "duration_ms": 32, "dim_to": 0}),
    ("backlight.set", {"device": "all", "level": 0.7, "fade_ms": 100, "wait": True}),
]
HOLD = request("backlight.hold", {"device": "cover", "level": 1, "lease_ms": 400})


def main() -> None:
    socket = zmq.Context().socket(zmq.DEALER)
    socket.linger, socket.rcvtimeo = 0, PATIENCE_S * 1000
    socket.connect(f"ipc://{os.environ['BLD_RUNTIME_DIR']}/command.sock")
    socket.send_json(HOLD)
    for method, params in itertools.cycle(CALLS):
        socket.send_json(request(method, params))
        if b'"lease":"' in socket.recv():
            print("holding", flush=True)


if __name__ == "__main__":
    main()
