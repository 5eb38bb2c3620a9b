"""The set code: layers of extended Hamming codes over whole rows, solved together. No I/O."""

from hamstream.codec.setcode.code import Recipes, SetCode, Sums, apply_recipes, find_flips

__all__ = ["Recipes", "SetCode", "Sums", "apply_recipes", "find_flips"]
