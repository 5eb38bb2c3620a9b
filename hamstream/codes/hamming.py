"""The positional Hamming codes: column j of H is j in binary, so a syndrome spells a position."""

from hamstream.codes.bounds import parity_bits_for
from hamstream.codes.limits import MAX_DATA_BITS, CodeError
from hamstream.codes.linear import LinearCode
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
