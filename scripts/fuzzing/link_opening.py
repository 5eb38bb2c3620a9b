"""What the ends say around the data: the greeting, a file's parcel, and the verdict."""

from contextlib import suppress

from fuzzing import Recipe
from hamstream.container.live.wire import HEADER, MARK
from hamstream.net.meeting import GreetingReader
from hamstream.net.transfer.wire import Fate, Packer, Unpacker, Verdict
from hamstream.report import FormatError, HamstreamError

_packer = Packer()
SEEDS = [
    bytes(Verdict(Fate.LOST, 5, 6, "why")) + b"\0",
    _packer.opening(4) + _packer.piece(b"data") + _packer.piece(b"") + b"\7\1",
]
MAX_LENGTH = 128


def feed(recipe: Recipe) -> None:
    recipe.pick([_verdict, _parcel, _greeting])(recipe)


def _verdict(recipe: Recipe) -> None:
    with suppress(HamstreamError):
        verdict = Verdict.parse(recipe.rest())
        verdict.require_right(5, "peer")
        assert (verdict.fate, verdict.size) == (Fate.RIGHT, 5)


def _parcel(recipe: Recipe) -> None:
    step, stream, parcel = recipe.number(1, 40), recipe.rest(), Unpacker()
    with suppress(FormatError):
        cuts = (stream[at : at + step] for at in range(0, len(stream), step))
        data = b"".join(piece for cut in cuts for piece in parcel.feed(cut))
        assert len(data) == parcel.size
        if parcel.right:
            packer = Packer()
            assert (packer.piece(data) and packer.piece(b"")) in stream


def _greeting(recipe: Recipe) -> None:
    listener = GreetingReader()
    with suppress(FormatError):
        for _ in range(recipe.number(1, 3)):
            record, size = recipe.pick([(None, 30), (MARK, 5), (HEADER, 15)])
            wire = record.pack(recipe.take(size)) if record else recipe.take(size)
            if listener.feed(wire[recipe.number(0, 1) :]) is not None:
                return
