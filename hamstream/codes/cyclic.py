"""Extended Hamming codes in cyclic order, in which neighbouring erasures can always be solved."""

from functools import cache

from hamstream.codes.gf2 import solve_unknowns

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
