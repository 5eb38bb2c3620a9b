"""Matrix files, and the code that each gives."""

import re
from pathlib import Path

from fuzzing import Recipe
from hamstream.codes import CodeError, LinearCode
from hamstream.lab.notation import parse_matrix

_FORMS = Path(__file__).parents[2] / "tests" / "lab" / "notation" / "forms.txt"

SEEDS = [form + b"\0" for form in re.split(rb"(?m)^@@@@ .*\n", _FORMS.read_bytes())]
MAX_LENGTH = 300


def feed(recipe: Recipe) -> None:
    build = recipe.pick([LinearCode.from_generator_matrix, LinearCode.from_check_matrix])
    try:
        rows = parse_matrix(recipe.rest()).rows
        assert len(set(map(len, rows))) == 1 and set("".join(rows)) <= {"0", "1"}
        code = build(rows)
    except CodeError as error:
        assert "\n" not in str(error)
    else:
        assert code.decode(code.generator_matrix[0]).status == "clean"
