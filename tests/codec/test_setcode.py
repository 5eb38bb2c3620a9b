import random

import pytest
from bitarray import bitarray

from hamstream.codec.code import split
from hamstream.codec.setcode import SetCode, find_flips

from support import flip


def random_rows(count, seed=0):
    draw = random.Random(seed)
    return [bitarray(buffer=bytearray(draw.randbytes(16))) for _ in range(count)]


@pytest.mark.parametrize("shape", [(4000, 576, 3), (300, 200, 5), (256, 50, 3), (5, 40, 4)])
def test_every_group_is_an_extended_hamming_code(shape):
    code = SetCode(*shape)
    assert sum(group.checks for group in code.groups) == shape[1]
    assert {len(places) for places in code.places} == {shape[2]}
    places = [place for row in code.places for place in row]
    assert len(set(places)) == len(places)
    for number, column in places:
        assert column.bit_count() in range(3, code.groups[number].checks + 1, 2)
        assert column < 1 << code.groups[number].checks


def test_a_check_is_the_xor_of_the_rows_that_enter_it_in_any_order():
    code, rows = SetCode(900, 300), random_rows(900)
    wanted = [bitarray(128) for _ in range(300)]
    for row, column in zip(rows, code.columns, strict=True):
        for check in range(300):
            if column >> check & 1:
                wanted[check] ^= row
    sums = code.sums(128)
    for number in random.Random(1).sample(range(900), 900):
        sums.add(number, rows[number])
    assert code.encode(rows) == wanted == sums.finish()


@pytest.mark.parametrize(
    ("data", "parity"), [(50400, 546), (3840, 576), (576, 576), (1000, 200), (256, 50)]
)
def test_a_run_nearly_as_long_as_the_parity_is_rebuilt(data, parity):
    code, draw = SetCode(data, parity), random.Random(2)
    for _ in range(10):
        first = draw.randrange(data - parity + 21)
        assert code.shortfall(range(first, first + parity - 20)) == 0


@pytest.mark.parametrize("layers", [1, 3, 5])
@pytest.mark.parametrize("parity", [1, 2, 3, 7, 30, 120])
@pytest.mark.parametrize("data", [1, 2, 9, 200])
def test_refill_rebuilds_what_is_determined_and_touches_nothing_else(data, parity, layers):
    code, draw, truth = SetCode(data, parity, layers), random.Random(3), random_rows(data)
    for _ in range(5):
        lost = draw.sample(range(data), draw.randint(1, min(data, parity + 3)))
        lost_parity = draw.sample(range(parity), parity // 8)
        rows, checks = [row.copy() for row in truth], code.encode(truth)
        for junk in [rows[row] for row in lost] + [checks[check] for check in lost_parity]:
            junk.setall(1)
        left = code.refill(rows, checks, lost, lost_parity)
        assert bool(left) == bool(code.shortfall(lost, lost_parity))
        assert all(rows[n].all() if n in left else rows[n] == truth[n] for n in range(data))


def test_too_many_holes_are_reported():
    code = SetCode(1000, 200)
    assert 100 <= code.shortfall(range(300)) <= 105


@pytest.mark.parametrize(("rate", "settles"), [(5e-4, True), (2e-2, False)])
def test_scattered_flips_are_found_from_the_syndrome(rate, settles):
    code, truth = SetCode(3600, 540), random_rows(3600)
    sent = [*truth, *code.encode(truth)]
    flip(noise := bytearray(16 * len(sent)), rate)
    errors = split(noise, 16)
    received = [row ^ error for row, error in zip(sent, errors, strict=True)]
    syndrome = code.syndrome(received[:3600], received[3600:])
    flips = find_flips(code, syndrome, range(3600))
    assert (flips is not None) == settles
    if settles:
        assert [flips.get(row, bitarray(128)) for row in range(3600)] + syndrome == errors
