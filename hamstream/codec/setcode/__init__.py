"""The set code: layers of extended Hamming codes over whole rows, solved together. No I/O."""

from hamstream.codec.setcode.code import SetCode
from hamstream.codec.setcode.elimination import Recipes, apply_recipes
from hamstream.codec.setcode.flips import find_flips
from hamstream.codec.setcode.sums import Sums

__all__ = ["Recipes", "SetCode", "Sums", "apply_recipes", "find_flips"]
