import pytest
from oneway_support import batch

from hamstream.oneway.wire.datagram import (
    BundleShape,
    DatagramKind,
    Head,
    Packet,
    read_datagrams,
    with_checksum,
    write_datagrams,
)
from hamstream.oneway.wire.flips import CHECK_BYTES, with_checks

from support import KIB, flip, sample

HEAD = Head(DatagramKind.DATA, 7, 3, BundleShape(rows=5, width=9, parity=20, depth=2, layers=4))


def forged(at, value):
    body = bytearray(write_datagrams(HEAD, [(1, bytes(9))])[0][:-CHECK_BYTES])
    body[at : at + len(value)] = value
    return read_datagrams(with_checks([with_checksum(bytes(body[6:]))]))[0]


def test_any_one_flip_is_corrected():
    (datagram,) = write_datagrams(HEAD, [(4, b"nine byte")])
    number, size = int.from_bytes(datagram), len(datagram)
    for packet in read_datagrams([(number ^ 1 << bit).to_bytes(size) for bit in range(8 * size)]):
        assert packet[:3] == (HEAD, 4, b"nine byte")


@pytest.mark.parametrize("rate, most_lost", [(1e-4, 0), (1e-3, 0.01), (2e-3, 0.12), (1e-2, 1)])
def test_a_datagram_with_flips_is_right_or_dropped(rate, most_lost):
    sent = batch({b"a": sample(900 * KIB)})
    hit = [bytearray(datagram) for datagram in sent]
    for seed, datagram in enumerate(hit):
        flip(datagram, rate, seed)
    pairs = zip(read_datagrams(list(map(bytes, hit))), read_datagrams(sent), strict=True)
    kept = [(got, wanted) for got, wanted in pairs if isinstance(got, Packet)]
    assert all(got[:3] == wanted[:3] for got, wanted in kept)
    assert len(kept) >= len(sent) * (1 - most_lost)


def test_sound_check_bytes_do_not_excuse_a_wrong_checksum():
    body = write_datagrams(HEAD, [(4, b"nine byte")])[0][:-CHECK_BYTES]
    assert read_datagrams(with_checks([body[:-1] + b"!"])) == [None]


@pytest.mark.parametrize("first", [0x20, 0x15, 0xFF])
def test_a_later_version_or_kind_is_told_from_damage(first):
    assert forged(6, bytes([first])).head.kind is DatagramKind.NEWER


@pytest.mark.parametrize(
    "at, value",
    [(6, b"\0"), (15, b"\0\0"), (15, b"\xff\xff"), (17, b"\0\0"), (19, b"\0"), (20, b"\0\x2d")],
    ids=["version 0", "no rows", "too many rows", "no parity", "no layers", "past the end"],
)
def test_impossible_fields_are_dropped(at, value):
    assert forged(at, value) is None


def test_other_datagrams_are_passed_on():
    others = [b"", b"hello", bytes(500), b"\x37\xf5" + bytes(2000)]
    assert read_datagrams(others) == others
