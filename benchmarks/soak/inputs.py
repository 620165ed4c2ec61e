"""The property tests of the four readers with more examples, and input past each stated limit."""

import json
import os
import resource
from collections.abc import Iterator
from pathlib import Path
from random import Random

from benchmarks.soak.rig import BOARD, PATIENCE_S, Daemon, Report, request

PROPERTY_TESTS = {
    "the request decoder": "tests/server/test_requests.py",
    "the board reader": "tests/config/test_fuzz.py",
    "the command line's values": "tests/client/test_values.py",
    "the trace reader": "tests/tools/test_trace_fuzz.py",
}

KIB, MIB, GIB = 2**10, 2**20, 2**30
ADDRESS_SPACE = 256 * MIB
COMMAND_CPU_S = 5
"""Processor time, unlike the time on the wall, does not grow with the machine's load."""
REQUEST_CPU_S = 0.5
REQUEST_MEMORY = 48 * MIB


def run(daemon: Daemon, report: Report, random: Random, count: int) -> None:
    for reader, path in PROPERTY_TESTS.items():
        status, output = daemon.run(
            *("pytest", path, "-q", "-m", "hypothesis", "-p", "no:cacheprovider"),
            f"--basetemp={daemon.folder / 'pytest'}",
            seconds=2 * PATIENCE_S + count,
            env=daemon.env | {"BLD_FUZZ_EXAMPLES": str(count)},
        )
        (daemon.folder / f"{Path(path).stem}.log").write_text(output)
        report.figure(path, output.strip().rpartition("\n")[2])
        report.check(f"{reader}: a result or a clear error", [output[-2000:]] if status else [])
    report.check("requests past a limit are refused cheaply", _requests(daemon, report))
    report.check("files and values past a limit are refused cheaply", _commands(daemon, report))


def _requests(daemon: Daemon, report: Report) -> Iterator[str]:
    ping = json.dumps(request("ping", {})).encode()
    frames = {
        "64 KiB and a byte": (ping.ljust(64 * KIB + 1), "65536 bytes"),
        "15 MiB": (b"[" * 15 * MIB, "65536 bytes"),
        "a depth of 33": (b"[" * 33 + b"]" * 33, "depth of 32"),
        "a depth of 65536": (b"[" * 64 * KIB, "depth of 32"),
        "a batch of 257": (b"[" + b",".join([ping] * 257) + b"]", "256 calls"),
        "a batch of 30000": (b"[" + b",".join([b"0"] * 30_000) + b"]", "256 calls"),
    }
    daemon.start()
    daemon.call("ping")
    peak_kib = daemon.usage("VmHWM")
    for name, (frame, limit) in frames.items():
        before = daemon.cpu_s()
        with daemon.connect() as socket:
            socket.send(frame)
            answer = daemon.receive(socket)
        spent = daemon.cpu_s() - before
        report.figure(f"a request of {name}", f"{spent:.2f} s of CPU")
        if "error" not in answer or limit not in answer["error"]["message"]:
            yield f"{name}: the answer does not name the limit: {answer}"
        if spent > REQUEST_CPU_S:
            yield f"{name}: {spent:.2f} s of CPU"
    grown = (daemon.usage("VmHWM") - peak_kib) * KIB
    report.figure("the daemon's peak memory rose by", f"{grown // MIB} MiB")
    if grown > REQUEST_MEMORY:
        yield f"the daemon's peak memory rose by {grown // MIB} MiB"
    yield from daemon.stop() + daemon.bugs()


def _commands(daemon: Daemon, report: Report) -> Iterator[str]:
    def file(name: str, text: str, size: int = 0) -> Path:
        path = daemon.folder / name
        path.write_text(text)
        os.truncate(path, size or len(text))
        return path

    def devices(count: int) -> str:
        return "".join(f'[devices.d{n}]\nchip = "rt4532"\n' for n in range(count))

    commands = {
        "a board of 1 MiB and a byte": ("check", file("a", BOARD.ljust(MIB + 1)), "1 MiB"),
        "a board of 1 GiB": ("check", file("b", BOARD, GIB), "1 MiB"),
        "257 devices": ("check", file("c", devices(257)), "limit is 256"),
        "25000 devices": ("check", file("d", devices(25_000)), "limit is 256"),
        "a million brackets": ("check", file("e", "a = " + "[" * 10**6), "32 levels"),
        "a key of 500000 parts": ("check", file("f", "a." * 500_000 + "a = 1"), "32 levels"),
        "a trace line of 8 MiB and a byte": ("trace", file("g", "[" * (8 * MIB + 1)), "8 MiB"),
        "a trace line of 1 GiB": ("trace", file("h", "{", GIB), "8 MiB"),
        "a value of 100000 digits": ("set", "9" * 100_000 + "%", "is not a brightness"),
    }
    for name, (command, argument, limit) in commands.items():
        before = _children_cpu_s()
        status, output = daemon.run("bld", command, argument, preexec_fn=_cap)
        report.figure(name, f"{_children_cpu_s() - before:.2f} s of CPU")
        if status not in (1, 2) or limit not in output or "Traceback" in output:
            yield f"{name}: status {status}: {output[-500:]}"
        elif len(output) > 2 * KIB:
            yield f"{name}: an error of {len(output)} characters"


def _cap() -> None:
    resource.setrlimit(resource.RLIMIT_AS, (ADDRESS_SPACE, ADDRESS_SPACE))
    resource.setrlimit(resource.RLIMIT_CPU, (COMMAND_CPU_S, COMMAND_CPU_S))


def _children_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
