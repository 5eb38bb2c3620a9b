"""The Hamming codes, in the two orders that their columns are given here.

In positional order, column j of H is j in binary, so a syndrome spells a position. In cyclic order,
neighbouring erasures can always be solved.
"""

from functools import cache

from hamstream.codes.gf2 import solve_unknowns
from hamstream.codes.linear import LinearCode, parity_bits_for
from hamstream.codes.matrices import MAX_DATA_BITS, CodeError
from hamstream.codes.systematic import systematic_form


def hamming_code(length: int, data_bits: int, *, systematic: bool = False) -> LinearCode:
    """The plain or the extended (N,K) code, whichever has this length, shortened if need be.

    Parity stands at positions 1, 2, 4, ... and the overall parity last.
    With `systematic` the message comes first instead.

    >>> hamming_code(8, 4).check_matrix
    ('10101010', '01100110', '00011110', '11111111')
    """
    if not 1 <= data_bits <= MAX_DATA_BITS:
        raise CodeError(f"expected 1 to {MAX_DATA_BITS} data bits, got {data_bits}")
    checks = parity_bits_for(data_bits)
    plain = data_bits + checks
    if length not in (plain, plain + 1):
        raise CodeError(
            f"there is no ({length},{data_bits}) Hamming code; "
            f"expected {plain},{data_bits} (plain) or {plain + 1},{data_bits} (extended)"
        )
    columns = list(range(1, plain + 1))
    if length > plain:
        columns = [column | 1 << checks for column in (*columns, 0)]
    code = LinearCode.from_check_columns(columns)
    return systematic_form(code, keep_overall_check=True).code if systematic else code


# Primitive polynomials by number of checks, one more than their degree. Where there are two, the
# second serves the inner layer of a crossed code: what defeats one layer then spares the other.
PRIMITIVE_POLYNOMIALS = {
    3: (0x7,),
    4: (0xB,),
    5: (0x13, 0x19),
    6: (0x25, 0x29),
    7: (0x43, 0x67),
    8: (0x83, 0x89),
    9: (0x11D, 0x12B),
    10: (0x211,),
    11: (0x409,),
    12: (0x805,),
}


@cache
def cyclic_columns(length: int, checks: int, variant: int = 0) -> tuple[int, ...]:
    """The check-matrix columns (bit j is check j) of an extended Hamming code.

    Any `checks` neighbours are independent, and the last `checks` columns are the identity.

    >>> cyclic_columns(8, 4)
    (11, 13, 7, 14, 1, 2, 4, 8)
    """
    primitive = PRIMITIVE_POLYNOMIALS[checks][variant]
    generator = primitive ^ primitive << 1
    # The powers of x give all odd-weight columns but one, and that one is the polynomial itself.
    columns, power = [primitive], 1
    while len(columns) < length:
        columns.append(power)
        power <<= 1
        if power >> checks:
            power ^= generator
    inverse = solve_unknowns(columns[-checks:])
    return tuple(
        sum(((column & inverse[check]).bit_count() & 1) << check for check in range(checks))
        for column in columns
    )
