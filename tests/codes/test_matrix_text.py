import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hamstream.codes import CodeError
from hamstream.codes.limits import MAX_LENGTH, MAX_TEXT_BYTES
from hamstream.codes.matrix_text import parse_matrix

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


@pytest.mark.parametrize("text", FORMS)
def test_forms(text):
    assert parse_matrix(text.encode()) == ROWS
    assert parse_matrix(f"My matrix\n{text}".encode()) == ROWS


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_titles_in_any_encoding(encoding):
    for title in TITLES:
        assert parse_matrix(f"{title}\r\n1 1 0 1\r\n0 1 1 0\r\n".encode(encoding)) == ROWS, title


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no matrix"),
        ("just words", "no matrix"),
        ("1101\n\n011", "line 3: row 2 has length 3; expected 4"),
        ("title\n1101\n0120", "line 3: stray character '2'"),
        ("1101\n0110\nH = 1 1 1 1", "line 3: stray character 'H'"),
        ("1 0.1 1\n0 1 1", "stray character '.'"),
        ("1 -1 0\n0 1 1", "stray character '-'"),
        # A slip in the first row must not turn it into a title.
        ("1O01\n0110", "line 1: stray character 'O'"),
        ("l 1 0 1\n0 1 1 0", "line 1: stray character 'l'"),
        ("2 3 4 1\n0 1 1 0", "line 1: stray character '2'"),
        ("-1 -1 0.5\n0 1 1", "line 1: stray character '-'"),
        ("#VALUE!,1,0,1\n0,1,1,0", "line 1: stray character '#'"),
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
        (b"a\n", 1 << 20, "no matrix"),
    ],
)
def test_limits(unit, count, words):
    with pytest.raises(CodeError, match=words):
        parse_matrix(unit * count)


@settings(max_examples=500)
@given(st.binary() | st.text("0011 ,;\n[]().eG=#\"'\\-").map(str.encode))
def test_any_bytes_give_a_rectangle_of_bits_or_one_line(data):
    try:
        rows = parse_matrix(data)
    except CodeError as error:
        assert str(error).isprintable()
    else:
        assert len(set(map(len, rows))) == 1
        assert set("".join(rows)) <= {"0", "1"}
        assert all(rows)
