"""The flags that only sets have, and which of a command's paths stand for sets."""

from collections.abc import Sequence
from typing import Annotated

import typer

from hamstream.cli.exits import UsageError
from hamstream.cli.flags.common import size_option
from hamstream.files.inputs import holds_parity
from hamstream.sets.locate import named_set

AsSet = Annotated[
    bool, typer.Option("--set", help="Write one FILE.hamset, for a whole folder or file.")
]
Root = Annotated[
    str | None, typer.Option("--root", metavar="DIR", help="Where the files of a set are now.")
]
Memory = Annotated[
    int | None, size_option("--memory", "Work on a set within this much.  [default: 512M]")
]


def sort_out(
    paths: Sequence[str], root: str | None = None, *, recursive: bool = False
) -> tuple[dict[str, str | None], list[str]]:
    """The sets, each with its root if the user named that, and the other paths."""
    sets, others = dict[str, str | None](), []
    for path in paths:
        if (found := named_set(path)) is None and root and len(paths) == 1:
            found = path  # under an odd name, and with its first bytes lost
        if found is not None:
            sets[found] = root or sets.get(found) or (None if found == path else path)
        if found is None or (recursive and found != path and holds_parity(path)):
            others.append(path)
    if root is not None and (len(sets) != 1 or not root):
        raise UsageError("--root names the folder or file of one set")
    return sets, others
