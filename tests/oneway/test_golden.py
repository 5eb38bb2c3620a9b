"""Datagrams of one-way wire 1, which every later version must take. Never rewrite one.

A golden file is datagrams, each after its length in two bytes. The data is SHAKE128 of its name.
"""

from functools import reduce
from hashlib import shake_128
from operator import xor
from pathlib import Path

import pytest
from oneway_support import STAMP, Far, lossy
from xxhash import xxh3_64_intdigest

from hamstream.codec.setcode import SetCode
from hamstream.codec.setcode.groups import shuffled
from hamstream.oneway.reassembly.events import FileEnd, LogEnd
from hamstream.oneway.wire.bundle import Bundle
from hamstream.oneway.wire.datagram import read_datagrams
from hamstream.oneway.wire.payloads import Label

from support import flip

SIZES = {b"tree/a": 10, b"tree/empty": 0, b"tree/\xff": 140_000, b"tree/folder/": 0}


def golden(name):
    rest, datagrams = (Path(__file__).parents[1] / "golden" / f"{name}.oneway").read_bytes(), []
    while rest:
        end = 2 + int.from_bytes(rest[:2])
        datagrams, rest = [*datagrams, rest[2:end]], rest[end:]
    return datagrams


def damaged(datagrams):
    """So that the parity and the check bytes are both needed."""
    hit = [bytearray(datagram) for datagram in lossy(datagrams, 0.15)]
    for seed, datagram in enumerate(hit):
        flip(datagram, 5e-4, seed)
    return list(map(bytes, hit))


@pytest.mark.parametrize("weather", [list, damaged])
def test_a_batch(weather):
    far = Far().hear(weather(golden("batch"))).wait()
    assert far.whole == {name: shake_128(name).digest(size) for name, size in SIZES.items()}
    assert far.lost == [b"tree/withdrawn"]
    assert {end.file.stamp for end in far.told(FileEnd)} == {STAMP}


@pytest.mark.parametrize("weather", [list, damaged])
def test_a_log(weather):
    far = Far(logs=True).hear(weather(golden("log"))).wait()
    assert far.log == b"one\n" + shake_128(b"log").digest(600)
    assert [end.report.truncated for end in far.told(LogEnd)] == [False]


def test_a_label():
    (packet,) = read_datagrams(golden("label"))
    bundle = Bundle(packet.head.shape)
    bundle.add(packet)
    assert Label.read(bundle.take_payload()) == (0x0A0B0C0D, b"name", STAMP)


def parity_of(rows, checks, layers):
    columns = SetCode(len(rows), checks, layers).columns
    entered = [[r for r, c in zip(rows, columns, strict=True) if c >> n & 1] for n in range(checks)]
    return [reduce(xor, members, 0) for members in entered]


def test_the_datagrams_are_as_the_specification_says():
    bundle = [d for d in golden("batch") if d[6] == 0x10 and int.from_bytes(d[17:19]) >> 11]
    count, (depth, parity) = int.from_bytes(bundle[0][15:17]), (2, 30)
    assert int.from_bytes(bundle[0][17:19]) == depth - 1 << 11 | parity
    for place, datagram in enumerate(bundle):
        assert datagram[:2] == b"\x37\xf5" and int.from_bytes(datagram[20:22]) == place
        assert int.from_bytes(datagram[2:6]) == xxh3_64_intdigest(datagram[6:-60]) % 2**32

    body = list(bundle[0][:-60].ljust(1172, b"\0"))
    mixed = enumerate(body[at] for at in shuffled("bytes", 1172))
    turned = [(byte << row % 8 | byte >> 8 - row % 8) % 256 for row, byte in mixed]
    assert list(bundle[0][-60:]) == parity_of(body, 30, 1) + parity_of(turned, 30, 1)

    rows = [int.from_bytes(datagram[22:-60]) for datagram in bundle]
    for block in range(depth):
        data = [*rows[block:count:depth], 0][: -(-count // depth)]
        checks = parity_of(data, parity, bundle[0][19])
        assert rows[count + block :: depth] == [checks[n] for n in shuffled("send", parity)]
