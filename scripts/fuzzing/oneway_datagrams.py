"""A one-way datagram: forged with a valid checksum, and now and then damaged."""

import random
import zlib

from fuzzing import Recipe
from hamstream.oneway.reassembly.transfers import is_beat
from hamstream.oneway.wire.datagram import DatagramKind, Packet, read_datagrams, with_checksum
from hamstream.oneway.wire.flips import CHECK_BYTES, with_checks
from hamstream.oneway.wire.packing import beat

SEEDS = [beat(1)[6:-CHECK_BYTES]]
MAX_LENGTH = 100


def feed(recipe: Recipe) -> None:
    body = with_checksum(recipe.rest())
    datagram = body + bytes(CHECK_BYTES)
    # Correcting is slow. A choice made by hash is one that the fuzzer cannot learn to prefer.
    if (digest := zlib.crc32(body)) % 100 == 0:
        chance, hit = random.Random(digest), bytearray(with_checks([body])[0])
        for _ in range(chance.randrange(40)):
            hit[chance.randrange(len(hit))] ^= 1 << chance.randrange(8)
        datagram = bytes(hit)
    (found,) = read_datagrams([datagram])
    if isinstance(found, bytes):
        is_beat(found)
    elif isinstance(found, Packet) and found.head.kind is not DatagramKind.NEWER:
        shape = found.head.shape
        assert shape.is_possible() and found.place < shape.datagrams
        assert len(found.row) == shape.width > 0
