"""JSON-RPC, and whatever else a client may send."""

import asyncio
import json

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bld.protocol.methods import METHODS
from tests.control.boards import PANEL, STROBED, light, pmic
from tests.harness import Bench, virtual

BOARD = pmic(flash='txmask = "active-high"', pins=STROBED)
KINDS = "invalid unknown_device limit busy cooldown fault offline expired denied"


def request(method, request_id=1, **params):
    return {"jsonrpc": "2.0", "id": request_id, "method": method, "params": params}


def frame(message):
    return json.dumps(message).encode()


def level(text):
    return b'{"jsonrpc":"2.0","id":1,"method":"backlight.set","params":{"level":%s}}' % text


BAD = {
    "empty": (b"", -32700, "invalid", "JSON"),
    "cut short": (b'{"jsonrpc"', -32700, "invalid", "JSON"),
    "not UTF-8": (b'{"method": "\xff"}', -32700, "invalid", "UTF-8"),
    "half a surrogate": (b'{"method": "\\ud800"}', -32700, "invalid", "JSON"),
    "NaN": (level(b"NaN"), -32700, "invalid", "NaN"),
    "out of range": (level(b"1e999"), -32700, "invalid", "range"),
    "a huge integer": (level(b"9" * 400), -32602, "invalid", "level"),
    "true as a number": (level(b"true"), -32602, "invalid", "level"),
    "above the range": (level(b"2"), -32602, "invalid", "a number from 0 up to 1, not 2"),
    "no such easing": (frame(request("backlight.set", easing="x")), -32602, "invalid", '"ease-in"'),
    "a missing key": (frame(request("backlight.power")), -32602, "invalid", "on, true or false"),
    "a string as a number": (level(b'"0.5"'), -32602, "invalid", "level"),
    "no object": (b"42", -32600, "invalid", "object"),
    "no version": (b'{"id": 1, "method": "ping"}', -32600, "invalid", "jsonrpc"),
    "a bad id": (frame(request("ping", [1])), -32600, "invalid", "id"),
    "an empty batch": (b"[]", -32600, "invalid", "batch"),
    "by position": (frame(request("ping") | {"params": [1]}), -32602, "invalid", "by name"),
    "a misspelt method": (frame(request("backlight.sett")), -32601, "invalid", "backlight.set?"),
    "a misspelt key": (frame(request("backlight.set", levle=1)), -32602, "invalid", "level?"),
    "too large": (level(b"1" + b" " * 65_536), -32600, "limit", "65536"),
    "too deep": (level(b"[" * 31 + b"]" * 31), -32600, "limit", "32"),
    "very deep": (b"[" * 60_000, -32600, "limit", "32"),
    "deep, but allowed": (level(b"[" * 30 + b"]" * 30), -32602, "invalid", "level"),
    "brackets in a string": (level(b'"\\"' + b"[" * 99 + b'"'), -32602, "invalid", "level"),
    "too many calls": (frame([request("ping")] * 257), -32600, "limit", "256"),
    "too late": (frame(request("backlight.set", level=1, deadline=1)), -32005, "expired", "ping"),
}


@pytest.mark.parametrize("case", BAD)
@virtual
async def test_a_bad_request_is_refused_by_name_and_writes_nothing(case):
    data, code, kind, word = BAD[case]
    async with Bench(BOARD) as bench:
        bench.mark()
        error = (await bench.send(data))["error"]
        assert (error["code"], error["data"]["kind"]) == (code, kind)
        assert word in error["message"]
        assert bench.trace == []


@virtual
async def test_a_batch_runs_in_order_and_notifications_have_no_answer():
    async with Bench(BOARD) as bench:
        notice = {"jsonrpc": "2.0", "method": "backlight.set", "params": {"code": 100.0}}
        answers = await bench.send(frame([notice, 7, request("sim.inspect", "x")]))
        assert [answer["id"] for answer in answers] == [None, "x"]
        assert answers[1]["result"]["backlight_ma"] == pytest.approx(1.22)
        assert await bench.send(frame(notice | {"params": {"code": 0}})) is None
        assert light(bench) == 0


@virtual
async def test_requests_in_flight_are_bounded_for_each_client():
    async with Bench(pmic(rest=PANEL)) as bench:
        waiting = [bench.send(frame(request("panel.on"))) for _ in range(513)]
        assert "512" in (await waiting.pop())["error"]["message"]
        assert "result" in await bench.send(frame(request("flash.off")))
        assert "result" in await bench.send(frame(request("backlight.set", level=1)), client="b")
        assert all("result" in answer for answer in await asyncio.gather(*waiting))


@virtual
async def test_a_read_only_client_may_look_and_switch_the_flash_off():
    async with Bench(BOARD) as bench:
        for method in ("status", "flash.off"):
            assert "result" in await bench.send(frame(request(method)), control=False)
        for method in ("flash.torch", "system.suspend", "bias.on"):
            answer = await bench.send(frame(request(method)), control=False)
            assert answer["error"]["data"]["kind"] == "denied"


@virtual
async def test_missed_events_are_kept_or_said_to_be_gone():
    async with Bench(BOARD) as bench:
        seq = (await bench.call("status"))["seq"]
        await bench.call("backlight.set", code=1)
        missed = await bench.call("events.since", seq=seq)
        assert [(e["seq"], e["code"], e["cause"]) for e in missed["events"]] == [
            (seq + 1, 1, "backlight.set")
        ]
        assert not missed["gone"]
        assert (await bench.call("events.since", seq=seq + 2))["gone"]
        assert (await bench.call("events.since", seq=seq, run="another"))["gone"]
        for _ in range(2048):
            await bench.call("backlight.set", code=1)
        assert (await bench.call("events.since", seq=seq))["gone"]
        assert not (await bench.call("events.since", seq=seq + 1))["gone"]


scalars = st.one_of(
    st.sampled_from([0, 1, 0.5, 100, -1, 5e-324, 1e308, 2**63, True, None, "pmic", "brown_out"]),
    st.floats(),
    st.integers(),
    st.text(max_size=5),
)
values = st.recursive(scalars, lambda x: st.lists(x) | st.dictionaries(st.text(), x), max_leaves=4)


def calls_of(method):
    shape = METHODS[method].params
    required = {f.name for f in msgspec.structs.fields(shape) if f.required}
    given = st.fixed_dictionaries(dict.fromkeys(required, scalars))
    more = st.dictionaries(st.sampled_from(shape.__struct_fields__), scalars, max_size=2)
    return st.builds(lambda a, b: request(method) | {"params": a | b}, given, more)


calls = st.sampled_from(sorted(METHODS)).flatmap(calls_of)
frames = st.one_of(calls.map(frame), calls.map(frame), values.map(frame), st.binary())


@given(st.lists(frames, min_size=5, max_size=20))
def test_any_frame_gets_a_result_or_a_clear_error(batch):
    @virtual
    async def run():
        async with Bench(BOARD) as bench:
            pending = [bench.send(data) for data in batch]
            await bench.wait(50)
        for answer in await asyncio.gather(*pending):
            for each in answer if isinstance(answer, list) else [answer]:
                assert "result" in each or each["error"]["data"]["kind"] in KINDS.split()

    run()
