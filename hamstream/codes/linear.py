"""A binary linear code, one word at a time, and the Hamming bound that limits it."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from math import comb
from typing import Literal, NamedTuple, Self

from hamstream.codes import gf2
from hamstream.codes.matrices import (
    CodeError,
    Matrices,
    from_checks,
    from_generator,
    rows_of,
    vector_of,
)


def parity_bits_for(data_bits: int) -> int:
    """The fewest checks that correct one error. The extended code has one more.

    >>> [parity_bits_for(data_bits) for data_bits in (1, 4, 11, 12, 64)]
    [2, 3, 4, 5, 7]
    """
    if data_bits < 1:
        raise ValueError(f"expected at least 1 data bit, got {data_bits}")
    checks = 2
    while 1 << checks < data_bits + checks + 1:
        checks += 1
    return checks


def fills_space(length: int, data_bits: int, errors: int = 1) -> bool:
    """Whether the words within `errors` flips of the codewords are all the words there are."""
    sphere = sum(comb(length, flips) for flips in range(errors + 1))
    return sphere.bit_count() == 1 and sphere.bit_length() - 1 == length - data_bits


Case = Literal[
    "no_error", "single_error", "overall_parity_error", "double_error", "no_position", "ambiguous"
]


class Decoding(NamedTuple):
    """The decoder's view of a word. With more errors than the code detects, it can be wrong."""

    case: Case
    syndrome: str
    """One bit for each row of the check matrix, in their order."""
    position: int | None = None
    """The corrected bit, counted from 1."""
    codeword: str | None = None
    message: str | None = None

    @property
    def status(self) -> str:
        """`clean`, `corrected` or `uncorrectable`, as for a file."""
        if self.codeword is None:
            return "uncorrectable"
        return "clean" if self.position is None else "corrected"


class LinearCode:
    """A code of `length` bits, `dimension` of them data, with a decoder for single errors.

    Words are strings of 0 and 1, matrices are tuples of such rows, and positions count from 1.
    Build one with `hamming_code` or a `from_` method. Bad input raises `CodeError`.

    >>> code = LinearCode.from_check_matrix(["1010101", "0110011", "0001111"])
    >>> code.encode("1011")
    '0110011'
    >>> decoding = code.decode("0110111")
    >>> decoding.status, decoding.position, decoding.message
    ('corrected', 5, '1011')
    """

    def __init__(self, matrices: Matrices) -> None:
        self.length, self._generator, self._checks, self._readers = matrices
        self.dimension = len(self._generator)
        self.redundancy = len(self._checks)

    @classmethod
    def from_generator_matrix(cls, rows: Sequence[str]) -> Self:
        """The code whose codewords are the sums of these independent rows."""
        return cls(from_generator(*rows_of(rows, "G")))

    @classmethod
    def from_check_matrix(cls, rows: Sequence[str]) -> Self:
        """The code whose codewords pass these independent checks."""
        return cls(from_checks(*rows_of(rows, "H")))

    @classmethod
    def from_check_columns(
        cls, columns: Sequence[int], parity_positions: Iterable[int] = ()
    ) -> Self:
        """The code with these columns of H, bit j of each being check j.

        The message fills, in order, what `parity_positions` (by default the lightest columns)
        leave free.
        """
        parity = [position - 1 for position in parity_positions]
        if min(columns, default=0) < 0 or not all(0 <= at < len(columns) for at in parity):
            raise CodeError(f"expected no negative column, and positions 1 to {len(columns)}")
        checks = gf2.transpose(columns, max(columns, default=0).bit_length())
        return cls(from_checks(checks, len(columns), parity))

    def __repr__(self) -> str:
        return f"<LinearCode ({self.length},{self.dimension})>"

    @property
    def rate(self) -> float:
        return self.dimension / self.length

    @cached_property
    def generator_matrix(self) -> tuple[str, ...]:
        """G: a codeword is the message times G."""
        return self._as_text(self._generator)

    @cached_property
    def check_matrix(self) -> tuple[str, ...]:
        """H: the syndrome is H times the word."""
        return self._as_text(self._checks)

    @cached_property
    def recovery_matrix(self) -> tuple[str, ...]:
        """R: the message is R times the codeword."""
        return self._as_text(self._readers)

    @cached_property
    def data_positions(self) -> tuple[int, ...] | None:
        """Where each message bit stands in a codeword; None if G mixes them."""
        if any(reader.bit_count() > 1 for reader in self._readers):
            return None
        return tuple(reader.bit_length() for reader in self._readers)

    @cached_property
    def overall_check(self) -> int | None:
        """The index of the row of H that is all ones, which an extended code has."""
        ones = (1 << self.length) - 1
        return self._checks.index(ones) if ones in self._checks else None

    @cached_property
    def syndrome_table(self) -> dict[str, tuple[int, ...]]:
        """For each syndrome that a single error can give, the positions that give it."""
        table: dict[str, tuple[int, ...]] = {}
        for position, column in enumerate(gf2.transpose(self._checks, self.length), 1):
            syndrome = gf2.to_bits(column, self.redundancy)
            table[syndrome] = (*table.get(syndrome, ()), position)
        return table

    @property
    def corrects_one_error(self) -> bool:
        """Whether the columns of H all differ and none is zero."""
        table = self.syndrome_table
        return len(table) == self.length and "0" * self.redundancy not in table

    @cached_property
    def distance_bounds(self) -> tuple[int, int]:
        """The least and the most that the minimum distance can be, after a capped search."""
        from hamstream.codes.distance import distance_bounds  # keeps `random` out of start-up

        return distance_bounds(self._generator, self._checks, self.length)

    @property
    def minimum_distance(self) -> int | None:
        """None if the search left it open, which it never does for a Hamming code."""
        least, most = self.distance_bounds
        return least if least == most else None

    @property
    def is_perfect(self) -> bool:
        """Whether the errors that the distance allows to correct use up every syndrome."""
        least, _ = self.distance_bounds  # exact for every perfect code
        return fills_space(self.length, self.dimension, (least - 1) // 2)

    def encode(self, message: str) -> str:
        chosen = vector_of(message, self.dimension, "the message")
        return gf2.to_bits(gf2.combine(self._generator, chosen), self.length)

    def decode(self, word: str) -> Decoding:
        """Correct one error, if the syndrome equals exactly one column of H."""
        vector = vector_of(word, self.length, "the word")
        syndrome = _product(self._checks, vector)
        if "1" not in syndrome:
            return Decoding("no_error", syndrome, None, word, _product(self._readers, vector))
        positions = self.syndrome_table.get(syndrome, ())
        if len(positions) > 1:
            return Decoding("ambiguous", syndrome)
        if not positions:
            paired = self._is_even and vector.bit_count() % 2 == 0
            return Decoding("double_error" if paired else "no_position", syndrome)
        case: Case = "single_error"
        if syndrome.count("1") == 1 and syndrome.index("1") == self.overall_check:
            case = "overall_parity_error"
        vector ^= 1 << (positions[0] - 1)
        codeword = gf2.to_bits(vector, self.length)
        return Decoding(case, syndrome, positions[0], codeword, _product(self._readers, vector))

    @cached_property
    def _is_even(self) -> bool:
        """Whether all codewords have even weight, so that a word's weight counts errors mod 2."""
        return not any(row.bit_count() & 1 for row in self._generator)

    def _as_text(self, rows: Iterable[int]) -> tuple[str, ...]:
        return tuple(gf2.to_bits(row, self.length) for row in rows)


def _product(rows: Iterable[int], vector: int) -> str:
    return "".join(["01"[(row & vector).bit_count() & 1] for row in rows])
