"""Every event once and in order, or a marker."""

import asyncio
import json

import pytest

import bld
from bld.client.events import QUEUED_EVENTS
from bld.protocol import results
from bld.protocol.limits import EVENTS_KEPT
from tests.client.conftest import PATIENCE_S


def event(seq):
    return {"seq": seq, "run": "a", "t": 0, "event": "panel.on", "device": "lcd", "cause": "test"}


def log(*numbers, last, gone=False):
    return {"events": [event(seq) for seq in numbers], "gone": gone, "seq": last, "run": "a"}


def take(events, count):
    return [events.get(PATIENCE_S) for _ in range(count)]


@pytest.fixture
def stream(script):
    """A stream that has subscribed, and has caught up with event 10."""
    with script.connect() as board:
        events = script.serve("status", board.events, {"seq": 10, "run": "a"})
        script.events.recv()
        script.answer(script.expect("events.since"), log(last=10))
        yield events


def publish(script, seq):
    script.events.send_multipart([b"panel.on.lcd", json.dumps(event(seq)).encode()])


def test_the_first_event_after_subscribing_is_never_missed(board):
    for code in range(100, 120):
        with board.events("backlight.changed") as events:
            board.backlight.set(device="tablet", code=code)
            assert events.get(PATIENCE_S)["code"] == code


def test_filters_match_whole_words_and_make_no_gaps(board):
    with board.events("backlight.done", "backlight.chan", "bias", device="cover") as events:
        for level in (0.2, 0.8):
            board.backlight.set(device="all", level=0.5)
            board.backlight.set(device="all", level=level, fade_ms=20, wait=True)
        assert [event.topic for event in take(events, 2)] == ["backlight.done.cover"] * 2
        assert events.get(0) is None


def test_a_stream_goes_on_from_a_status(board):
    status = board.status()
    board.backlight.set(device="tablet", code=7)
    with board.events(since=status) as events:
        first = events.get(PATIENCE_S)
    assert (first.seq, first["code"]) == (status.seq + 1, 7)


def test_events_that_the_daemon_has_dropped_become_a_marker(board):
    status = board.status()
    for index in range(EVENTS_KEPT // 5 + 2):
        board.backlight.set(device="all", level=(0.3, 0.6)[index % 2])
    last = board.status().seq
    with board.events(since=status) as events:
        gap, *kept = take(events, 1 + EVENTS_KEPT)
    assert gap.event == "stream.gap"
    assert [event.seq for event in kept] == list(range(last - EVENTS_KEPT + 1, last + 1))


def test_a_skipped_number_is_fetched_and_nothing_comes_twice(script, stream):
    publish(script, 13)
    request = script.expect("events.since")
    assert (request["params"]["seq"], request["params"]["run"]) == (10, "a")
    script.answer(request, log(11, 12, 13, 14, last=14))
    assert [event.seq for event in take(stream, 4)] == [11, 12, 13, 14]
    publish(script, 14)
    publish(script, 15)
    assert stream.get(PATIENCE_S).seq == 15


def test_a_lost_last_event_is_fetched_when_the_stream_goes_quiet(script, stream):
    publish(script, 11)
    script.answer(script.expect("events.since"), log(11, 12, last=12))
    assert [event.seq for event in take(stream, 2)] == [11, 12]


def test_a_program_that_does_not_read_gets_a_marker_and_the_newest(script):
    status = results.Status(0, "a", 0, False, {}, {}, [], [])
    last = QUEUED_EVENTS + 50
    with script.connect() as board:
        answer = log(*range(1, last + 1), last=last)
        events = script.serve("events.since", lambda: board.events(since=status), answer)
        gap, first = take(events, 2)
    assert (gap.event, first.seq) == ("stream.gap", 51)


def test_closing_the_client_ends_the_iteration(script):
    with script.connect() as board:
        events = script.serve("status", board.events, {"seq": 0, "run": "a"})
        reading = script.meanwhile(list, events)
    assert reading.result(PATIENCE_S) == []


async def test_cancelled_waits_lose_no_event(shared):
    async with bld.connect_async() as board, board.events("backlight.changed") as events:
        codes = []
        for code in range(200, 230):
            waiting = asyncio.create_task(anext(events))
            await board.backlight.set(device="tablet", code=code)
            if not waiting.cancel():
                codes.append(waiting.result()["code"])
        while len(codes) < 30:
            codes.append((await events.get(PATIENCE_S))["code"])
    assert codes == list(range(200, 230))
