"""Forged records and notes in a real journal, and every job on it. None may leave the root."""

import os
import random
import shutil
import tempfile
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

from soaking._disk import empty_folder
from soaking._household import remove, state_of

import hamstream
from fuzzing import Recipe, _journal
from hamstream import sets
from hamstream.sets.setfile import SetFile

MAX_LENGTH = 400
COST = 100

_JOBS = [
    sets.status,
    sets.verify,
    sets.repair,
    sets.sync,
    partial(sets.scrub, share=1),
    partial(sets.repair, force=True),
    partial(sets.repair, only="tree/d"),
    partial(sets.repair, output="copy", before="last"),
    partial(sets.repair, output="copy", before=1),
    partial(sets.sync, force=True, full=True),
    partial(sets.protect, update=True),
]


def feed(recipe: Recipe) -> None:
    with empty_folder():
        shutil.copytree(_sample().name, ".", symlinks=True, dirs_exist_ok=True)
        jobs = [recipe.pick(_JOBS) for _ in range(3)]
        _forge(recipe)
        remove(Path("tree", recipe.pick(["new", "a", "b", "d", "link"])))
        before = _outside()
        for job in jobs:
            with suppress(hamstream.HamstreamError, OSError):
                job("tree")
            remove(Path("copy"))
            assert _outside() == before


def _forge(recipe: Recipe) -> None:
    with SetFile("tree.hamset") as stored:
        journal, listing = stored.journal, stored.listing
        contents = [listing.content(one) for one in [*listing.members.values(), *listing.holes]]
    forged = {}
    for _ in range(recipe.number(0, 2)):
        number = journal.head.number + 1 - recipe.number(0, journal.head.number)
        usual = journal.heads.get(number, journal.head._replace(number=number))
        forged[journal.part(number, "list")] = _journal.record(recipe, usual, contents).pack()
    if not forged or recipe.flag():
        notes = _journal.notes(recipe, journal.mark, journal.identity, contents)
        forged[os.path.join(journal.path, "notes")] = notes.pack()
    for path, plain in forged.items():
        Path(path).write_bytes(hamstream.protect(plain))


def _outside() -> object:
    others = sorted(name for name in os.listdir() if name.partition(".hamset")[0] != "tree")
    return others, state_of(Path("outside")), os.stat("outside").st_mtime_ns


@cache
def _sample() -> tempfile.TemporaryDirectory[str]:
    """A set with a checkpoint, an earlier version, and updates before and after."""
    folder, chance = tempfile.TemporaryDirectory(prefix="hamstream-fuzz-"), random.Random(0)
    top, root = Path(folder.name), Path(folder.name, "tree")
    for name, size in {"outside/a": 9, "tree/a": 300, "tree/b": 20_000, "tree/d/a": 200}.items():
        (top / name).parent.mkdir(parents=True, exist_ok=True)
        (top / name).write_bytes(chance.randbytes(size))
    (root / "link").symlink_to("../outside")
    sets.protect(root, overhead=100)
    for night, name in enumerate(["a", "d/a"]):
        (root / name).write_bytes(chance.randbytes(400))
        sets.sync(root, force=True, full=not night)
    return folder
