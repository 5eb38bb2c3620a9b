"""Which code a command line asks for, and in what form it wants the answer."""

import re
from typing import NamedTuple, Self

from hamstream.cli.errors import UsageError
from hamstream.units import parse_code


class Request(NamedTuple):
    name: str | None
    data_bits: int | None
    extended: bool
    generator: str | None
    parity_check: str | None
    transpose: bool
    as_json: bool
    quiet: bool

    @property
    def matrix_path(self) -> str | None:
        return self.parity_check if self.generator is None else self.generator

    def named_by(self, arguments: list[str] | None) -> tuple[Self, list[str]]:
        """Take N,K off the front of `arguments`, unless an option stands in for it."""
        if not arguments:
            return self, []
        first = arguments[0]
        stood_in = self.matrix_path is not None or self.data_bits is not None
        if stood_in and not (first.count(",") == 1 and re.search("[2-9]", first)):
            return self, arguments
        return self._replace(name=first), arguments[1:]

    def require_one_code(self) -> None:
        ways = (self.name, self.data_bits, self.generator, self.parity_check)
        if sum(way is not None for way in ways) != 1:
            raise UsageError(
                "expected exactly one of N,K (such as 7,4), "
                "--data-bits K, --generator FILE and --parity-check FILE"
            )
        if self.extended and self.data_bits is None:
            raise UsageError("--extended goes with --data-bits K; in N,K it is N that says so")

    def size(self) -> tuple[int, int]:
        """N and K, when no matrix is given."""
        from hamstream.codes import parity_bits_for

        if self.data_bits is not None:
            if not 1 <= self.data_bits < 10**18:
                raise UsageError(f"--data-bits is {self.data_bits}; expected a count from 1")
            return self.data_bits + parity_bits_for(self.data_bits) + self.extended, self.data_bits
        try:
            length, data_bits = parse_code(self.name or "")
        except ValueError as error:
            raise UsageError(str(error)) from None
        if not 1 <= data_bits <= length:
            raise UsageError(
                f"there is no ({length},{data_bits}) code; "
                "expected N,K such as 7,4: N bits in all, of which K, at least 1, are data"
            )
        return length, data_bits
