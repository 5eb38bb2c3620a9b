"""Fuzzes one of hamstream's parsers with atheris, under a memory cap.

    pip install atheris
    python scripts/fuzz.py cells|sidecars|live|matrices [SECONDS]

An input's last byte says whether the rest is given to the parser as it is, or is a recipe for
input whose checksums are valid, so that the fields behind them are reached. A find is saved in
the current folder.
"""

import sys
import tempfile
from binascii import crc_hqx
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import atheris

# The arithmetic parses nothing, and tracing it would take most of the time.
with atheris.instrument_imports(["hamstream"], exclude=["hamstream.codec", "hamstream.codes.gf2"]):
    from hamstream import FormatError, Range
    from hamstream.codec import CROSSED_ROWS, Code
    from hamstream.codes import CodeError, LinearCode
    from hamstream.codes.matrix_text import parse_matrix
    from hamstream.container import Decoder
    from hamstream.container.layout.cell import checksums, first_seed
    from hamstream.container.layout.frame import MARKER, Frame, read_descriptor
    from hamstream.container.layout.promises import promise
    from hamstream.container.layout.seal import FIRST_LINK, hash_data, seal, stamp
    from hamstream.container.live import LiveDecoder, replay
    from hamstream.container.live.body import Body
    from hamstream.container.live.header import HEADER, Header
    from hamstream.container.live.marks import MARK

GOLDEN = Path(__file__).parent.parent / "tests" / "golden"
# The largest frame that format 1 allows is 288 MiB, and repairing one takes a few copies.
LIMITS = ["-rss_limit_mb=1536", "-malloc_limit_mb=512", "-timeout=20", "-max_len=8192"]
ORIGINAL = bytes(range(256)) * 256
Recipe = atheris.FuzzedDataProvider


def cells(recipe: Recipe, *, sidecar: bool = False) -> None:
    forged = recipe.ConsumeBool()
    wire = b"".join(_forge_cells(recipe, sidecar)) if forged else _rest(recipe)
    decoder = Decoder(original=_read_original if sidecar else None)
    with suppress(FormatError):
        done = 0
        for outcome in decoder.read(_chunks(wire)):
            pieces = outcome.pieces(salvage=True)
            assert outcome.offset == done
            assert outcome.length == sum(p if isinstance(p, int) else len(p) for p in pieces)
            done += outcome.length
            if outcome.frame:
                promise(outcome.frame)
        decoder.report.describe()


def sidecars(recipe: Recipe) -> None:
    cells(recipe, sidecar=True)


def live(recipe: Recipe) -> None:
    wire = b"".join(_forge_live(recipe)) if recipe.ConsumeBool() else _rest(recipe)
    for decoder in (LiveDecoder(), replay.Replay()):
        with suppress(FormatError):
            for chunk in _chunks(wire):
                list(decoder.feed(chunk))
            list(decoder.finish())


def matrices(recipe: Recipe) -> None:
    as_checks = recipe.ConsumeBool()
    with suppress(CodeError):
        build = LinearCode.from_check_matrix if as_checks else LinearCode.from_generator_matrix
        code = build(parse_matrix(_rest(recipe)))
        assert code.decode(code.generator_matrix[0]).status == "clean"


def _forge_cells(recipe: Recipe, sidecar: bool) -> Iterator[bytes]:
    """Whole sealed frames with parts cut out, and lone cells with any header at all."""
    link, stream = FIRST_LINK, 0
    for _ in range(recipe.ConsumeIntInRange(1, 6)):
        if recipe.ConsumeBool():
            yield from _lone_cells(recipe, sidecar)
            continue
        number = recipe.ConsumeIntInRange
        data_rows = recipe.PickValueInList([1, 4, 11, 64, *CROSSED_ROWS.values()])
        code = Code(data_rows, data_rows in CROSSED_ROWS.values())
        frame = Frame(code, number(1, 64), number(1, 3), number(0, 30_000), sidecar=sidecar)
        frame = replace(frame, last=recipe.ConsumeBool(), stream=stream)
        if frame.last:
            frame = replace(frame, spare=number(0, 2))
        elif frame.capacity > 0:
            frame = replace(frame, end=frame.capacity * number(1, 3))
        if frame.is_possible():
            data = _read_original(frame.start, frame.length)[0]
            frame, trailer = stamp(frame, hash_data(data), link, number(-(1 << 63), (1 << 63) - 1))
            link, stream, whole = trailer.next_link, frame.stream, seal(frame, data, trailer)
            cut, resume = number(0, len(whole)), number(0, len(whole))
            yield whole[:cut] + recipe.ConsumeBytes(number(0, 8)) + whole[resume:]


def _lone_cells(recipe: Recipe, sidecar: bool) -> Iterator[bytes]:
    flags = 0x10 | recipe.ConsumeIntInRange(0, 3) | 4 * sidecar
    descriptor = MARKER + bytes([flags]) + recipe.ConsumeBytes(18).ljust(18, b"\0")
    first = recipe.ConsumeIntInRange(0, 5000)
    for index in range(first, first + recipe.ConsumeIntInRange(1, 8)):
        head = descriptor + index.to_bytes(3)
        yield head + crc_hqx(head, 0xFFFF).to_bytes(2)
        with suppress(ValueError, FormatError):
            frame = read_descriptor(descriptor)
            payload = recipe.ConsumeBytes(4).ljust(frame.payload, b"\0")[: frame.payload]
            yield checksums([payload], [first_seed(frame) + index])[0].to_bytes(4) + payload


def _forge_live(recipe: Recipe) -> Iterator[bytes]:
    for _ in range(recipe.ConsumeIntInRange(1, 6)):
        if recipe.ConsumeBool():
            yield MARK.pack(recipe.ConsumeBytes(5).ljust(5, b"\0"))
        fields = recipe.ConsumeBytes(15).ljust(15, b"\0")
        yield HEADER.pack(fields)
        with suppress(FormatError):
            header = Header.parse(fields)
            if header.length < 20_000:
                body = Body(header).pack(bytes(header.length))
                cut = recipe.ConsumeIntInRange(0, len(body))
                yield bytes(body[:cut] + body[cut + recipe.ConsumeIntInRange(0, 9) :])


def _read_original(offset: int, length: int) -> tuple[bytes, list[Range]]:
    found = ORIGINAL[offset : offset + length]
    holes = [Range(len(found), length - len(found))] if len(found) < length else []
    return found.ljust(length, b"\0"), holes


def _rest(recipe: Recipe) -> bytes:
    return bytes(recipe.ConsumeBytes(recipe.remaining_bytes()))


def _chunks(wire: bytes) -> Iterator[bytes]:
    step = len(wire) // 3 + 1
    return (wire[at : at + step] for at in range(0, len(wire), step))


def _seeds(target: str) -> list[bytes]:
    if target == "matrices":
        return [b"G = [1 0 1; 0 1 1]", b"[[1,1,0],\r\n[1,0,1]]", "1;1;1".encode("utf-16")]
    pattern = {"cells": "*.ham", "sidecars": "*.hamp", "live": "live*"}[target]
    return [path.read_bytes()[:8000] for path in GOLDEN.glob(pattern)]


def main() -> None:
    targets: dict[str, Callable[[Recipe], None]] = {
        target.__name__: target for target in (cells, sidecars, live, matrices)
    }
    if len(sys.argv) < 2 or sys.argv[1] not in targets:
        sys.exit(__doc__)
    target, seconds = targets[sys.argv[1]], sys.argv[2] if sys.argv[2:] else "600"
    corpus = Path(tempfile.mkdtemp(prefix="hamstream-corpus-"))
    for number, seed in enumerate(_seeds(sys.argv[1])):
        (corpus / str(number)).write_bytes(seed + b"\0")
    flags = [f"-max_total_time={seconds}", "-print_final_stats=1", *LIMITS]
    atheris.Setup([sys.argv[0], *flags, str(corpus)], lambda data: target(Recipe(data)))
    atheris.Fuzz()


if __name__ == "__main__":
    main()
