"""From either of G and H to the other, and to the matrix R that reads a message back."""

from collections.abc import Sequence
from typing import NamedTuple, NoReturn

from hamstream.codes import gf2

MAX_DATA_BITS = 2048
"""The most data bits of a Hamming code."""
MAX_LENGTH = 2061
"""The longest word of any code: that of the largest extended Hamming code."""
MAX_TEXT_BYTES = 16 << 20
"""The most text that is read as a matrix or as words."""


class CodeError(ValueError):
    """A code, matrix or word is not what was expected. The message is one line."""


class Matrices(NamedTuple):
    """The rows of G, H and R as ints, whose bit j is position j + 1."""

    length: int
    generator: Sequence[int]
    checks: Sequence[int]
    readers: Sequence[int]


def vector_of(bits: str, length: int, name: str) -> int:
    """Text of exactly `length` zeros and ones as a vector."""
    if stray := bits.strip("01"):
        raise CodeError(f"{name} holds {stray[0]!r}; expected only 0 and 1")
    if len(bits) != length:
        raise CodeError(f"{name} has length {len(bits)}; expected {length} bits")
    return gf2.from_bits(bits)


def rows_of(matrix: Sequence[str], name: str) -> tuple[list[int], int]:
    """Rows of text as vectors, and their length."""
    length = len(matrix[0]) if matrix else 0
    _require_shape(len(matrix), length, name)
    rows = [vector_of(row, length, f"row {at} of {name}") for at, row in enumerate(matrix, 1)]
    return rows, length


def transposed(matrix: Sequence[str]) -> list[str]:
    """The columns of a matrix whose rows are text of one length."""
    text, width = "".join(matrix), len(matrix[0])
    return [text[column::width] for column in range(width)]


def from_generator(generator: Sequence[int], length: int) -> Matrices:
    """Keep G as it is. Pivots go to its lightest columns, where it shows the message if it does."""
    weights = [column.bit_count() for column in gf2.transpose(generator, length)]
    order = sorted(range(length), key=weights.__getitem__)
    augmented = gf2.augment(generator, length)
    pivots = gf2.row_reduce(augmented, order)
    if len(pivots) < len(generator):
        _refuse_dependent(generator, length, "G")
    reduced = [row & ((1 << length) - 1) for row in augmented]
    # A codeword is the sum of the reduced rows at whose pivots it has a one.
    sources_at = [0] * length
    for position, row in zip(pivots, augmented, strict=True):
        sources_at[position] = row >> length
    readers = gf2.transpose(sources_at, len(generator))
    return Matrices(length, generator, gf2.null_space(reduced, pivots, length), readers)


def from_checks(checks: Sequence[int], length: int, parity: Sequence[int] = ()) -> Matrices:
    """Keep H as it is. Parity goes to the columns `parity`, or else to the lightest ones."""
    _require_shape(len(checks), length, "H")
    weights = [column.bit_count() for column in gf2.transpose(checks, length)]
    order = sorted(range(length), key=lambda column: (weights[column], -column))
    reduced = list(checks)
    pivots = gf2.row_reduce(reduced, [*parity, *order])
    if len(pivots) < len(checks):
        _refuse_dependent(checks, length, "H")
    if parity and pivots != list(parity):
        raise CodeError(f"expected {len(checks)} parity positions with independent columns of H")
    readers = [1 << position for position in sorted(set(range(length)) - set(pivots))]
    return Matrices(length, gf2.null_space(reduced, pivots, length), checks, readers)


def _require_shape(rows: int, columns: int, name: str) -> None:
    if columns > MAX_LENGTH:
        raise CodeError(f"{name} has {columns} columns; expected at most {MAX_LENGTH}")
    if not 0 < rows < columns:
        raise CodeError(
            f"{name} is {rows} x {columns}; expected at least one row, and more columns than rows"
        )


def _refuse_dependent(rows: Sequence[int], length: int, name: str) -> NoReturn:
    augmented = gf2.augment(rows, length)
    rank = len(gf2.row_reduce(augmented, range(length)))
    culprits = gf2.support(min(augmented[rank:]) >> length)
    raise CodeError(
        f"the rows of {name} are dependent: {_dependence(culprits)}; expected independent rows"
    )


def _dependence(rows: Sequence[int]) -> str:
    *others, last = (str(row + 1) for row in rows)
    if not others:
        return f"row {last} is zero"
    if len(others) == 1:
        return f"row {last} equals row {others[0]}"
    if len(others) > 8:
        return f"row {last} is the sum of {len(others)} earlier rows"
    return f"row {last} is the sum of rows {', '.join(others)}"
