"""`hamstream demo`: the real commands, run on a copy in a temporary folder."""

import os
import random
from contextlib import chdir
from typing import Annotated

import typer

from hamstream.cli.exits import Exit
from hamstream.cli.files.damage import damage
from hamstream.cli.files.protect import protect
from hamstream.cli.files.recover import recover
from hamstream.cli.flags import common
from hamstream.cli.output.messages import say
from hamstream.files.disk.source import Source
from hamstream.files.surveying import survey

_SAMPLE_SIZE = 16 << 20


def demo(
    file: Annotated[
        str | None, typer.Argument(metavar="[FILE]", help="Only read. By default one is made up.")
    ] = None,
    seed: Annotated[int, typer.Option("--seed", metavar="N", help="Which damage to do.")] = 1,
    quiet: common.Quiet = False,
) -> int:
    """Protect, damage and recover a file in a temporary folder, and show each step."""
    import filecmp
    import tempfile

    def step(title: str, command: str) -> None:
        if not quiet:
            say("")
            say(f"# {title}")
            say(f"$ {command}")

    with tempfile.TemporaryDirectory(prefix="hamstream-demo-") as folder:
        _write_sample(os.path.join(folder, "original"), file)
        with chdir(folder):
            step("Add parity.", "hamstream protect original")
            if code := protect(["original"], quiet=quiet):
                return code
            with Source("original.ham") as protected:
                size, run = protected.size or 0, survey(protected)[0].size // 400
            step(
                "Flip one bit in 2,000, and overwrite a few long runs.",
                f"hamstream damage original.ham -o hit.ham --ber 5e-4"
                f" --burst {run} --burst-every {size // 3} --seed {seed}",
            )
            code = damage(
                "original.ham",
                "hit.ham",
                ber=5e-4,
                burst=run,
                burst_every=size // 3,
                seed=seed,
                quiet=quiet,
            )
            if code:
                return code
            step("Take the original back.", "hamstream recover hit.ham -o recovered")
            if code := recover(["hit.ham"], "recovered", quiet=quiet):
                return code
            step("Compare every byte.", "cmp original recovered")
            same = filecmp.cmp("original", "recovered", shallow=False)
    if not (quiet and same):
        say("The files are identical." if same else "hamstream: the files differ")
    return Exit.RIGHT if same else Exit.LOST


def _write_sample(path: str, file: str | None) -> None:
    with open(path, "wb") as sample:
        if file is None:
            sample.write(random.Random(0).randbytes(_SAMPLE_SIZE))
            return
        with Source(file) as source:
            sample.writelines(source.chunks())
