"""Bias rails: their order and their voltages."""

import pytest
from pytest import approx

from bld.protocol.errors import Invalid, Limit, Offline
from tests.control.boards import light, pmic, rails
from tests.harness import Bench, virtual

ON, OFF = (5.5, -5.5), (0, 0)
PINS = 'enable = "EN0", enp = "ENP", enm = "ENM"'
RANGES = "positive_range_v = [4.5, 6.0]\nnegative_range_v = [-6.0, -4.5]\n"
BOARDS = {
    "by the chip": pmic(bias=RANGES),
    "longer delay": pmic(bias=RANGES + "delay_ms = 12"),
    "no delay": pmic(bias=RANGES + "delay_ms = 0"),
    "negative first": pmic(bias=RANGES + 'order = "negative-first"'),
    "by pins": pmic(bias=RANGES + 'control = "pins"', pins=PINS),
    "by pins, negative first": pmic(
        bias=RANGES + 'control = "pins"\norder = "negative-first"', pins=PINS
    ),
    "floating": pmic(
        bias=RANGES + 'startup = "open-loop"\npositive_when_off = "float"\n'
        "positive_slew_mv_per_us = 2.8\nnegative_slew_mv_per_us = 2.9"
    ),
}


@pytest.mark.parametrize("board", BOARDS)
@virtual
async def test_answers_come_when_the_rails_have_settled(board):
    async with Bench(BOARDS[board]) as bench:
        assert rails(bench) == OFF
        for _ in range(2):
            await bench.call("bias.on")
            assert rails(bench) == ON
            await bench.call("bias.off")
            assert rails(bench) == OFF
            await bench.wait(3000)
            assert not bench.twin("pmic")["powered"]


@virtual
async def test_the_registers_are_the_datasheets():
    async with Bench(pmic()) as bench:
        await bench.call("bias.on")
        found = bench.twin("pmic")["registers"]
        # 5 ms and 5.7 V; 5.5 V twice at the default slews; both on, grounded and discharged.
        assert [found[at] for at in ("0D", "0E", "0F", "0C")] == [0xE2, 0x5E, 0x9E, 0x7E]


@virtual
async def test_software_sequences_another_order():
    async with Bench(pmic(bias='order = "negative-first"\ndelay_ms = 30')) as bench:
        bench.mark()
        await bench.call("bias.on")
        await bench.call("bias.off")
        assert bench.writes("pmic") == [(0x0C, 0x3E), (0x0C, 0x7E), (0x0C, 0x3E), (0x0C, 0x36)]


@virtual
async def test_the_boost_rises_first_and_falls_last():
    async with Bench(pmic(bias=RANGES)) as bench:
        await bench.call("bias.on")
        bench.mark()
        state = await bench.call("bias.set", positive_v=5.99, negative_v=-6)
        assert (state["positive_v"], state["boost_v"], rails(bench)) == (6, 6.15, (6, -6))
        await bench.call("bias.set", positive_v=5, negative_v=-5)
        assert bench.writes("pmic") == [
            (0x0D, 0xC0 | 43), (0x0E, 0x40 | 40), (0x0F, 0x80 | 40),
            (0x0E, 0x40 | 20), (0x0F, 0x80 | 20), (0x0D, 0xC0 | 24),
        ]  # fmt: skip


@pytest.mark.parametrize(
    ("keys", "params", "error"),
    [
        ("", {"positive_v": 5.45}, Limit),
        (RANGES, {"positive_v": 5, "negative_v": -4.4}, Limit),
        (RANGES, {"negative_v": 5}, Invalid),
        (RANGES, {}, Invalid),
    ],
)
@virtual
async def test_voltages_outside_the_boards_range_are_refused(keys, params, error):
    async with Bench(pmic(bias=keys)) as bench:
        await bench.call("bias.on")
        bench.mark()
        with pytest.raises(error):
            await bench.call("bias.set", **params)
        assert bench.trace == []


@virtual
async def test_on_at_start():
    async with Bench(pmic(bias="on_at_start = true")) as bench:
        assert rails(bench) == ON


OPERATIONS = {
    "on": ("bias.on", {}),
    "on from cold": ("bias.on", {}),
    "off": ("bias.off", {}),
    "up": ("bias.set", {"positive_v": 6, "negative_v": -6}),
    "down": ("bias.set", {"positive_v": 4.5, "negative_v": -4.5}),
}
OUTAGES = {
    "three failures": ("bus_error", {"count": 3}),
    "three lost acknowledgements": ("lost_ack", {"count": 3}),
    "a dead bus": ("bus_error", {"duration_ms": 2000}),
    "a hang": ("bus_hang", {"duration_ms": 1500}),
}


@virtual
async def fail_at(board, operation, outage, transfer):
    """Returns whether the operation had that many transfers."""
    async with Bench(BOARDS[board]) as bench:
        if operation == "on from cold":
            await bench.wait(3000)
        elif operation != "on":
            await bench.call("bias.on")
        fault, how = OUTAGES[outage]
        bench.inject("pmic", fault, after=transfer, **how)
        method, params = OPERATIONS[operation]
        try:
            await bench.call(method, **params)
        except Offline:
            pass
        else:
            return False
        await bench.wait(1000)
        assert sum(map(bool, rails(bench))) != 1, "a lone rail waits for the bus"
        await bench.wait(8000)
        device = (await bench.call("status"))["devices"]["pmic"]
        bias = device["bias"]
        assert device["online"]
        assert rails(bench) == ((bias["positive_v"], bias["negative_v"]) if bias["on"] else OFF)
        assert bias["on"] == (method != "bias.on"), "a failed request changes nothing"
        return True


@pytest.mark.parametrize("outage", OUTAGES)
@pytest.mark.parametrize("operation", OPERATIONS)
@pytest.mark.parametrize("board", ["by the chip", "negative first", "by pins"])
def test_a_bus_failure_at_every_transfer(board, operation, outage):
    transfer = 0
    while fail_at(board, operation, outage, transfer):
        transfer += 1
    assert transfer >= 1


@virtual
async def test_a_failed_request_does_not_blank_the_panel():
    async with Bench(pmic()) as bench:
        await bench.call("bias.on")
        await bench.call("backlight.set", code=500)
        bench.inject("pmic", "bus_error", duration_ms=3000)
        with pytest.raises(Offline):
            await bench.call("bias.off")
        for _ in range(20):
            assert (rails(bench), light(bench)) == (ON, approx(6.1))
            await bench.wait(500)
