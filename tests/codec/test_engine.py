"""The row engine, held to the word-at-a-time decoder of `codes/`."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hamstream.codec import CROSSED_ROWS, MAX_DATA_ROWS, Code, repair
from hamstream.codec.code import layers, split
from hamstream.codec.nearest import NearestSearch
from hamstream.codes import LinearCode
from hamstream.codes.gf2 import solve_unknowns
from hamstream.codes.hamming import PRIMITIVE_POLYNOMIALS, cyclic_columns

from support import flip, sample

CROSSED = [Code(data_rows, crossed=True) for data_rows in CROSSED_ROWS.values()]
codes = st.sampled_from(CROSSED) | st.builds(Code, st.integers(1, 130), st.just(False))


def encoded(code, width, seed=0, skipped=0):
    block = bytearray(sample((code.rows - skipped) * width, seed))
    code.encode(block, width)
    return block


def mends(code, width, damage, **ranges):
    block = encoded(code, width)
    data = bytes(block[: code.data_rows * width])
    damage(block)
    return repair(code, block, width, lambda: block.startswith(data), **ranges)


def word(layer, rows, index):
    places = zip(rows, layer.offsets, strict=False)
    return "".join(str(row[(index - offset) % layer.bits]) for row, offset in places)


def oracle(layer):
    length = len(layer.columns)
    return LinearCode.from_check_columns(
        layer.columns, range(length - layer.checks + 1, length + 1)
    )


@given(codes, st.sampled_from([32, 33, 2048, 2051]), st.integers(0, 1000), st.data())
def test_every_codeword_is_what_the_oracle_encodes(code, width, seed, data):
    skipped = data.draw(st.integers(0, code.data_rows - 1))
    rows = split(encoded(code, width, seed, skipped), width)
    for layer in layers(code, len(rows), width):
        linear = oracle(layer)
        for index in random.Random(seed).sample(range(layer.bits), 8):
            stored = word(layer, rows, index)
            assert linear.encode(stored[: -layer.checks]) == stored


@given(codes, st.sampled_from([32, 2051]), st.integers(0, 1000))
def test_one_pass_corrects_what_the_oracle_corrects(code, width, seed):
    for layer in layers(code, code.rows, width):
        block = encoded(code, width, seed)
        flip(block, 1 / code.rows, seed)
        rows, linear = split(block, width), oracle(layer)
        before = {
            i: word(layer, rows, i) for i in random.Random(seed).sample(range(layer.bits), 24)
        }
        layer.correct(rows, layer.syndrome(rows))
        for index, received in before.items():
            assert word(layer, rows, index) == (linear.decode(received).codeword or received)


@pytest.mark.parametrize("checks", PRIMITIVE_POLYNOMIALS)
def test_columns_are_an_extended_hamming_code_with_independent_neighbours(checks):
    length = 1 << checks - 1
    for variant in range(len(PRIMITIVE_POLYNOMIALS[checks])):
        columns = cyclic_columns(length, checks, variant)
        assert sorted(columns) == [c for c in range(1 << checks) if c.bit_count() % 2]
        round_and_round = columns + columns
        for first in range(length):
            assert len(solve_unknowns(round_and_round[first : first + checks])) == checks


@given(codes, st.data())
def test_any_run_of_as_many_rows_as_checks_is_rebuilt(code, data):
    width = 64
    length = code.checks * width
    start = data.draw(st.integers(0, code.rows * width - length))

    def wipe(block):
        block[start : start + length] = sample(length)

    assert mends(code, width, wipe, missing=[(start, start + length)])


@pytest.mark.parametrize(("rows", "rate"), [(256, 1e-3), (128, 3e-3), (64, 5e-3), (32, 1e-2)])
@pytest.mark.parametrize("width", [100, 4096])
def test_crossed_codes_clear_their_rated_flips(rows, rate, width):
    code = Code(CROSSED_ROWS[rows], crossed=True)
    assert all(mends(code, width, lambda b, s=seed: flip(b, rate, s)) for seed in range(10))


@pytest.mark.parametrize("row", [0, 60, 111, 118, 120, 123, 126])
def test_a_hole_and_flips_together(row):
    width = 8192
    hole = (row * width, (row + 2) * width)

    def damage(block):
        block[hole[0] : hole[1]] = bytes(2 * width)
        flip(block, 1e-4, row)

    assert mends(CROSSED[1], width, damage, missing=[hole], doubtful=[(0, 128 * width)])


@pytest.mark.parametrize("rate", [2e-2, 0.5])
def test_hopeless_blocks_are_given_up(rate):
    assert not mends(CROSSED[1], 1024, lambda block: flip(block, rate))


def test_only_the_checksum_decides():
    assert not repair(CROSSED[1], encoded(CROSSED[1], 64), 64, lambda: False)


@pytest.mark.parametrize("shape", [(0, False), (MAX_DATA_ROWS + 1, False), (100, True)])
def test_impossible_codes_are_refused(shape):
    with pytest.raises(ValueError, match=r"K must|no crossed"):
        Code(*shape)


@pytest.mark.parametrize(("rows", "width"), [(16, 3), (128, 16), (256, 32)])
def test_a_short_block_of_garbage_is_soon_given_up(rows, width, monkeypatch):
    """Found by fuzzing: a few kilobytes of such frames took seconds to give up on."""
    settled, settle = [], NearestSearch._settle
    monkeypatch.setattr(NearestSearch, "_settle", lambda *args: settled.append(1) or settle(*args))
    code = Code(CROSSED_ROWS[rows], crossed=True)
    assert not repair(code, bytearray(sample(rows * width)), width, lambda: False)
    assert len(settled) < 200


@pytest.mark.parametrize("count", [1, 8, 11, 70])
@given(data=st.data())
def test_blocks_checked_together_show_any_one_flip(count, data):
    code, width = Code(112, crossed=True), 32
    blocks = [encoded(code, width, seed) for seed in range(min(count, 3))] * count
    blocks = [bytearray(block) for block in blocks[:count]]
    assert code.holds_for_all(blocks, width)
    at = data.draw(st.integers(0, code.rows * width - 1))
    for number in data.draw(st.sets(st.integers(0, count - 1), min_size=1, max_size=2)):
        blocks[number][at] ^= 16
    assert not code.holds_for_all(blocks, width)
