"""`hamstream demo`: a picture, and the other commands at work on it."""

import json
import os
import tempfile
from contextlib import chdir
from pathlib import Path
from typing import Annotated

import typer

from hamstream.cli import flags
from hamstream.cli.command import Command, command
from hamstream.cli.damage import Damage
from hamstream.cli.errors import Exit
from hamstream.cli.lab import page
from hamstream.cli.messages import complain
from hamstream.cli.presenter import Presenter
from hamstream.cli.protect import Protect
from hamstream.cli.recover import Recover
from hamstream.codec import bit_errors
from hamstream.disk.source import Source
from hamstream.units import counted, format_size

_SCALE = 8192
"""Bytes for each character."""

_DRAWING = r"""
      \  |  /                                          __
    --  (_)  --              |\                     __(  )_      v
      /  |  \               /| \                   (_______)        v
                           / |  \
          .-.             /  |   \
         _|_|_           /   |    \       H A M S T R E A M
         |   |          /____|_____\
         |   |       ________|________
      ___|___|___    \  o   o   o    /
~~~~~/###########\~~~~\_____________/~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~
"""
_LINES = _DRAWING.strip("\n").splitlines()
_WIDTH = max(map(len, _LINES))
_CHARACTERS = "".join(line.ljust(_WIDTH) for line in _LINES).encode()
_SPOILED = b"@#%&$?"


def as_file() -> bytes:
    return b"".join(bytes([character]) * _SCALE for character in _CHARACTERS)


def drawn(data: bytes) -> list[str]:
    """The drawing that `data` holds, in a frame. A character with any odd byte shows as spoiled."""
    text = bytearray()
    for start in range(0, len(data), _SCALE):
        odd = data[start : start + _SCALE].lstrip(data[start : start + 1])
        text.append(_SPOILED[odd[0] % len(_SPOILED)] if odd else data[start])
    rows = (text[at : at + _WIDTH].decode("latin-1") for at in range(0, len(text), _WIDTH))
    rule = f"  +{'-' * _WIDTH}+"
    return [rule, *(f"  |{row}|" for row in rows), rule]


_FLIPS = 12
"""About how many single bits flip: few enough that each shows in the picture and on the map."""


@command
class Demo(Command):
    """Watch a picture being protected, damaged and recovered.

    It all happens in a temporary folder, and none of your files is changed.
    """

    file: Annotated[
        str | None,
        typer.Argument(metavar="[FILE]", help="Use a copy of this file in place of the picture."),
    ] = None
    seed: Annotated[
        int, typer.Option("--seed", metavar="N", help="Another number does other damage.")
    ] = 1
    quiet: flags.Quiet = False

    def run(self, show: Presenter) -> None:
        with tempfile.TemporaryDirectory(prefix="hamstream-demo-") as folder:
            self._write_original(os.path.join(folder, "original"))
            with chdir(folder):
                show.exit = self._protect() or self._damage() or self._recover() or self._compare()

    def _write_original(self, path: str) -> None:
        with open(path, "wb") as original:
            if self.file is None:
                original.write(as_file())
                return
            with Source(self.file) as source:
                original.writelines(source.chunks())

    def _protect(self) -> Exit:
        what = "a picture" if self.file is None else f"a copy of {self.file}"
        self._say(f"1. Here is {what}, {format_size(os.path.getsize('original'))} long.")
        self._draw("original")
        self._say("", "2. Protect it.", "$ hamstream protect original")
        return Protect(["original"], quiet=self.quiet).execute()

    def _damage(self) -> Exit:
        stored = os.path.getsize("original.ham")
        ber = float(f"{_FLIPS / (8 * stored):.1g}")
        # A small file has few cells, and each run, however short, can cost two of them.
        run, every = (40 << 10, stored // 4) if stored > 6 << 20 else (stored // 400, stored)

        def hit(source: str, target: str, quiet: bool) -> Exit:
            return Damage(
                source, target, ber=ber, burst=run, burst_every=every, seed=self.seed, quiet=quiet
            ).execute()

        self._say(
            "",
            "3. Damage it: flip single bits, and overwrite whole runs of bytes.",
            f"$ hamstream damage original.ham -o hit.ham --seed {self.seed} \\",
            f"    --ber {ber:g} --burst {run} --burst-every {every}",
        )
        if code := hit("original.ham", "hit.ham", self.quiet) or hit("original", "bare", True):
            return code
        wrong = counted(_wrong_bits("bare", "original"), "wrong bit")
        self._say("", f"The same damage leaves {wrong} in a copy with no protection.")
        self._draw("bare")
        return Exit.RIGHT

    def _recover(self) -> Exit:
        self._say(
            "",
            "4. Recover it. The map shows where in the data the damage lay.",
            "$ hamstream recover hit.ham -o recovered --map",
        )
        draw = not self.quiet
        code = Recover(
            ["hit.ham"], "recovered", draw=draw, report="report", quiet=self.quiet
        ).execute()
        if code == Exit.LOST:
            self._say("", "This seed did more damage than the parity covers. Try another --seed.")
        return code

    def _compare(self) -> Exit:
        self._draw("recovered")
        report = json.loads(Path("report").read_text())
        flipped, left = _wrong_bits("hit.ham", "original.ham"), _wrong_bits("recovered", "original")
        corrected, rebuilt = report["corrected_bits"], format_size(report["rebuilt_bytes"])
        counts = [
            (flipped, "bits were wrong in hit.ham"),
            (corrected, "of them were corrected where they stood"),
            (flipped - corrected, f"lay in the {rebuilt} that was rebuilt from parity"),
            (left, "bits are wrong in the recovered file"),
        ]
        shown = (f"{count:>11,} {words}" for count, words in counts)
        self._say("", "5. Count, by comparing the files bit for bit.", *shown, "")
        if left:
            complain("the files differ")
            return Exit.LOST
        self._say("The files are identical.")
        return Exit.RIGHT

    def _say(self, *lines: str) -> None:
        if not self.quiet:
            page.say_sections(lines)

    def _draw(self, path: str) -> None:
        if self.file is None:
            self._say(*drawn(Path(path).read_bytes()))


def _wrong_bits(path: str, right: str) -> int:
    """A byte that only one of the files has counts as eight."""
    count = 8 * abs(os.path.getsize(path) - os.path.getsize(right))
    with open(path, "rb") as one, open(right, "rb") as other:
        while (ours := one.read(1 << 20)) and (theirs := other.read(len(ours))):
            count += bit_errors(ours[: len(theirs)], theirs)
    return count
