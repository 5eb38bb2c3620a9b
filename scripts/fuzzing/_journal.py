"""Forges the records and the notes of a journal: validly encoded, with anything in their fields."""

import stat
from collections.abc import Sequence

from fuzzing import Recipe
from fuzzing._sets import field
from hamstream.report import Range
from hamstream.sets.format.index import Entry
from hamstream.sets.format.notes import Damage, Harm, Mark, Notes, Position, Visit
from hamstream.sets.format.record import Content, Head, Kind, Record, Version, Versions, well_formed

NAMES = ["a", "b", "d", "d/a", "d/e", "d/e/a", "link", "link/a", "link/new", "new"]
_NOTED = [*NAMES, "", "/", "/0", "/1", "/2", "/3", "/x", "//", "../outside/a", "\0"]


def record(recipe: Recipe, usual: Head, contents: Sequence[Content]) -> Record:
    def base(one: bytes) -> bytes:
        return recipe.pick([one, one, one, usual.base, bytes(16), b"another base"])

    head = usual._replace(
        kind=Kind(field(recipe, recipe.pick([usual.kind, recipe.number(0, 63)]), 6)),
        base=base(usual.base),
        replaces=base(usual.replaces),
        **{one: field(recipe, getattr(usual, one), 32) for one in ("since", "updates", "stream")},
        **{
            one: field(recipe, getattr(usual, one), 64)
            for one in ("time", "keep", "horizon", "unsure_until")
        },
    )
    lists, data = (
        {number for number in range(1, head.number + 1) if recipe.number(0, 7) < 7} | more
        for more in ({field(recipe, head.number, 32)}, set())
    )
    copies = [_content(recipe, contents) for _ in range(recipe.number(0, 3))]
    size = field(recipe, max(usual.stored_bytes, sum(size for size, _ in copies)), 64)
    head = head._replace(stored_bytes=size)
    excludes = recipe.pick([(), (), ("*",), ("d/",), ("[",), ("!",), ("",)])
    return Record(head, lists, data, copies, excludes, *(_side(recipe, contents) for _ in "ab"))


def _content(recipe: Recipe, contents: Sequence[Content]) -> Content:
    size, digest = recipe.pick(contents)
    return field(recipe, size, 45), field(recipe, digest, 128)


def _side(recipe: Recipe, contents: Sequence[Content]) -> Versions:
    versions = {}
    for name in ["", *(one for one in NAMES if recipe.flag())]:
        is_above = not name or any(one.startswith(f"{name}/") for one in NAMES)
        kinds = [stat.S_IFDIR if is_above else stat.S_IFREG] * 5 + [stat.S_IFDIR, stat.S_IFREG]
        kind = recipe.pick(kinds + [stat.S_IFLNK] * 2 * bool(name))
        size, digest = _content(recipe, contents) if kind == stat.S_IFREG else (0, 0)
        target = recipe.pick(["../outside", "../outside/a", "."]) if kind == stat.S_IFLNK else ""
        mode, mtime = kind | field(recipe, 0o755, 12), field(recipe, 10**18, 90)
        versions[name] = Version(Entry(name, mode, 0, 0, size, mtime, target), digest * bool(size))
    entries = well_formed(one.entry for one in versions.values())
    return {entry.name: versions[entry.name] for entry in entries}


def notes(recipe: Recipe, mark: Mark, base: bytes, contents: Sequence[Content]) -> Notes:
    def visit() -> Visit:
        place = field(recipe, 1, 32), field(recipe, recipe.number(0, 3), 32), field(recipe, 0, 64)
        return Visit(Position(*place), field(recipe, mark.time, 64))

    def damage() -> Damage:
        holes = [
            Range(field(recipe, 0, 64), field(recipe, 4096, 64)) for _ in range(recipe.number(0, 2))
        ]
        digest = recipe.pick([0, *(digest for _, digest in contents)])
        return Damage(recipe.pick([*Harm]), digest, recipe.pick([0, -1, 1]), tuple(holes))

    return Notes(
        Mark(field(recipe, mark.number, 32), *(field(recipe, one, 64) for one in mark[1:])),
        base,
        tuple(visit() for _ in range(recipe.pick([1, 1, 2, 3, 0]))),
        {recipe.pick(_NOTED): damage() for _ in range(recipe.number(0, 4))},
    )


def marred(recipe: Recipe, stored: bytes) -> bytes:
    """With a few bytes changed, dropped or added, which reaches its counts and lengths."""
    for _ in range(recipe.number(0, 2)):
        at = recipe.number(0, len(stored))
        stored = stored[:at] + recipe.take(recipe.number(0, 2)) + stored[at + recipe.number(0, 2) :]
    return stored
