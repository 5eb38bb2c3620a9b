"""The Hamming bound: r checks tell 2**r cases apart, and n bits with one error make n + 1."""

from math import comb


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
