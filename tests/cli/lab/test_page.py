import pytest

from hamstream.cli.lab.page import labelled, sections


def test_a_long_line_goes_on_clear_of_its_label():
    lines = sections([labelled("verdict", "word " * 20)]).splitlines()
    assert lines == ["verdict   " + " word" * 14, " " * 10 + " word" * 6]


def test_a_word_is_cut_only_if_no_line_could_hold_it():
    assert sections([labelled("sent", "1" * 72)]) == f"sent\n  {'1' * 72}"
    assert sections([labelled("sent", "1" * 80)]) == f"sent       {'1' * 69}\n{' ' * 11}{'1' * 11}"


@pytest.mark.parametrize("data_bits", [1, 4, 5, 8, 9, 12, 13, 20, 21, 32, 64, 72, 300])
def test_every_command_fits_at_every_size(lab, data_bits):
    """The fixture checks the width of all that is printed."""
    code = ("--data-bits", data_bits, "--extended")
    word = lab.text("encode", *code, "1" * data_bits).strip()
    assert "Syndrome table" in lab.text(
        "show", *code, "--steps", *["--codewords"] * (data_bits < 9)
    )
    assert "holds" in lab.text("check", *code)
    assert "two errors" in lab.text("trace", *code, "--flip", "1,2", expect=1)
    assert "the one that was sent" in lab.text("trace", *code, "--flip", 3)
    assert lab.text("decode", *code, word, word).count("no error") == 2
