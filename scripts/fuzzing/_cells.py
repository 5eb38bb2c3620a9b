"""Forges cells whose checks hold, and reads them as every user of the decoder does."""

from binascii import crc_hqx
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from fuzzing import Recipe
from hamstream import FormatError, Range
from hamstream.codec import CROSSED_CODES, Code
from hamstream.container import FrameDecoder, Outcome
from hamstream.container.cell import checksums, first_seed
from hamstream.container.frame import MARKER, Frame, read_descriptor
from hamstream.container.options import promise
from hamstream.container.seal import FIRST_LINK, hash_data, seal, stamp, to_stored_form

ORIGINAL = bytes(range(251)) * 4
# One cell can make the decoder work through a whole frame. headers.py tries the larger claims.
_LARGEST_CLAIM = 16 << 10
_CODES = [Code(1, crossed=False), Code(4, crossed=False), CROSSED_CODES[16]]


def read_original(offset: int, length: int) -> tuple[bytes, list[Range]]:
    found = ORIGINAL[offset : offset + length]
    holes = [Range(len(found), length - len(found))] if len(found) < length else []
    return found.ljust(length, b"\0"), holes


def any_descriptor(recipe: Recipe, *, sidecar: bool = False) -> bytes:
    return MARKER + bytes([0x10 | recipe.number(0, 3) | 4 * sidecar]) + recipe.take(18)


def head(descriptor: bytes, index: int) -> bytes:
    fields = descriptor + index.to_bytes(3)
    return fields + crc_hqx(fields, 0xFFFF).to_bytes(2)


def lone_cells(recipe: Recipe, descriptor: bytes) -> Iterator[bytes]:
    """A few cells with this descriptor, whether or not there can be such a frame."""
    try:
        frame = read_descriptor(descriptor)
    except (ValueError, FormatError):
        frame = None
    if frame and frame.block_cells * frame.cell_size > _LARGEST_CLAIM:
        return
    first = recipe.number(0, 255)
    for index in range(first, first + recipe.number(1, 3)):
        yield head(descriptor, index)
        if frame:
            payload = recipe.take(min(frame.payload, 4)).ljust(frame.payload, b"\0")
            yield checksums([payload], [first_seed(frame) + index])[0].to_bytes(4) + payload


def sealed_frames(recipe: Recipe, *, sidecar: bool = False) -> list[bytes]:
    """Tiny frames of ORIGINAL whose digests hold, in any order and with any links."""
    shape = Frame(recipe.pick(_CODES), recipe.number(32, 48), 1 + 2 * sidecar, 0, sidecar=sidecar)
    frames, link = [], FIRST_LINK
    for _ in range(recipe.number(1, 3)):
        if recipe.flag():
            frame = replace(shape, end=shape.capacity * recipe.number(1, 3))
        else:
            frame = replace(shape, end=recipe.number(0, 255), last=True, spare=recipe.number(0, 1))
        if frame.is_possible() and frame.end <= len(ORIGINAL):
            data = to_stored_form(frame, memoryview(bytearray(ORIGINAL[frame.start : frame.end])))
            mtime = recipe.pick([0, -(1 << 63), (1 << 63) - 1])
            frame, trailer = stamp(frame, hash_data(data), link, mtime)
            frames.append(seal(frame, data, trailer))
            link = FIRST_LINK if recipe.number(0, 7) == 7 else trailer.next_link
            shape = replace(shape, stream=frame.stream)
    return frames


def spliced(recipe: Recipe, wire: bytes) -> bytes:
    """With a stretch cut out, repeated or overwritten."""
    cut, resume = recipe.number(0, len(wire)), recipe.number(0, len(wire))
    return wire[:cut] + recipe.take(recipe.number(0, 8)) + wire[resume:]


def decode(wire: bytes, decoder: FrameDecoder) -> list[Outcome]:
    """The outcomes, once it is checked that they tile the output."""
    outcomes, done, half = [], 0, len(wire) // 2
    with suppress(FormatError):
        for outcome in decoder.read([wire[:half], wire[half:]]):
            pieces = outcome.pieces(salvage=True)
            assert outcome.offset == done
            assert outcome.length == sum(p if isinstance(p, int) else len(p) for p in pieces)
            done += outcome.length
            outcomes.append(outcome)
            if outcome.frame:
                promise(outcome.frame)
        decoder.report.describe()
    return outcomes


def require_original(outcomes: list[Outcome]) -> None:
    """Whatever is passed as right must be what was sealed."""
    for outcome in outcomes:
        at = outcome.start
        for piece in outcome.pieces(salvage=True):
            assert isinstance(piece, int) or piece == ORIGINAL[at : at + len(piece)]
            at += piece if isinstance(piece, int) else len(piece)
