import random
from itertools import combinations

import komm
import pytest

from hamstream.codes import CodeError, hamming_code, parity_bits_for

SMALL = range(1, 17)


def every_form(sizes):
    return pytest.mark.parametrize(
        ("data_bits", "extended", "systematic"),
        [(size, extended, form) for size in sizes for extended in (0, 1) for form in (False, True)],
    )


def build(data_bits, extended, systematic):
    length = data_bits + parity_bits_for(data_bits) + extended
    return hamming_code(length, data_bits, systematic=systematic)


def flipped(word, *positions):
    mask = sum(1 << (len(word) - position) for position in positions)
    return f"{int(word, 2) ^ mask:0{len(word)}b}"


def as_lists(rows):
    return [list(map(int, row)) for row in rows]


@every_form([*SMALL, 26, 57, 64, 120, 300])
def test_corrects_every_single_error_and_detects_double_ones(data_bits, extended, systematic):
    code = build(data_bits, extended, systematic)
    for row in code.generator_matrix:
        assert not any((int(row, 2) & int(h, 2)).bit_count() % 2 for h in code.check_matrix)
    draw = random.Random(data_bits)
    message = f"{draw.getrandbits(data_bits):0{data_bits}b}"
    sent = code.encode(message)
    assert code.decode(sent)[2:] == (None, sent, message)
    assert sent.startswith(message) or not systematic
    positions = range(1, code.length + 1)
    for position in positions:
        assert code.decode(flipped(sent, position))[2:] == (position, sent, message)
    if extended:
        for pair in combinations(positions, 2):
            assert code.decode(flipped(sent, *pair)).case == "double_error"
    assert code.minimum_distance == 3 + extended
    assert code.is_perfect == (not extended and data_bits in (1, 4, 11, 26, 57, 120))


@every_form(SMALL)
def test_komm_agrees_on_codewords_and_distance(data_bits, extended, systematic):
    code = build(data_bits, extended, systematic)
    theirs = komm.BlockCode(generator_matrix=as_lists(code.generator_matrix))
    draw = random.Random(data_bits)
    for message in (f"{draw.getrandbits(data_bits):0{data_bits}b}" for _ in range(8)):
        assert as_lists([code.encode(message)]) == [list(theirs.encode(as_lists([message])[0]))]
    if data_bits <= 12 or not systematic:
        assert theirs.minimum_distance() == code.minimum_distance


@pytest.mark.parametrize("extended", [False, True])
@pytest.mark.parametrize("checks", [2, 3, 4])
def test_weights_are_those_of_komms_own_hamming_codes(checks, extended):
    theirs = komm.HammingCode(checks, extended=extended)
    code, size = hamming_code(theirs.length, theirs.dimension), theirs.dimension
    weights = [code.encode(f"{number:0{size}b}").count("1") for number in range(1 << size)]
    counts = [weights.count(weight) for weight in range(code.length + 1)]
    assert counts == list(theirs.codeword_weight_distribution())


def test_parity_stands_at_the_powers_of_two_and_last():
    parity = set(range(1, 73)) - set(hamming_code(72, 64).data_positions)
    assert sorted(parity) == [1, 2, 4, 8, 16, 32, 64, 72]


@pytest.mark.parametrize("size", [(16, 12), (9, 4), (2, 0), (2062, 2049)])
def test_impossible_codes(size):
    with pytest.raises(CodeError, match="expected"):
        hamming_code(*size)
