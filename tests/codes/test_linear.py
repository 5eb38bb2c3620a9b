import random

import komm
import pytest

from hamstream.codes import CodeError, LinearCode, distance, gf2
from hamstream.codes.systematic import systematic_form


def random_codes(count, longest=14):
    """Codes from random G and from random H, weak ones included."""
    draw = random.Random(longest)
    while count:
        length = draw.randint(2, longest)
        rows = [f"{draw.getrandbits(length):0{length}b}" for _ in range(draw.randrange(1, length))]
        build = draw.choice([LinearCode.from_generator_matrix, LinearCode.from_check_matrix])
        try:
            yield build(rows)
        except CodeError:
            continue
        count -= 1


def vectors(rows):
    return [gf2.from_bits(row) for row in rows]


def from_komm(theirs):
    return LinearCode.from_generator_matrix(["".join(map(str, r)) for r in theirs.generator_matrix])


def test_any_code_reads_its_messages_back():
    draw = random.Random(0)
    for code in random_codes(300):
        message = gf2.to_bits(draw.getrandbits(code.dimension), code.dimension)
        decoding = code.decode(code.encode(message))
        assert (decoding.status, decoding.message) == ("clean", message)
        assert code.dimension + code.redundancy == code.length
        assert code.corrects_one_error == (code.minimum_distance >= 3)


@pytest.mark.parametrize("from_checks", [False, True])
def test_steps_lead_to_an_equivalent_systematic_code(from_checks):
    for given in random_codes(300):
        code, steps, order = systematic_form(given, from_checks=from_checks)
        rows = vectors(given.check_matrix if from_checks else given.generator_matrix)
        for step in steps:
            step.apply(rows)
        assert rows == vectors(code.check_matrix if from_checks else code.generator_matrix)
        size = code.dimension
        for identity in (
            [row[:size] for row in code.generator_matrix],
            [row[size:] for row in code.check_matrix],
        ):
            assert vectors(identity) == [1 << index for index in range(len(identity))]
        for row in given.generator_matrix:
            assert code.decode("".join(row[was - 1] for was in order)).status == "clean"


@pytest.mark.parametrize("budget", [30, 10**6])
def test_search_brackets_the_enumerated_distance(monkeypatch, budget):
    monkeypatch.setattr(distance, "_MOST_ENUMERATED_BITS", 0)
    monkeypatch.setattr(distance, "_MOST_PATTERNS", budget)
    for code in random_codes(300, longest=16):
        exact = min(word.bit_count() for word in gf2.span(vectors(code.generator_matrix))[1:])
        least, most = code.distance_bounds
        assert least <= exact <= most
        assert least == most or budget == 30


def test_distance_with_very_many_checks():
    # Rows 1 and 2 are heavy, and differ only in their own data bits and two more.
    tails = ["1" * 200, "1" * 198 + "00"]
    tails += [f"{random.Random(row).getrandbits(200):0200b}" for row in range(28)]
    rows = [gf2.to_bits(1 << row, 30) + tail for row, tail in enumerate(tails)]
    assert LinearCode.from_generator_matrix(rows).minimum_distance == 4


def test_well_known_codes():
    golay = from_komm(komm.GolayCode())
    assert (golay.minimum_distance, golay.is_perfect) == (7, True)
    assert from_komm(komm.BCHCode(6, 5)).minimum_distance == 5
    assert from_komm(komm.ReedMullerCode(2, 5)).minimum_distance == 8


def test_columns_with_chosen_parity_positions():
    code = LinearCode.from_check_columns(range(1, 8), parity_positions=[5, 6, 7])
    assert code.check_matrix == ("1010101", "0110011", "0001111")
    assert code.encode("1011") == "1011010"
    with pytest.raises(CodeError, match="independent columns"):
        LinearCode.from_check_columns(range(1, 8), parity_positions=[1, 2, 3])


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([], "at least one row"),
        (["10", "01"], "more columns than rows"),
        (["110", "11"], "row 2 of G has length 2"),
        (["1_0"], "holds '_'"),
        (["110", "000"], "row 2 is zero"),
        (["110", "110"], "row 2 equals row 1"),
        (["1" * 3000], "at most 2061"),
    ],
)
def test_bad_matrices(rows, words):
    with pytest.raises(CodeError, match=words):
        LinearCode.from_generator_matrix(rows)
