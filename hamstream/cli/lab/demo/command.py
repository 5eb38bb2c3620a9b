"""`hamstream demo`: its flags. The work is imported only when run, for a quick --help."""

from typing import Annotated

import typer

from hamstream.cli.flags import common


def demo(
    file: Annotated[
        str | None,
        typer.Argument(metavar="[FILE]", help="Use a copy of this file in place of the picture."),
    ] = None,
    seed: Annotated[
        int, typer.Option("--seed", metavar="N", help="Another number does other damage.")
    ] = 1,
    quiet: common.Quiet = False,
) -> int:
    """Watch a picture being protected, damaged and recovered.

    It all happens in a temporary folder, and none of your files is changed.
    """
    from hamstream.cli.lab.demo.tour import Tour

    return Tour(file, seed, quiet).run()
