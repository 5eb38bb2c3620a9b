"""The three parity circles of a (7,4) or (8,4) code."""

from hamstream.cli.lab.code.description import check_names
from hamstream.codes import Decoding, LinearCode

# The circles are A, B and C. A bit stands at the digit that is 1 for A + 2 for B + 4 for C.
_DRAWING = r"""
   A                                         B
           .------------.   .------------.
        .-'              '.'              '-.
      .'                .' '.                '.
     /                .'     '.                \
    |       1        /    3    \        2       |
    |               |           |               |
    |              .+-----------+.              |
     \          .-'  \    7    /  '-.          /
      '.      .'   5  '.     .'  6   '.      .'
        '-.  /          '. .'          \  .-'
           '+-----------' ' '-----------+'
            |                           |
             \            4            /
              '.                     .'       0
                '-.               .-'
                   '-------------'
                     C
"""


def circle_lines(code: LinearCode, word: str, decoding: Decoding, flips: list[int]) -> list[str]:
    """The received bits in their circles; nothing for a code that has no such picture."""
    regions = {int(column[2::-1], 2): at for column, (at, *_) in code.syndrome_table.items()}
    shape = (code.length, code.dimension, code.overall_check)
    if shape not in ((7, 4, None), (8, 4, 3)) or not code.corrects_one_error:
        return []
    states = [
        f"{name} {'FAILS' if bit == '1' else 'holds'}"
        for name, bit in zip(check_names(code), decoding.syndrome, strict=True)
    ]
    lines = ["Each circle should hold an even number of ones (position=bit, * if flipped)"]
    for line in _DRAWING.strip("\n").splitlines():
        cells = list(line.ljust(64))
        for column, mark in enumerate(line):
            if mark in "ABC":
                state = states["ABC".index(mark)]
                cells[column : column + len(state)] = state
            elif mark.isdigit():
                cells[column] = " "
                if at := regions.get(int(mark)):
                    cells[column - 1 : column + 3] = f"{at}={word[at - 1]}{' *'[at in flips]}"
        lines.append("".join(cells).rstrip())
    if code.overall_check is not None:
        lines.append(f"The overall check covers all eight bits: {states[3]}.")
    return lines
