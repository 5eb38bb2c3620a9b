import json
import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hamstream.codes import CodeError
from hamstream.codes.matrices import MAX_LENGTH, MAX_TEXT_BYTES
from hamstream.lab.notation import parse_matrix

ROWS = ["1101", "0110"]
FORMS = [
    "1101\n0110",
    "1101 0110",
    "11 01\r01 10\r",
    "\n 1 1 0 1 \r\n\r\n 0 1 1 0\r\n\r\n",
    "1\t1\t0\t1\n0\t1\t1\t0\n",
    "1\xa01\xa00\xa01\n0 1 1 0",
    "sep=;\n1;1;0;1\n;;;\n0;1;1;0\n",
    'p1,p2,d1,p4\n"1","1","0","1"\n"0","1","1","0"\n',
    "[[1, 1, 0, 1], [0, 1, 1, 0]]",
    "((1, 1, 0, 1), (0, 1, 1, 0))",
    "{{1,1,0,1},{0,1,1,0}}",
    "[[1 1 0\n  1]\n [0 1 1\n  0]]",
    "[[1. 1. 0. 1.]\n [0. 1. 1. 0.]]",
    "1.000e+00 1E+00 0.000e+00 1.0\n0.0 1.0 1.0 0.0",
    "G = np.array([[1, 1, 0, 1],  # row 1\n  [0, 1, 1, 0]], dtype=np.uint8)",
    "G = [1 1 0 1; 0 1 1 0];",
    "% mine\nG = [\n1, 1, 0, 1;\n0, 1, 1, 0\n];",
    "H =\n\n   1   1   0   1\n   0   1   1   0\n",
    "[1 1|0 1]\n[0 1|1 0]",
    '["1101",\n "0110"]',
    '{"G": ["1101", "0110"]}',
    json.dumps([list(map(int, row)) for row in ROWS], indent=2),
    "\\begin{pmatrix} 1 & 1 & 0 & 1 \\\\ 0 & 1 & 1 & 0 \\end{pmatrix}",
    "```text\n1101\n0110\n```\n",
    "| a | b | c | d |\n|---|---|---|---|\n| 1 | 1 | 0 | 1 |\n| 0 | 1 | 1 | 0 |",
]
TITLES = [
    "Generator matrix G",
    "Hamming (7,4):",
    "Hamming(15,11)",
    "(15,11)",
    "The [7, 4, 3] code, exercise 1",
    "G 11x15",
    "H1",
    "Saved: 2011-10-01\n=====",
    "Matrice génératrice",
]


G = ["1000011", "0100101", "0010110", "0001111"]
_, *_PASTED = re.split("(?m)^@@@@ (.*)\n", Path(__file__).with_name("forms.txt").read_text("utf-8"))
PASTED = dict(zip(_PASTED[::2], _PASTED[1::2], strict=True))


def read(text):
    return parse_matrix(text.encode()).rows


@pytest.mark.parametrize("name", PASTED)
def test_what_people_paste(name):
    assert read(PASTED[name]) == G
    assert read("Exercise 1\r\n\r\n" + PASTED[name].replace("\n", "\r\n")) == G


@pytest.mark.parametrize(
    "slip",
    [
        "O",
        "",
        "11",
        *(pytest.param(slip, marks=pytest.mark.exhaustive) for slip in ("2", "x", "-1")),
    ],
)
def test_a_slip_in_any_form_never_gives_another_matrix(slip):
    misread = []
    for name, text in PASTED.items():
        places = [found.start() for found in re.finditer("[01]", text)]
        if (name, slip) == ("CSV with decimal commas", ""):  # 1,0 becomes ,0, which is zero
            continue
        for at in [*places[:12], *places[-9:]]:
            try:
                if read(slipped := text[:at] + slip + text[at + 1 :]) != G:
                    misread.append((name, slipped))
            except CodeError:
                pass
    assert not misread


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("count", [1, 2, 3, 11, 12])
@pytest.mark.parametrize("gap", [",", ";", "\t", "  ", " | "])
def test_row_numbers_that_look_like_entries(first, count, gap):
    rows = [format(1 << 14 - at | 7, "015b") for at in range(count)]
    lines = [gap.join([str(at), *row]) for at, row in enumerate(rows, first)]
    for names in (range(first, first + 15), [f"c{at}" for at in range(15)]):
        for corner in ("", "row", "G"):
            assert read("\n".join([gap.join([corner, *map(str, names)]), *lines])) == rows
    if count > 2:
        assert read("\n".join(lines)) == rows


def test_a_first_column_of_0_and_1_is_entries_unless_a_heading_says_otherwise():
    for heading in ("", "a,b,c,d\n", "1,2,3,4\n", "My own code\n"):
        assert read(heading + "0,1,1,0\n1,1,0,1") == ["0110", "1101"]


@pytest.mark.parametrize(
    ("text", "left_out"),
    [
        ("1101\n0110", []),
        ("G(7,4) = [1 1 0 1\n0 1 1 0]", ["the name 'G(7,4) ='"]),
        ("1,2,3,4\nr1,1,1,0,1\nr2,0,1,1,0", ["line 1 ('1,2,3,4')", "the row labels 'r1' to 'r2'"]),
        ("1101\n# 1 0 0 1\n0110", ["the bits in the comment on line 2"]),
        ("1101 first\n0110\nThe end", ["line 3 ('The end')", "'first' after the entries"]),
    ],
)
def test_what_was_left_out_is_named(text, left_out):
    assert parse_matrix(text.encode()) == (ROWS, left_out)


@pytest.mark.parametrize("text", FORMS)
def test_forms(text):
    assert read(text) == ROWS
    assert read(f"My matrix\n{text}") == ROWS


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_titles_in_any_encoding(encoding):
    for title in TITLES:
        assert parse_matrix(f"{title}\r\n1 1 0 1\r\n0 1 1 0\r\n".encode(encoding)).rows == ROWS, (
            title
        )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no matrix"),
        ("just words", "no matrix"),
        ("1101\n\n011", "line 3: row 2 has length 3; expected 4"),
        ("title\n1101\n0120", "line 3: stray character '2'"),
        ("1101\n0110\nH = 1 1 1 1", "line 3: unclear whether 'H =' starts a row"),
        ("1 0.1 1\n0 1 1", "stray character '.'"),
        ("1 -1 0\n0 1 1", "stray character '-'"),
        # A slip in the first row must not turn it into a title.
        ("1O01\n0110", "line 1: stray character 'O'"),
        ("l 1 0 1\n0 1 1 0", "line 1: stray character 'l'"),
        ("2 3 4 1\n0 1 1 0", "line 1: stray character '2'"),
        ("-1 -1 0.5\n0 1 1", "line 1: stray character '-'"),
        ("#VALUE!,1,0,1\n0,1,1,0", "line 1: stray character '#'"),
        ("r1,1,NaN,0,1\nr2,0,1,1,0", "line 1: stray character 'N'"),
        ("x000 011\n0100 101", "line 1: unclear whether 'x000'"),
        ("r1: 1 0 1\nr2: 0 1 1 0 1 1 1\nr3: 1 1 1 0 1 1 1", "line 2: row 2 has length 7"),
        # What could be read in two ways is refused.
        ("Received: 1011\n1101\n0110", "line 1: unclear whether 'Received:'"),
        ("G = [1 1 0 1; 0 1 1 0]\nH = [1 0 0 1; 1 1 1 0]", "line 2: unclear whether 'H ='"),
        ("G = [1 1 0 1\n0 1 1 0]\nH = [1 0 0 1\n1 1 1 0]", "line 3: unclear whether 'H ='"),
        ("G\n1101\n0110\nH\n1001\n1110", "line 4: unclear whether the rows below 'H'"),
        ("1 0 0 0 0 1 1 0 1 0 0 1 0 1", "unclear where the rows of these 14 bits end"),
        ("1101 0110 111", "unclear where the rows"),
        ("1000011, 0100101,\n0010110, 0001111", "unclear whether the commas part rows"),
        ("1,,1,1\n1,1,,1", "a cell is empty"),
        ("matrix(c(1,1,0,1,\n0,1,1,0), nrow=2)", "byrow=TRUE"),
        ("matrix(GF(2), 2, 4, [1,1,0,1,0,1,1])", "2 rows of 4, but has 7 entries"),
        ("matrix(GF(3), [[1,1,0,1],[0,1,1,0]])", "over GF.3."),
        ("[[1 0 ... 0 1]\n [0 1 ... 1 1]]", "left out at the dots"),
        ("[[1 0 0 1]\n ...\n [0 1 1 1]]", "left out at the dots"),
        ("1&0&0&1\\\\ \\vdots&&&\\vdots\\\\0&1&1&1", "left out at the dots"),
        # So is code, of which the bits are only a part.
        ("G = [eye(2), [1 1 0; 0 1 1]]", "not code"),
        ("G = [I2 | 1 1 0; 0 1 1]", "stray character 'I'"),
        ("P = [1 1 0; 0 1 1]\nG = [eye(2) P]", "line 2: .* not code"),
        ("G = [[1 1 0; 0 1 1], eye(2)]", "not code"),
        ("G = np.hstack([np.eye(2),\n[[1,1,0],\n[0,1,1]]])", "not code"),
        ("G = fliplr([1 1 0; 0 1 1])", "'fliplr'"),
        ("G = np.array([[1,1,0],[0,1,1]])[:, ::-1]", "stray character"),
        ("G = [[1,1,0],[0,1,1]]\nG[0][2] = x", "not code"),
        ("G = 1 - np.array([[1,1,0],[0,1,1]])", "stray character '-'"),
        ("G = [1 2 0 1\n0 1 1 0]", "line 1: stray character '2'"),
    ],
)
def test_refusals_name_the_line(text, words):
    with pytest.raises(CodeError, match=words):
        parse_matrix(text.encode())


@pytest.mark.parametrize(
    ("unit", "count", "words"),
    [
        (b"1", MAX_LENGTH + 1, "too long"),
        (b"1. ", 1 << 20, "too long"),
        (b"1\n", MAX_LENGTH + 1, "too many rows"),
        (b" ", MAX_TEXT_BYTES + 1, "too large"),
        (b"]", 1 << 20, "no matrix"),
        (b"a\n", 1 << 20, "too many lines"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_limits(unit, count, words):
    with pytest.raises(CodeError, match=words):
        parse_matrix(unit * count)


@settings(max_examples=500)
@given(st.binary() | st.text("0011 ,;\n[]().eG=#\"'\\-").map(str.encode))
def test_any_bytes_give_a_rectangle_of_bits_or_one_line(data):
    try:
        rows = parse_matrix(data).rows
    except CodeError as error:
        assert str(error).isprintable()
    else:
        assert len(set(map(len, rows))) == 1
        assert set("".join(rows)) <= {"0", "1"}
        assert all(rows)
