import json

import pytest

from support import refusal, run


@pytest.mark.parametrize(
    "bits", [["1011", "0100"], ["10110100"], ["[1, 0, 1, 1], [0 1 0 0]"], list("10110100")]
)
def test_many_messages(lab, bits):
    assert lab.text("encode", "7,4", *bits) == "0110011\n1001100\n"


def test_encode_works_out_each_parity_bit_and_keeps_stdout_for_the_codeword(lab):
    out, working = lab.streams("encode", "8,4", "1011")
    assert out == "01100110\n"
    assert "p2         .  _  1  .  .  1  1  .   odd:  p2 = 1\n" in working
    assert "p8         0  1  1  0  0  1  1  _   even: p8 = 0\n" in working
    assert lab.streams("encode", "8,4", "1011", "-q") == (out, "")
    assert (
        "18 of its other   18 bits set, even: p1 = 0"
        in lab.streams("encode", "39,32", "1" * 32).err
    )


@pytest.mark.parametrize(
    ("flag", "matrix"),
    [("--generator", "1101000 0110100 0011010 0001101"), ("--parity-check", "11110 01111 11011")],
)
def test_encode_adds_rows_of_g_where_no_check_gives_a_parity_bit(lab, folder, flag, matrix):
    (folder / "m").write_text(matrix)
    rows = lab.json("show", flag, "m")["G"]
    out, working = lab.streams("encode", flag, "m", "11".ljust(len(rows), "0"))
    assert "rows 1 and 2 of G" in working
    assert f"row 2      {'  '.join(rows[1])}\n" in working
    assert int(out, 2) == int(rows[0], 2) ^ int(rows[1], 2)


def test_one_word_in_pieces(lab):
    assert lab.json("decode", "(8, 4)", "1001", "1001")["message"] == "0100"


@pytest.mark.parametrize("dash", [[], ["-"]])
def test_words_on_stdin(dash):
    typed = "0110011\r\n\r\n0110111\r\n".encode("utf-16")
    lines = run("code", "decode", "7,4", "--json", *dash, stdin=typed).stdout.splitlines()
    assert [json.loads(line)["position"] for line in lines] == [None, 5]


def test_stdin_is_refused_by_line_and_by_size():
    assert "line 2: got 3 bits" in refusal("code", "encode", "7,4", stdin=b"1011\n101\n", expect=2)
    assert "1 MiB" in refusal("code", "encode", "7,4", stdin=b"1" * (2 << 20), expect=2)


def test_data_bits_picks_the_length(lab):
    assert lab.text("encode", "--data-bits", 4, "1011") == "0110011\n"
    assert lab.text("encode", "--data-bits", 4, "--extended", "1,0,1,1") == "01100110\n"
    assert lab.text("encode", "--data-bits", 2, "1,0") == "11100\n"


@pytest.mark.parametrize(
    ("name", "word", "case", "words"),
    [
        ("7,4", "0110011", "no_error", "every check holds"),
        ("7,4", "0110111", "single_error", "add up to 1 + 4 = 5"),
        ("8,4", "11001101", "overall_parity_error", "overall parity bit alone"),
        ("8,4", "11011011", "double_error", "two errors: detected, not corrected"),
        ("12,8", "100000000001", "no_position", "1 + 4 + 8 = 13"),
        ("13,8", "1000000000011", "no_position", "names no position"),
    ],
)
def test_each_case_is_explained(lab, name, word, case, words):
    expect = int(case in ("double_error", "no_position"))
    assert lab.json("decode", name, word, expect=expect)["case"] == case
    assert words in lab.text("decode", name, word, expect=expect)


def test_one_lost_word_does_not_stop_the_others(lab):
    words = ("decode", "8,4", "11011011", "10011001")
    _, lost, clean = lab.text(*words, expect=1).splitlines()
    assert "two errors" in lost
    assert clean.split()[:4] == ["10011001", "0000", "10011001", "0100"]
    out, error = lab.streams(*words, "-q", expect=1)
    assert out == "????\n0100\n"
    assert "word 1: two errors" in error


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("encode 7,4 101", "got 3 bits; expected a message of 4 bits"),
        ("encode 7,4 101 10110", "argument 1: got 3 bits"),
        ("encode 7,4 []", "got 0 bits"),
        ("decode 7,4 1011", "expected a word of 7 bits"),
        ("encode 7,4 10x1", "stray character 'x'"),
        ("encode 7,4 10\x1b1", r"'\x1b'"),
        ("encode 16,12 1", "expected 17,12 (plain) or 18,12 (extended)"),
        ("encode 1011", "expected N,K"),
        ("encode 7,4 --data-bits 4 1011", "exactly one of"),
        ("encode 7,4 --extended 1011", "--extended goes with --data-bits"),
        ("show", "exactly one of"),
        ("show 9,4", "expected 7,4 (plain)"),
        ("show --data-bits 0", "from 1"),
        ("show --data-bits 2049", "1 to 2048"),
        ("show 72,64 --codewords", "at most 14 data bits"),
        ("check 4,7", "N bits in all"),
        ("check 3,0", "at least 1"),
        ("trace 7,4 10110100", "one message"),
        ("trace 7,4 --flip 0", "from 1 to 7"),
        ("trace 7,4 --flip 8", "from 1 to 7"),
        ("trace 7,4 --flip 2 --flip 2", "twice"),
        ("", "expected show"),
    ],
)
def test_wrong_usage_says_what_was_expected(lab, arguments, words):
    assert words in lab.refusal(*arguments.split())
