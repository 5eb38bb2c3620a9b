"""The mathematics of Hamming codes, one word at a time. Nothing here does I/O."""

from hamstream.codes.bounds import parity_bits_for
from hamstream.codes.decoding import Decoding
from hamstream.codes.hamming import hamming_code
from hamstream.codes.limits import CodeError
from hamstream.codes.linear import LinearCode

__all__ = ["CodeError", "Decoding", "LinearCode", "hamming_code", "parity_bits_for"]
