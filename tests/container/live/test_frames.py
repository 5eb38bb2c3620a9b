"""The live encoder and decoder, on bytes alone."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hamstream.codec import CROSSED_ROWS, Code
from hamstream.container.live import (
    MAX_LENGTH,
    Cut,
    End,
    Gap,
    LiveDecoder,
    LiveEncoder,
    Mark,
    MarkKind,
    starts_live,
)
from hamstream.container.live import wire as live_wire
from hamstream.container.live.wire import HEADER, MARK, LiveHeader, LiveKind
from hamstream.report import FormatError

from support import KIB, MIB, flip, sample

CODES = [Code(rows, True) for rows in CROSSED_ROWS.values()] + [
    Code(rows, False) for rows in (1, 4, 64, 2036)
]
SIZES = [1, 4, 5, 127, 128, 1000, 4095, 4096, 64 * KIB, 256 * KIB, MAX_LENGTH]


def frames(*pieces, stream=7):
    writer = LiveEncoder(stream=stream)
    return [*map(writer.feed, pieces), writer.finish()]


def decode(wire, chunk=MIB):
    reader = LiveDecoder()
    events = [
        event for at in range(0, len(wire), chunk) for event in reader.feed(wire[at : at + chunk])
    ]
    return [*events, *reader.finish()], reader.report


def data_in(events):
    return b"".join(event for event in events if isinstance(event, bytes))


@pytest.mark.parametrize("code", CODES, ids=str)
def test_every_code_carries_every_size(code):
    writer, pieces = LiveEncoder(code), [sample(size) for size in SIZES]
    events, report = decode(b"".join(map(writer.feed, pieces)) + writer.finish())
    assert events == [*pieces, End()]
    assert (report.status, report.bytes) == ("clean", sum(SIZES))


def test_a_long_write_is_cut_into_frames():
    data = sample(2 * MIB + 5)
    events, _ = decode(b"".join(frames(data)))
    assert data_in(events) == data and max(map(len, events[:-1])) == MAX_LENGTH


def test_a_keystroke_and_its_marks_fit_128_bytes():
    assert len(frames(b"k")[0]) + 2 * len(bytes(Mark(MarkKind.SENT, 1))) <= 128


def test_short_frames_spend_more_on_parity():
    shares = [len(frames(bytes(size))[0]) / size for size in (100, 2000, 20_000, MAX_LENGTH)]
    assert shares == sorted(shares, reverse=True) and shares[-1] < 1.144


@pytest.mark.parametrize(("code", "share"), [(Code(238, True), 256 / 238), (Code(4, False), 2)])
def test_the_chosen_code_sets_the_size(code, share):
    assert len(LiveEncoder(code).feed(bytes(500_000))) == pytest.approx(500_000 * share, rel=1e-3)


@pytest.mark.parametrize("size", SIZES)
def test_flips_are_corrected_and_counted_exactly(size):
    pieces = [sample(size, seed) for seed in range(max(2, min(300, MIB // size)))]
    wire = bytearray(b"".join(frames(*pieces)))
    flipped = flip(wire, 1e-3, size)
    events, report = decode(wire, chunk=5000)
    assert events == [*pieces, End()]
    assert (report.corrected_bits, report.skipped_bytes) == (flipped, 0)


def test_any_one_bit_may_flip():
    wire = frames(b"k")[0] + bytes(Mark(MarkKind.SENT, 1))
    for bit in range(8 * len(wire)):
        hit, reader = bytearray(wire), LiveDecoder()
        hit[bit // 8] ^= 1 << bit % 8
        assert list(reader.feed(hit)) == [b"k", Mark(MarkKind.SENT, 1)]
        assert reader.report.corrected_bits == 1 and starts_live(bytes(hit))


@given(st.lists(st.binary(min_size=1, max_size=300), max_size=6), st.integers(1, 200))
def test_input_may_be_cut_anywhere(pieces, chunk):
    assert decode(b"".join(frames(*pieces)), chunk)[0] == [*pieces, End()]


@given(st.integers(0, 2**32), st.sampled_from([1, 37, MIB]))
def test_any_damage_leaves_right_bytes_in_their_places(seed, chunk):
    draw = random.Random(seed)
    pieces = [draw.randbytes(draw.choice([1, 50, 700])) for _ in range(12)]
    data, wire = b"".join(pieces), bytearray(b"".join(frames(*pieces)))
    for _ in range(3):
        at = draw.randrange(len(wire))
        wire[at : at + draw.choice([0, 3, 40])] = draw.randbytes(draw.choice([0, 3, 40]))
    events, report = decode(wire, chunk)
    at = 0
    for event in events:
        if isinstance(event, bytes):
            assert event == data[at : at + len(event)]
            at += len(event)
        elif isinstance(event, Gap):
            assert event.offset == at
            at += event.length
    assert sum(isinstance(event, bytes) for event in events) >= 6  # two frames a wound at most
    assert report.truncated or at == len(data)
    assert (report.status == "uncorrectable") == (events != [*pieces, End()])


def test_truncation_is_never_success_with_short_data():
    wire = b"".join(frames(b"one", b"two"))
    for length in range(len(wire)):
        events, report = decode(wire[:length])
        assert report.truncated or events == [b"one", b"two", End()]
    assert decode(b"".join(frames(b"one")[:-1]))[0] == [b"one", Cut(3)]


def test_a_reader_joins_in_the_middle():
    first, *rest = frames(sample(500), b"later")
    for start in range(8, len(first)):
        assert decode(first[start:] + b"".join(rest))[0] == [Gap(0, 500), b"later", End()]


def test_a_restarted_writer_is_followed_at_once():
    old, new = frames(b"old", sample(50_000), stream=1), frames(b"new", stream=2)
    events = list(LiveDecoder().feed(old[0] + old[1][:100] + new[0]))
    assert events == [b"old", Gap(3, 50_000), Cut(50_003), b"new"]


def test_joined_streams_give_both_contents():
    events, report = decode(b"".join(frames(b"a") * 2 + frames(b"b", stream=8)))
    assert (data_in(events), report.status) == (b"aab", "clean")


def test_repeated_and_missing_frames_are_noticed():
    a, b, _, d, end = frames(b"a", b"b", b"c", b"d")
    assert decode(a + b + a + d + end)[0] == [b"a", b"b", Gap(2, 1), b"d", End()]


def test_a_body_is_bound_to_its_stream_and_offset():
    first, second, end = frames(b"a", b"b")
    for foreign in (first, frames(b"a", b"x", stream=8)[1]):
        spliced = second[: HEADER.size] + foreign[HEADER.size :]
        assert decode(first + spliced + end)[0] == [b"a", Gap(1, 1), End()]


def test_a_stream_inside_a_stream_is_not_taken_for_it():
    inner = b"".join(frames(*[b"inner"] * 20, stream=8))
    assert decode(b"".join(frames(inner, b"outer"))[60:])[0] == [
        Gap(0, len(inner)),
        b"outer",
        End(),
    ]


@pytest.mark.parametrize("dropped", [1, 8, 30, 5000])
def test_a_mark_ends_the_wait_for_dropped_bytes(dropped):
    frame, mark, reader = frames(sample(9000))[0], Mark(MarkKind.SENT, 9000), LiveDecoder()
    assert not list(reader.feed(frame[:100] + frame[100 + dropped :])) and reader.in_frame
    assert list(reader.feed(bytes(mark))) == [Gap(0, 9000), mark]


def test_bytes_dropped_from_the_parity_cost_nothing():
    first, *rest = frames(sample(1000), b"next")
    wire = first[:-40] + first[-35:] + b"".join(rest)
    for chunk in (1, MIB):
        assert decode(wire, chunk)[0] == [sample(1000), b"next", End()]


def test_junk_between_frames_is_skipped():
    junk = sample(MIB) + bytes(KIB) + b"\xff" * KIB + HEADER.marker * 50 + MARK.marker * 50
    events, report = decode(junk + junk.join(frames(b"a", b"b")), chunk=64 * KIB)
    assert events == [b"a", b"b", End()] and report.skipped_bytes == 3 * len(junk)


def test_false_promises_do_not_multiply_the_work(monkeypatch):
    repairs = []
    monkeypatch.setattr(live_wire, "repair", lambda code, block, *rest: repairs.append(len(block)))
    claim = HEADER.pack(LiveHeader(LiveKind.DATA, 1, 0, Code(112, True), 20_000).fields)
    wire = (bytes([claim[0] ^ 1]) + claim[1:]) * 2000
    events, _ = decode(wire)
    assert not data_in(events) and 0 < sum(repairs) <= len(wire)


@pytest.mark.parametrize(
    ("at", "value", "named"), [(0, 0x20, "format 2"), (0, 0x15, "kind 5"), (11, 0xFF, "code")]
)
def test_what_is_newer_is_named(at, value, named):
    fields = bytearray(LiveHeader(LiveKind.DATA, 7, 1, Code(6, True), 1).fields)
    fields[at] = value
    events = LiveDecoder().feed(frames(b"a")[0] + HEADER.pack(bytes(fields)))
    assert next(events) == b"a"
    with pytest.raises(FormatError, match=named):
        next(events)


def test_unknown_marks_are_passed_over():
    events, report = decode(MARK.pack(b"\x09abcd").join(frames(b"a")))
    assert (events, report.status) == ([b"a", End()], "clean")


def test_other_input_is_refused():
    with pytest.raises(FormatError, match="not a live hamstream"):
        decode(sample(5000))
    assert not any(map(starts_live, (b"", sample(99), bytes(99), b"\xc8\n\r\n" + frames(b"a")[0])))
