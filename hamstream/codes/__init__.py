"""The mathematics of Hamming codes, one word at a time. Nothing here does I/O."""

from hamstream.codes.hamming import hamming_code
from hamstream.codes.linear import Decoding, LinearCode, parity_bits_for
from hamstream.codes.matrices import CodeError

__all__ = ["CodeError", "Decoding", "LinearCode", "hamming_code", "parity_bits_for"]
