"""A one-way receiver, given sound bundles that contradict each other, at any times."""

from collections import Counter

from fuzzing import Recipe
from hamstream.container.seal import scramble
from hamstream.oneway.reassembly.demultiplexer import Demultiplexer, Heard
from hamstream.oneway.reassembly.events import FileData, FileEnd, Incoming
from hamstream.oneway.wire.datagram import BundleShape, DatagramKind, Head, Packet
from hamstream.oneway.wire.payloads import (
    PIECE,
    Label,
    ListedFile,
    Listing,
    Passage,
    Piece,
    PieceEnd,
)

MAX_LENGTH = 48


def feed(recipe: Recipe) -> None:
    demultiplexer, now, events = Demultiplexer(10, logs=recipe.flag()), 0.0, []
    while recipe:
        now += recipe.pick([0, 0.3, 11])
        events += demultiplexer.feed(recipe.pick([_files, _log, _label, _rows])(recipe), now)
    events += demultiplexer.finish(now)
    given, ended = Counter[Incoming](), set()
    for event in events:
        if isinstance(event, FileData):
            assert event.file not in ended and event.offset >= given[event.file]
            given[event.file] += len(event.data)
        elif isinstance(event, FileEnd):
            assert event.file not in ended
            assert event.file.is_lost or given[event.file] == event.file.report.bytes
            ended.add(event.file)
    assert ended >= given.keys() and not demultiplexer.is_busy()


def _files(recipe: Recipe) -> list[Heard]:
    number, first, total = recipe.number(0, 3), recipe.number(0, 3), recipe.number(1, 4)
    ending = recipe.pick(list(PieceEnd))
    entry = ListedFile(b"a", PIECE if ending is PieceEnd.MORE else 3, ending)
    listing = Listing(first, total, recipe.pick([0, 3, PIECE]), [entry])
    data = Piece(first, b"a", listing.offset, 3, ending).seal(0, b"abc", None)
    both = [
        _whole(DatagramKind.LISTING, number, bytes(listing)),
        _whole(DatagramKind.DATA, number, data),
    ]
    return recipe.pick([both, both[:1], both[1:]])


def _log(recipe: Recipe) -> list[Heard]:
    passage = Passage(recipe.number(0, 9), b"abc", recipe.flag())
    return [_whole(DatagramKind.LOG, recipe.number(0, 3), bytes(passage))]


def _label(recipe: Recipe) -> list[Heard]:
    return [_whole(DatagramKind.LABEL, 0, bytes(Label(1, b"a", None)), recipe.number(0, 1))]


def _rows(recipe: Recipe) -> list[Heard]:
    rows = recipe.number(1, 4)
    shape = BundleShape(rows, 1, recipe.number(1, 8), recipe.number(1, rows), recipe.number(1, 2))
    head = Head(recipe.pick(list(DatagramKind)), 0, recipe.number(0, 3), shape)
    start = recipe.number(0, shape.datagrams - 1)
    return [(Packet(head, at, b"x", 0), "a") for at in range(start, shape.datagrams)[:5]]


def _whole(kind: DatagramKind, number: int, payload: bytes, session: int = 0) -> Heard:
    row = bytearray(payload)
    scramble(row)
    return Packet(Head(kind, session, number, BundleShape(1, len(row), 1)), 0, bytes(row), 0), "a"
