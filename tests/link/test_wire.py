"""Frames and packets, and finding them on a damaged line."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hamstream.codec import CROSSED_CODES, Code
from hamstream.link import packets as p
from hamstream.link.frames import HEADER, HEADER_SIZE, LinkScanner, pack, read_datagram, room
from hamstream.link.streams import Ranges
from hamstream.net.meeting import GREETING
from hamstream.net.transfer.wire import Packer, Unpacker

from support import flip, sample

ROOT = Path(__file__).parents[2]
NAME = bytes(range(1, 9))
CODES = [None, Code(4, False), Code(256, False), Code(1024, False), *CROSSED_CODES.values()]
GOLDEN = [
    [p.Hello(b"caller..", b"near", p.Role.SEND, 4 << 20)],
    [p.Gone(b"unknown.", b"far.")],
    [p.Ack(70_000, 0b1011_0000_0111, 0xFEDCBA98, 300, 2), p.Ping()],
    [p.Window(3, 1 << 40), p.Reset(200, "naïve")],
    [p.Challenge(b"question")],
    [p.Response(b"question"), p.Bye("done")],
    [p.Data(0, 0, sample(3000), False, False)],
    [p.Data(1, 1 << 33, sample(700), True, True), p.Data(2, 5, b"", True, False)],
    [p.Data(0, 9, b"k", False, True)],
]


def golden_wire():
    return b"".join(
        pack([NAME, *map(bytes, chunks)], (1 << 32) - 4 + index, code)
        for index, (chunks, code) in enumerate(zip(GOLDEN, CODES, strict=True))
    )


def found(wire, step=None, scanner=None):
    scanner, step = scanner or LinkScanner(), step or len(wire)
    cuts = [bytes(wire[at : at + step]) for at in range(0, len(wire), step)]
    return [frame for cut in cuts for frame in scanner.feed(cut)]


def test_the_golden_frames_are_read_and_written_as_ever():
    stored = (ROOT / "tests/golden/frames.link").read_bytes()
    assert [p.parse(frame.packet) for frame in found(stored)] == [(NAME, one) for one in GOLDEN]
    assert golden_wire() == stored


def test_the_golden_parcel_is_read_and_written_as_ever():
    stored, packer, parcel = (ROOT / "tests/golden/parcel.link").read_bytes(), Packer(), Unpacker()
    assert packer.opening(7) + b"".join(map(packer.piece, (b"one", b" two", b""))) == stored
    assert b"".join(part for at in range(len(stored)) for part in parcel.feed(stored[at:][:1]))
    assert (parcel.right, parcel.size, parcel.expected) == (True, 7, 7)
    wrong = Unpacker()
    assert b"".join(wrong.feed(stored.replace(b"one", b"eno"))) and wrong.right is False


def test_the_specifications_example():
    example = (ROOT / "docs/format-link.md").read_text().split("```text")[1].split("```")[0]
    frame = pack([NAME, bytes(p.Data(0, 0, b"k", False, False))], 1, CROSSED_CODES[32])
    assert bytes.fromhex(example) == GREETING + frame


@pytest.mark.parametrize("code", CODES, ids=str)
def test_room_is_filled_and_never_exceeded(code):
    for size in (700, 1232, 2048, 8191):
        assert 0.9 * size < len(pack([bytes(room(code, size))], 0, code)) <= size


@pytest.mark.parametrize(("rows", "rate"), [(256, 1e-3), (128, 3e-3), (64, 8e-3), (16, 4e-2)])
def test_flips_are_corrected_and_counted(rows, rate):
    wire = pack([sample(4000)], 7, CROSSED_CODES[rows])
    flips = flip(wire, rate)
    for frame in (*found(wire), read_datagram(bytes(wire))):
        assert (frame.number, frame.packet, frame.flips) == (7, sample(4000), flips)


@pytest.mark.parametrize("code", [None, Code(4, False), CROSSED_CODES[32]], ids=str)
def test_a_body_beyond_repair_is_never_passed(code):
    wire = pack([sample(500)], 0, code)
    wire[100:400] = sample(300, 1)
    assert read_datagram(bytes(wire)) is None and not found(wire)


@pytest.mark.parametrize("step", [1, 97, None])
@pytest.mark.parametrize(
    ("at", "cut", "junk"), [(2, 3, 0), (300, 5, 0), (300, 0, 9), (300, 3000, 0), (0, 0, 999)]
)
def test_a_slip_costs_only_its_own_frame(at, cut, junk, step):
    first = pack([sample(5000)], 0, None)
    first[at : at + cut] = sample(junk, 1)
    wire, scanner = (
        first + pack([b"a"], 1, None) + pack([b"b"], 2, CROSSED_CODES[16]),
        LinkScanner(),
    )
    assert [frame.number for frame in found(wire, step, scanner)] == [0, 1, 2][bool(at) :]
    assert scanner.skipped == (len(first) if at else junk)


@pytest.mark.parametrize("step", [1, 500, None])
def test_an_echo_is_cut_out_of_the_frame_that_it_lands_in(step):
    wire = pack([sample(3000)], 0, None)
    wire[1000:1000] = pack([b"ours"], 5, CROSSED_CODES[16])
    frames = found(wire, step, LinkScanner(lambda frame: frame.packet == b"ours"))
    assert [frame.packet for frame in frames] == [sample(3000)]


def test_a_link_inside_a_link_shows_no_frames():
    inner = golden_wire()
    assert [frame.packet for frame in found(pack([inner], 0, None), 100)] == [inner]
    assert not found(pack([inner], 0, None)[HEADER_SIZE:])


def test_a_newer_frame_is_told_from_damage():
    scanner = LinkScanner()
    assert not found(HEADER.pack(b"\2" + bytes(8)) + bytes(50), scanner=scanner) and scanner.newer


def test_optional_chunks_are_passed_over_and_others_are_not():
    assert p.parse(memoryview(NAME + b"\x80\2ab\4")) == (NAME, [p.Ping()])
    for bad in (b"\x7f", b"\x10\0\0\5ab", b"\6" + b"\xff" * 12):
        with pytest.raises(p.MalformedError):
            p.parse(memoryview(NAME + bad))


@given(st.lists(st.tuples(st.booleans(), st.integers(0, 20), st.integers(0, 20))))
def test_ranges_behave_as_a_set(steps):
    ranges, model = Ranges(), set()
    for adding, start, stop in steps:
        gaps = [at for gap in ranges.gaps(start, stop) for at in range(*gap)]
        assert gaps == sorted(set(range(start, stop)) - model)
        (ranges.add if adding else ranges.remove)(start, stop)
        (model.update if adding else model.difference_update)(range(start, stop))
        assert (bool(ranges), ranges.reach) == (bool(model), min(set(range(22)) - model))
