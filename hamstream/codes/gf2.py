"""Linear algebra over GF(2). A vector is an int whose bit j is entry j; a matrix is its rows."""

from collections.abc import Iterable, Sequence
from itertools import compress, count, repeat
from operator import and_


def to_bits(vector: int, length: int) -> str:
    """The entries of `vector` as text, entry 0 first."""
    return format(vector, f"0{length}b")[::-1]


def from_bits(bits: str) -> int:
    return int(bits[::-1], 2)


def support(vector: int) -> list[int]:
    """The indices of the ones, in rising order."""
    return [index for index, bit in enumerate(bin(vector)[:1:-1]) if bit == "1"]


def transpose(rows: Sequence[int], width: int) -> list[int]:
    # Slicing text moves a million bits in milliseconds, where shifting ints takes a second.
    text = "".join(to_bits(row, width) for row in rows)
    return [from_bits(text[column::width]) for column in range(width)]


def combine(rows: Sequence[int], chosen: int) -> int:
    """The XOR of the rows that the ones of `chosen` select: a row vector times a matrix."""
    total = 0
    for index in support(chosen):
        total ^= rows[index]
    return total


def span(rows: Iterable[int]) -> list[int]:
    """Every XOR of `rows`: item i is `combine(rows, i)`."""
    sums = [0]
    for row in rows:
        sums += [total ^ row for total in sums]
    return sums


def pivot(rows: list[int], row: int, column: int) -> tuple[int, list[int]] | None:
    """One step of Gauss-Jordan elimination, in place: leave `column` a single one, in `row`.

    Returns the row that was swapped into `row` and the rows it was then added to,
    or None, with nothing changed, if the column is zero from `row` down.
    """
    holders = list(compress(count(), map(and_, rows, repeat(1 << column))))
    if not holders or holders[-1] < row:
        return None
    for source in holders:
        if source >= row:
            break
    holders.remove(source)
    leader = rows[source]
    rows[source], rows[row] = rows[row], leader
    for index in holders:
        rows[index] ^= leader
    return source, holders


def row_reduce(rows: list[int], columns: Iterable[int]) -> list[int]:
    """Reduce `rows` in place, trying `columns` in turn; return the pivot column of each row.

    Rows past the last pivot end up zero in all of `columns`.
    """
    pivots: list[int] = []
    for column in columns:
        if len(pivots) == len(rows):
            break
        if pivot(rows, len(pivots), column):
            pivots.append(column)
    return pivots


def augment(rows: Iterable[int], width: int) -> list[int]:
    """[rows | I]. After row operations, `row >> width` tells which rows each is the XOR of."""
    return [row | 1 << (width + index) for index, row in enumerate(rows)]


def null_space(reduced: Sequence[int], pivots: Sequence[int], width: int) -> list[int]:
    """A basis of the vectors orthogonal to reduced rows: one for each column with no pivot."""
    by_pivot = [0] * width
    for row, column in zip(reduced, pivots, strict=True):
        by_pivot[column] = row
    columns = transpose(by_pivot, width)
    return [columns[free] | 1 << free for free in range(width) if not by_pivot[free]]


def solve_unknowns(columns: Sequence[int]) -> dict[int, int]:
    """Solve for erased symbols, given their check-matrix columns (bit j is check j).

    Maps the index of each unknown that the checks determine, even if they leave others open,
    to the mask of the checks whose XOR is its value, the unknowns being counted as zero.

    >>> solve_unknowns([0b001, 0b011, 0b100, 0b100])
    {0: 3, 1: 2}
    """
    checks = max(columns, default=0).bit_length()
    rows = augment(columns, checks)
    pivots = row_reduce(rows, range(checks))
    undetermined = 0
    for row in rows[len(pivots) :]:  # each is a set of unknowns that can flip together unseen
        undetermined |= row
    masks = {index: 0 for index in range(len(columns)) if not undetermined >> (checks + index) & 1}
    for row, check in zip(rows, pivots, strict=False):
        unknowns = (row & ~undetermined) >> checks
        while unknowns:
            index = unknowns.bit_length() - 1
            masks[index] |= 1 << check
            unknowns ^= 1 << index
    return masks
