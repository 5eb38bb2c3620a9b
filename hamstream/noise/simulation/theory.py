"""What a plain code leaves of independent flips, exactly.

The decoder flips the bit whose column of H is the syndrome, and otherwise nothing. Parity bits
that stay wrong do not count. Both formulas subtract nearly equal terms, hence the decimals.
"""

from collections import Counter
from decimal import Decimal, localcontext
from functools import cache

from hamstream.codec import Code
from hamstream.codes.cyclic import cyclic_columns

_DIGITS = 80


def wrong_bit_share(code: Code, ber: float) -> float:
    """The chance that a data bit is wrong after decoding.

    Bit i ends wrong if it flipped and the other bits' syndrome is not 0, or if it did not and
    theirs is its column. A Walsh transform gives both chances as sums over the dual code. With
    z = 1 - 2p, and a dual word of weight w that has d ones among the k data bits, the share is

        p + mean over dual words of ((k - d) z^(w + 1) - d z^(w - 1)) / k
    """
    k = code.data_rows
    with localcontext(prec=_DIGITS):
        p = Decimal(ber)
        z = 1 - 2 * p
        total = sum(
            count * ((k - d) * z ** (w + 1) - (d * z ** (w - 1) if d else 0))
            for (w, d), count in _dual_weights(code).items()
        )
        return float(p + Decimal(total) / (k << code.checks))


def wrong_word_share(code: Code, ber: float) -> float:
    """The chance that any data bit of a codeword is wrong after decoding.

    The data is right if one data bit alone flipped. It is also right if none did, unless the
    flipped parity bits spell the column of a data bit.
    """
    n, k = code.rows, code.data_rows
    weights = Counter(column.bit_count() for column in cyclic_columns(n, code.checks)[:k])
    with localcontext(prec=_DIGITS):
        p = Decimal(ber)
        q = 1 - p
        misled = sum(count * p**w * q ** (n - w) for w, count in weights.items())
        return float(1 - k * p * q ** (n - 1) - q**k + misled)


@cache
def _dual_weights(code: Code) -> Counter[tuple[int, int]]:
    """How many sums of rows of H have each weight, in all and among the data bits."""
    columns, words = cyclic_columns(code.rows, code.checks), [0]
    for check in range(code.checks):
        row = sum((column >> check & 1) << at for at, column in enumerate(columns))
        words += [word ^ row for word in words]
    data = (1 << code.data_rows) - 1
    return Counter((word.bit_count(), (word & data).bit_count()) for word in words)
