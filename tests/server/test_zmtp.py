"""The wire format, against bytes written out from ZeroMQ's RFC 37."""

import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bld.server import zmtp

GREETING = bytes.fromhex("ff 0000000000000001 7f 03 01") + b"NULL" + bytes(48)
READY = b"\x04\x19\x05READY\x0bSocket-Type\x00\x00\x00\x03REQ"


def taken(data, piece):
    decoder, found = zmtp.Decoder(), []
    for start in range(0, len(data), piece):
        decoder.buffer += data[start : start + piece]
        found += iter(decoder.take, None)
        assert len(decoder.buffer) < 70_000
    return found


@pytest.mark.parametrize("piece", [1, 7, 10_000])
def test_frames_arrive_whole_however_the_bytes_are_cut(piece):
    long = b"\x02" + (300).to_bytes(8) + b"x" * 300
    ready, *messages = taken(GREETING + READY + b"\x01\x00\x00\x02hi" + long + b"\0\0", piece)
    assert zmtp.peer_type(ready, b"ROUTER") == b"REQ"
    assert messages == [([b"", b"hi"], 2), ([b"x" * 300], 300), ([b""], 0)]


def test_an_answer_is_short_up_to_255_bytes():
    assert zmtp.encode([b""], b"x" * 255) == b"\x01\x00\x00\xff" + b"x" * 255
    assert zmtp.encode([], b"x" * 256) == b"\x02\0\0\0\0\0\0\x01\x00" + b"x" * 256


def test_a_huge_frame_is_counted_and_not_kept():
    huge = b"\x02" + (5_000_000).to_bytes(8) + bytes(5_000_000)
    first, second = taken(GREETING + huge + b"\x00\x02hi", 16384)
    assert (first.size, second.frames) == (5_000_000, [b"hi"])


@pytest.mark.parametrize(
    "data",
    [
        b"GET / HTTP/1.1\r\n",
        GREETING.replace(b"\x7f\x03", b"\x7f\x01"),
        GREETING.replace(b"NULL\0", b"CURVE"),
        GREETING + b"\x01\x00" * 257,
        GREETING + b"\x04\x00",
    ],
    ids=["http", "version 2", "curve", "endless frames", "a command without a name"],
)
def test_what_is_not_zmtp_3_is_refused(data):
    with pytest.raises(zmtp.Malformed):
        taken(data, 100)


def test_a_requester_does_not_fit_the_events_socket():
    with pytest.raises(zmtp.Malformed):
        zmtp.peer_type(*taken(GREETING + READY, 100), b"PUB")


@given(st.binary(), st.integers(1, 50))
def test_any_bytes_give_the_same_whether_whole_or_in_pieces(data, piece):
    def outcome(size):
        with contextlib.suppress(zmtp.Malformed):
            return taken(GREETING + data, size)

    assert outcome(piece) == outcome(10**6)
