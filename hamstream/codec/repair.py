"""Mends a block by the cheapest means that its checksum accepts."""

from collections.abc import Callable, Sequence
from functools import reduce
from operator import or_

from bitarray import bitarray

from hamstream.codec.code import Code, layers, split
from hamstream.codec.layer import Holes, Layer, holes_in, refill
from hamstream.codec.nearest import NearestSearch

_MAX_PASSES = 60
# Give up after this many passes that leave no fewer dirty codewords than the best one did.
_PATIENCE = 6


def repair(
    code: Code,
    block: bytearray | memoryview,
    width: int,
    intact: Callable[[], bool],
    missing: Sequence[tuple[int, int]] = (),
    doubtful: Sequence[tuple[int, int]] = (),
    before_guessing: Callable[[], object] = lambda: None,
) -> bool:
    """Mend the data rows of `block` in place, and say whether `intact()` came to hold.

    Only `intact`, a checksum over the data, decides: a clean syndrome proves nothing. `missing`
    byte ranges (start, stop) hold nothing of use. `doubtful` ones hold errors, and if they are
    given, everything outside both kinds is taken to be right. Parity rows are left in no
    particular state, and after a failure the data rows may be worse than they were. Until
    `before_guessing` is called, no byte outside the two kinds of range has been changed.
    """
    if intact():
        return True
    rows = split(block, width)
    stack = layers(code, len(rows), width)
    holes = holes_in(missing, width)
    located = [*missing, *doubtful]
    if sum(stop - start for start, stop in located) <= width * code.parity_rows:
        left = refill(stack, rows, holes_in(located, width))
        if intact():
            return True
        if not doubtful and left:
            return False
        holes = holes if doubtful else []
    before_guessing()
    if holes:
        refill(stack, rows, holes)
    if not code.crossed:
        stack[0].correct(rows, stack[0].syndrome(rows))
        return intact()
    return _correct_crossed(stack[0], stack[1], rows, holes, intact)


def _correct_crossed(
    outer: Layer, inner: Layer, rows: list[bitarray], holes: Holes, intact: Callable[[], bool]
) -> bool:
    """Let each layer clear the other's double errors, until few enough are left to list."""
    received = [row.copy() for row in rows]
    # Where outer parity is missing, nothing can refill it but the errors themselves.
    blind = [hole for hole in holes if hole[0] >= len(inner.columns)]
    few = max(outer.bits // 200, 32)
    fewest, stalled = outer.bits, 0
    if holes:
        inner.correct(rows, inner.syndrome(rows))
    straight = outer.syndrome(rows)
    for _ in range(_MAX_PASSES):
        for check in straight:
            for _, start, stop in blind:
                check[start:stop] = 0
        outer.correct(rows, straight)
        if holes and not stalled:
            # Errors beside a hole were copied into it. With fewer of them left, fill it afresh.
            refill([outer], rows, holes)
        inner.correct(rows, inner.syndrome(rows))
        if intact():
            return True
        straight = outer.syndrome(rows)
        dirty = reduce(or_, straight).count()
        stalled = 0 if dirty < 0.995 * fewest else stalled + 1
        fewest = min(fewest, dirty)
        if dirty <= few or stalled == _PATIENCE or (stalled and dirty <= 8 * few):
            break
    if dirty > max(outer.bits // 20, min(outer.bits, 512)):
        return False
    endgame = NearestSearch(outer, inner, rows, straight, blind)
    return (endgame.peel() and intact()) or endgame.weigh(received, intact)
