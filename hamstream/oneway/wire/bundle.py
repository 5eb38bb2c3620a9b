"""A bundle: bytes cut into rows, which are dealt in turn to a few blocks of the set code.

Dealing spreads every block over the whole time that the bundle takes, so that a run of loss is
shared among them.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import islice, repeat

from bitarray import bitarray

from hamstream.codec.setcode import SetCode
from hamstream.codec.setcode.groups import shuffled
from hamstream.container.seal import scramble
from hamstream.oneway.wire.datagram import BundleShape, Head, Packet, write_datagrams

_AT_ONCE = 512
_SPARE_ROWS = 8  # a large block is seldom solved with fewer, and trying is not free
_HELD_COST = 128  # what a row costs in memory beyond its bytes


def write_bundle(head: Head, payload: bytes | bytearray) -> Iterator[bytes]:
    """The datagrams, in the order to send them. They are made as they are asked for."""
    rows = enumerate(_rows(head.shape, payload))
    while some := list(islice(rows, _AT_ONCE)):
        yield from write_datagrams(head, some)


def _rows(shape: BundleShape, payload: bytes | bytearray) -> Iterator[bytes]:
    stored = bytearray(shape.rows * shape.width)
    stored[: len(payload)] = payload
    del payload
    scramble(stored)  # or a released receiver could find the cells of a .ham that is being sent
    if shape.rows == 1:
        yield from repeat(bytes(stored), shape.datagrams)
        return
    code, order = block_code(shape.block_rows, shape.parity, shape.layers)
    sums = [code.sums(8 * shape.width) for _ in range(shape.depth)]
    view = memoryview(stored)
    for place in range(shape.rows):
        row = bytes(view[place * shape.width : (place + 1) * shape.width])
        sums[place % shape.depth].add(place // shape.depth, bitarray(buffer=row))
        yield row
    parities = [block.finish() for block in sums]
    yield from (parity[check].tobytes() for check in order for parity in parities)


@lru_cache(maxsize=8)
def block_code(rows: int, parity: int, layers: int) -> tuple[SetCode, list[int]]:
    """A block's code, and the order in which its parity rows are sent."""
    return SetCode(rows, parity, layers), shuffled("send", parity)


class Bundle:
    """The rows of one bundle that have arrived, and those that could be rebuilt from them."""

    def __init__(self, shape: BundleShape) -> None:
        self.shape = shape
        self.flips: dict[int, int] = {}
        """Bits corrected, by the place of the data row."""
        self.rebuilt: set[int] = set()
        self.margin = 1.0
        self._rows: dict[int, bytes] = {}
        self._arrived = [0] * shape.depth
        self._tried = [0] * shape.depth
        self._missing = [len(range(block, shape.rows, shape.depth)) for block in range(shape.depth)]
        self._needed = self._missing.copy()

    @property
    def is_whole(self) -> bool:
        return not any(self._missing)

    @property
    def held(self) -> int:
        """Bytes of memory."""
        return len(self._rows) * (self.shape.width + _HELD_COST)

    @property
    def fatal_loss(self) -> float:
        """The share of its datagrams that the worst block misses, of those that are not whole."""
        blocks = zip(self._arrived, self._needed, self._missing, strict=True)
        shares = [got / (rows + self.shape.parity) for got, rows, missing in blocks if missing]
        return 1 - min(shares, default=1)

    def add(self, packet: Packet) -> None:
        rows, _, _, depth, _ = self.shape
        place = packet.place if rows > 1 else 0
        block = (place if place < rows else place - rows) % depth
        if packet.head.shape == self.shape and self._missing[block] and place not in self._rows:
            self._rows[place] = packet.row
            self._arrived[block] += 1
            if place < rows:
                self._missing[block] -= 1
                if packet.flips:
                    self.flips[place] = packet.flips

    def solve(self, *, eager: bool) -> None:
        """Rebuild the blocks that likely can be; with `eager`, all that possibly can."""
        spare = 0 if eager else min(self.shape.block_rows // 16, _SPARE_ROWS)
        for block, arrived in enumerate(self._arrived):
            enough = max(self._needed[block], self._tried[block] + 1) + spare
            if self._missing[block] and arrived >= enough:
                self._tried[block] = arrived
                self._refill(block)

    def take_payload(self) -> bytearray:
        """All the data rows, of which the missing ones hold nonsense. It can be taken once."""
        nothing = bytes(self.shape.width)
        payload = bytearray().join([self._rows.get(at, nothing) for at in range(self.shape.rows)])
        self._rows.clear()
        scramble(payload)
        return payload

    def _refill(self, block: int) -> None:
        shape, known = self.shape, self._rows
        code, order = block_code(shape.block_rows, shape.parity, shape.layers)
        places = range(block, shape.rows, shape.depth)
        lost = [row for row, place in enumerate(places) if place not in known]
        rows = [self._bits(place) for place in places]
        sent = dict(
            zip(order, range(shape.rows + block, shape.datagrams, shape.depth), strict=True)
        )
        parity = [self._bits(sent[check]) for check in range(shape.parity)]
        lost_parity = [check for check in order if sent[check] not in known]
        left = code.refill(rows, parity, lost, lost_parity)
        for row in set(lost).difference(left):
            known[places[row]] = rows[row].tobytes()
            self.rebuilt.add(places[row])
        self._missing[block] = len(left)
        share = len(lost) / len(places) * (len(places) + shape.parity) / shape.parity
        self.margin = min(self.margin, max(1 - share, 0))

    def _bits(self, place: int) -> bitarray:
        row = self._rows.get(place)
        return bitarray(8 * self.shape.width) if row is None else bitarray(buffer=row)
