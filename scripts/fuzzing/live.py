"""Live frames and marks with any fields behind checks that hold, and a splice anywhere."""

from collections.abc import Iterator
from contextlib import suppress

from fuzzing import Recipe
from fuzzing._cells import decode, spliced
from hamstream import FormatError
from hamstream.container import FrameDecoder
from hamstream.container.live import Gap, LiveDecoder
from hamstream.container.live.wire import HEADER, MARK, Body, LiveHeader

SEEDS = [bytes([kind]) + bytes(10) + b"\x80\x60\0\x09" + bytes(12) for kind in (0x10, 0x11)]
MAX_LENGTH = 96

_LONGEST_BODY = 600


def feed(recipe: Recipe) -> None:
    as_file, wire = recipe.flag(), spliced(recipe, b"".join(_forged(recipe)))
    if as_file:
        decode(wire, FrameDecoder())
        return
    decoder, accounted = LiveDecoder(), 0
    with suppress(FormatError):
        for event in [*decoder.feed(wire[:60]), *decoder.feed(wire[60:]), *decoder.finish()]:
            if isinstance(event, bytes):
                assert not any(event)
                accounted += len(event)
            elif isinstance(event, Gap):
                assert event.offset == accounted
                accounted += event.length
        assert accounted == decoder.report.bytes


def _forged(recipe: Recipe) -> Iterator[bytes]:
    for _ in range(recipe.number(1, 3)):
        if recipe.flag():
            yield MARK.pack(recipe.take(5))
        yield HEADER.pack(fields := recipe.take(15))
        with suppress(FormatError):
            if (body := Body(header := LiveHeader.parse(fields))).size <= _LONGEST_BODY:
                yield bytes(body.pack(bytes(header.length)))
