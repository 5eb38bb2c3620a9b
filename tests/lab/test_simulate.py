"""The closed forms against every error pattern, and the simulation against the closed forms."""

from itertools import product
from math import comb, sqrt

import pytest

from hamstream.codec import Code, repair
from hamstream.lab.simulate import (
    Experiment,
    failure_bound,
    measure,
    wrong_bit_share,
    wrong_word_share,
)

CROSSED = Code(112, crossed=True)


def plain(data_bits):
    return Code(data_bits, crossed=False)


def every_outcome(code):
    """For each error pattern, its weight and the data bits that the engine leaves wrong."""
    patterns = list(product((0, 1), repeat=code.rows))
    block = bytearray(pattern[row] for row in range(code.rows) for pattern in patterns)
    repair(code, block, len(patterns), lambda: False)
    data = block[: code.data_rows * len(patterns)]
    return [(sum(flips), sum(data[at :: len(patterns)])) for at, flips in enumerate(patterns)]


@pytest.mark.parametrize("data_bits", [1, 2, 4, 5, 8, 11])
def test_closed_forms_are_exact_for_the_engine(data_bits):
    code = plain(data_bits)
    outcomes = every_outcome(code)
    for ber in (1e-15, 1e-4, 0.03, 0.5):
        chances = [(ber**w * (1 - ber) ** (code.rows - w), wrong) for w, wrong in outcomes]
        bits = sum(chance * wrong for chance, wrong in chances) / data_bits
        words = sum(chance for chance, wrong in chances if wrong)
        assert wrong_bit_share(code, ber) == pytest.approx(bits, rel=1e-9, abs=0)
        assert wrong_word_share(code, ber) == pytest.approx(words, rel=1e-9, abs=0)


@pytest.mark.parametrize("data_bits", [64, 2036])
def test_rare_failures_are_double_errors(data_bits):
    code, ber = plain(data_bits), 1e-12
    pairs = comb(code.rows, 2) - comb(code.checks, 2)
    assert wrong_bit_share(code, ber) / ber**2 == pytest.approx(code.rows - 1)
    assert wrong_word_share(code, ber) / ber**2 == pytest.approx(pairs)


@pytest.mark.parametrize("code", [None, plain(4), plain(26), plain(64)], ids=str)
@pytest.mark.parametrize("ber", [3e-3, 0.02, 0.2])
def test_simulation_meets_the_closed_form(code, ber):
    point = measure(Experiment(code, ber, frames=10, frame_size=64 << 10))
    left = point.errors_left
    assert left.value == pytest.approx(left.theory, rel=6 / sqrt(point.wrong_bits))


def test_frames_are_lost_as_often_as_the_closed_form_says():
    loss = measure(Experiment(plain(64), 1e-3, frames=1000, frame_size=2048)).frame_loss
    assert 0.2 < loss.theory < 0.8
    assert loss.value == pytest.approx(loss.theory, abs=0.05)


def test_interleaving_turns_runs_into_independent_flips():
    runs = [Experiment(plain(4), 0.01, 20, 64 << 10, 16, woven) for woven in (True, False)]
    woven, in_order = (measure(run).errors_left for run in runs)
    assert woven.value == pytest.approx(woven.theory, rel=0.2)
    assert in_order.value == pytest.approx(0.01, rel=0.1)
    assert in_order.theory is None


def test_the_crossed_code_clears_what_a_plain_one_of_its_rate_cannot():
    crossed, alone = (measure(Experiment(code, 1e-3, 5, 64 << 10)) for code in (CROSSED, plain(57)))
    assert (crossed.lost_frames, alone.lost_frames) == (0, 5)


def test_a_lost_crossed_frame_counts_as_it_arrived():
    point = measure(Experiment(CROSSED, 0.03, 2, 64 << 10))
    assert point.lost_frames == 2
    assert point.errors_left.value == pytest.approx(0.03, rel=0.03)


def test_a_bound_counts_only_independent_trials():
    assert (1 - failure_bound(40)) ** 40 == pytest.approx(0.05)
    word = measure(Experiment(plain(4), 1e-9, 40, 4096)).errors_left
    assert word[:2] == (failure_bound(40 * 8192), True)
    crossed = measure(Experiment(CROSSED, 1e-3, 40, 64 << 10))
    assert crossed.frame_loss == (failure_bound(40), True, None)
    assert crossed.errors_left.is_bound
    assert 1 < crossed.errors_left.value / (1e-3 * failure_bound(40)) < 1.5
    assert Experiment(plain(4), 1e-3, 40, 4096, burst=8).trials == 40
