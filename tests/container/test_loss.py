"""What happens when a stream cannot be recovered."""

import binascii
import pickle
import tracemalloc
from dataclasses import replace

import pytest

import hamstream
from hamstream.container import FrameDecoder, Options
from hamstream.container.cell import heads
from hamstream.container.random_access import restore_flawless
from hamstream.container.seal import FIRST_LINK, hash_data, scramble, seal, stamp

from support import KIB, MIB, flip, right_outside, salvage, sample

DATA = sample(22 * MIB)


@pytest.fixture(scope="module")
def protected():
    return hamstream.protect(DATA)


@pytest.mark.parametrize("filler", [sample(3 * MIB), b""], ids=["overwritten", "cut"])
@pytest.mark.parametrize("at", [0, 7 * MIB, 10 * MIB + 5])
def test_only_what_was_damaged_is_given_up(protected, at, filler):
    damaged = protected[:at] + filler + protected[at + 3 * MIB :]
    salvaged, report = salvage(damaged)
    assert right_outside(report.uncorrectable, salvaged, DATA)
    assert 0 < sum(lost.length for lost in report.uncorrectable) <= 3 * MIB + 8 * KIB
    assert hamstream.Decoder().feed(damaged) == DATA[: report.uncorrectable[0].offset]


def test_a_whole_frame_gone_keeps_the_later_ones_in_place(protected):
    salvaged, report = salvage(protected[: 8 * MIB] + protected[16 * MIB :])
    capacity = Options().full.capacity
    assert report.uncorrectable == [(capacity, capacity)]
    assert right_outside(report.uncorrectable, salvaged, DATA)


@pytest.mark.parametrize("kept", [8 * MIB, 16 * MIB, 16 * MIB + 30, 20 * MIB])
def test_truncation_is_never_success(protected, kept):
    with pytest.raises(hamstream.UncorrectableError) as raised:
        hamstream.recover(protected[:kept])
    assert raised.value.report.uncorrectable
    assert pickle.loads(pickle.dumps(raised.value)).report == raised.value.report


def test_truncation_at_every_length():
    data = sample(200)
    protected, endings = hamstream.protect(data), set()
    for kept in range(1, len(protected)):
        try:
            endings.add(hamstream.recover(protected[:kept]))
        except hamstream.UncorrectableError:
            endings.add("lost")
    assert endings == {data, "lost"}


def test_noise_past_the_limit_is_named():
    data = sample(MIB)
    protected = bytearray(hamstream.protect(data))
    flip(protected, 1e-2)
    assert salvage(protected)[1].uncorrectable == [(0, MIB)]


@pytest.mark.parametrize("junk", [b"", b"text\n" * 1000, bytes(MIB), b"\xff" * MIB], ids=len)
def test_no_hamstream(junk):
    with pytest.raises(hamstream.FormatError, match="not a hamstream"):
        hamstream.recover(junk)


@pytest.mark.parametrize(
    "mangle",
    [
        lambda data: data.replace(b"\n", b"\r\n"),
        lambda data: data.replace(b"\r\n", b"\n"),
        lambda data: data.replace(b"\r\n", b"\n").replace(b"\n", b"\r\n"),
        lambda data: data.replace(b"\n", b"\r"),
        lambda data: data.replace(b"\r", b""),
        lambda data: bytes(byte & 127 for byte in data),
        lambda data: data.decode("latin-1").encode(),
        lambda data: data.decode(errors="replace").encode(),
        lambda data: data.decode("latin-1").encode("utf-16"),
    ],
)
@pytest.mark.parametrize("size", [10, 2 * MIB])
def test_a_text_mode_transfer_is_named(mangle, size):
    with pytest.raises(hamstream.FormatError, match="text-mode"):
        hamstream.recover(mangle(hamstream.protect(sample(size))))


def with_first_byte(protected, byte):
    cells = bytearray(protected)
    for at in range(0, len(cells), 36):
        cells[at + 4] = byte
        cells[at + 26 : at + 28] = binascii.crc_hqx(cells[at : at + 26], 0xFFFF).to_bytes(2)
    return bytes(cells)


@pytest.mark.parametrize("byte", [0x23, 0x1B])
def test_a_newer_format_is_named_even_when_joined(byte):
    protected = hamstream.protect(b"x")
    newer = with_first_byte(protected, byte)
    assert with_first_byte(protected, protected[4]) == protected
    for joined in (newer, protected + newer, newer + protected):
        with pytest.raises(hamstream.FormatError, match="newer"):
            hamstream.recover(joined)


def test_sound_cells_of_a_frame_that_fails_its_digest_are_not_trusted():
    frame, trailer = stamp(Options().frame(5000, last=True), hash_data(sample(5000)), FIRST_LINK, 0)
    assert salvage(seal(frame, sample(5000, seed=1), trailer))[1].uncorrectable == [(0, 5000)]


def test_a_header_that_claims_a_huge_frame_allocates_nothing():
    frame = Options(burst=8 * MIB).frame(1 << 47, last=True)
    lone_cells = (next(heads(replace(frame, tag=tag))) + bytes(4068) for tag in range(50))
    tracemalloc.start()
    decoder = FrameDecoder()
    list(decoder.read(lone_cells))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert decoder.report.status == "uncorrectable"
    assert peak < 24 * MIB


def test_offsets_past_four_gibibytes():
    options = Options()
    shape = options.frame(1000 * options.full.capacity + 5, last=True)
    data = sample(shape.length)
    stored = bytearray(data)
    scramble(stored)
    frame, trailer = stamp(shape, hash_data(stored), FIRST_LINK, 0)
    gap, last = FrameDecoder().read([seal(frame, stored, trailer)])
    assert gap.lost == [(0, last.offset)]
    assert (last.offset, last.data) == (999 * options.full.capacity, data)


def test_the_quick_check_passes_only_a_flawless_frame(protected):
    def check(frame):
        def chunks(start, stop):
            return [(protected[: 8 * MIB] + frame)[start:stop]]

        return restore_flawless(chunks, (8 * MIB, 8 * MIB + len(frame)), lambda run: True, True)

    frame = protected[8 * MIB : 16 * MIB]
    _, decoded, _ = FrameDecoder().read([protected])
    assert check(frame) == replace(decoded, offset=0)
    for at in (0, 25, 31, 32, 7 * MIB - 1, 7 * MIB - 33, 7 * MIB + 29, 8 * MIB - 1):
        assert check(frame[:at] + bytes([frame[at] ^ 1]) + frame[at + 1 :]) is None
    forged = seal(decoded.frame, bytes(decoded.length), decoded.trailer)
    for other in (frame[:-4096], frame[:-1], frame + frame[:4096], forged):
        assert check(other) is None
