import random

from hamstream.codes import gf2


def test_entry_zero_is_written_first():
    assert gf2.to_bits(0b0011, 5) == "11000"
    assert gf2.from_bits("11000") == 0b0011
    assert gf2.support(0b1010) == [1, 3]
    assert gf2.transpose([0b011, 0b110], 3) == [0b01, 0b11, 0b10]


def test_null_space_is_orthogonal_and_fills_the_rest():
    draw = random.Random(1)
    for _ in range(200):
        width = draw.randint(2, 10)
        given = [draw.getrandbits(width) for _ in range(draw.randint(1, 8))]
        rows = list(given)
        pivots = gf2.row_reduce(rows, range(width))
        assert set(gf2.span(rows)) == set(gf2.span(given))
        found = gf2.span(gf2.null_space(rows[: len(pivots)], pivots, width))
        orthogonal = [
            vector
            for vector in range(1 << width)
            if not any((vector & row).bit_count() % 2 for row in given)
        ]
        assert sorted(found) == orthogonal


def test_solves_exactly_the_unknowns_that_are_determined():
    draw = random.Random(2)
    for _ in range(500):
        checks = draw.randint(1, 8)
        columns = [draw.getrandbits(checks) for _ in range(draw.randint(0, 10))]
        syndromes = gf2.span(columns)
        unseen = [values for values, syndrome in enumerate(syndromes) if not syndrome]
        left_open = {index for values in unseen for index in gf2.support(values)}
        masks = gf2.solve_unknowns(columns)
        assert set(masks) == set(range(len(columns))) - left_open
        for index, mask in masks.items():
            seen = [(column & mask).bit_count() % 2 for column in columns]
            assert seen == [other == index for other in range(len(columns))]
