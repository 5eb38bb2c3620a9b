"""Words for the lab, as arguments or as lines in any encoding."""

from fuzzing import Recipe
from hamstream.codes import CodeError
from hamstream.lab.notation import decode_text, split_words

SEEDS = [b"1011\n0100\3", b"[1, 0, 1, 1]\3", "1011\r\n".encode("utf-16") + b"\3"]
MAX_LENGTH = 64


def feed(recipe: Recipe) -> None:
    size = recipe.number(1, 16)
    text = decode_text(recipe.rest())
    try:
        words = split_words(text.splitlines(), size, "word", "line")
    except CodeError as error:
        assert str(error).isprintable()
    else:
        assert {len(word) for word in words} == {size}
        assert "".join(words) == "".join(bit for bit in text if bit in "01")
