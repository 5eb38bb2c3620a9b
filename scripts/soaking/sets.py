"""A real folder and its set, damaged and then repaired."""

import os
import random
import tempfile
from contextlib import suppress
from pathlib import Path

from hamstream import HamstreamError, sets
from soaking import Ending, Result
from soaking._damage import Wreck

WEIGHT = 1

KIB, MIB = 1 << 10, 1 << 20
_FAST_FOLDER = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None
# The most files and the longest file of each class, and how often it is drawn.
_SIZES = {
    "a few small files": (6, 3 * KIB, 700),
    "up to 1 MiB": (12, 150 * KIB, 290),
    "up to 16 MiB": (12, 3 * MIB, 10),
}


def trial(seed: int) -> Result:
    chance = random.Random(seed)
    (size,) = chance.choices(list(_SIZES), [weight for *_, weight in _SIZES.values()])
    within = chance.random() < 0.5
    with tempfile.TemporaryDirectory(dir=_FAST_FOLDER) as scratch:
        folder = _Folder(chance, Path(scratch), *_SIZES[size][:2])
        percent = 15 if within else chance.choice([1, 5, 15, 40, 100])
        sets.protect(folder.root, folder.set, overhead=percent)
        parity = folder.set.read_bytes()
        if within:
            folder.keep_promise()
        for _ in range(0 if within else chance.randint(1, 3)):
            folder.exceed(percent / 100)
        ending = _judge(folder, parity)
    if within and not ending.is_failure and ending != Ending.RECOVERED:
        ending = Ending.BROKEN_PROMISE
    return Result(f"{size}, {'within' if within else 'beyond'}", ending)


class _Folder:
    def __init__(self, chance: random.Random, scratch: Path, count: int, longest: int) -> None:
        self.chance, self.root, self.set = chance, scratch / "tree", scratch / "tree.hamset"
        self.right: dict[Path, bytes] = {}
        """By the path that each file should have after a repair."""
        (self.root / "inner").mkdir(parents=True)
        for number in range(chance.randint(1, count)):
            length = chance.choice([longest, *[chance.randint(0, longest)] * 3, number])
            kinds = [bytes(length), *self.right.values()][:2] + [chance.randbytes(length)] * 10
            path = self.root / chance.choice(["", "inner"]) / str(number)
            self.right[path] = chance.choice(kinds)
            path.write_bytes(self.right[path])
            os.utime(path, (10**9 + 10 * chance.randrange(20),) * 2)  # some times are shared
        self.total = sum(map(len, self.right.values()))

    def now(self) -> dict[Path, bytes]:
        return {path: path.read_bytes() for path in self.root.rglob("*") if path.is_file()}

    def keep_promise(self) -> None:
        kind, files = self.chance.randrange(6), self._files()
        if kind == 0:
            self._harm(files[0], "run", int(0.95 * 0.15 * self.total), may_cut=False)
        elif kind == 1:
            self._delete(0.09)
        elif kind in (2, 3):
            for path in [*files, self.set]:
                self._harm(path, *[("sectors", 0.1), ("flip", 5e-4)][kind - 2])
        elif kind == 4:
            stored = self.set.read_bytes()
            fifth = len(stored) // 5
            self.set.write_bytes(self.chance.choice([stored[fifth:], stored[:-fifth]]))
            self._delete(0.06)
        else:
            for path in files[: self.chance.randint(1, len(files))]:
                if self.right[path]:
                    self._rename(path)

    def exceed(self, overhead: float) -> None:
        scale, files = 2 ** self.chance.uniform(-2, 2.5), self._files()
        some = [*files, self.set]
        harms = [
            ("run", int(overhead * scale * self.total)),
            ("misdirect", int(overhead * scale * self.total)),
            ("sectors", min(overhead * scale, 1)),
            ("flip", 5e-4 * scale),
            ("slip", 3),
            ("truncate",),
        ]
        if (kind := self.chance.randrange(len(harms) + 1)) == len(harms):
            return self._delete(overhead * scale)
        for path in self.chance.sample(some, self.chance.choice([1, len(some)])):
            self._harm(path, *harms[kind])

    def _files(self) -> list[Path]:
        files = [path for path in self.right if path.exists()]
        return self.chance.sample(files, len(files))

    def _harm(self, path: Path, how: str, *amounts: float, **options: bool) -> None:
        before, strangers = path.stat(), list(self.right.values())
        wreck = Wreck(
            self.chance, bytearray(path.read_bytes()), lambda: self.chance.choice(strangers)
        )
        getattr(wreck, how)(*amounts, **options)
        path.write_bytes(wreck.data)
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))

    def _delete(self, share: float) -> None:
        left = share * self.total
        for path in self._files():
            if len(self.right[path]) <= left:
                left -= len(self.right[path])
                path.unlink()

    def _rename(self, path: Path) -> None:
        self.right[path.rename(self.root / f"moved {path.name}")] = self.right.pop(path)


def _judge(folder: _Folder, parity: bytes) -> Ending:
    before, stored = folder.now(), folder.set.read_bytes()
    named: set[Path] | None = None
    with suppress(HamstreamError):
        files = sets.repair(folder.set).files
        named = {Path(one.path) for one in files if one.status in ("error", "uncorrectable")}
        named |= {Path(one.renamed_from) for one in files if one.renamed_from}
    after = folder.now()
    for path in before.keys() | after.keys():
        if after.get(path) not in (before.get(path), folder.right.get(path, b"no file")):
            return Ending.MADE_WORSE
    if folder.set.read_bytes() not in (stored, parity):
        return Ending.MADE_WORSE
    if named is None:
        return Ending.REFUSED
    wrong = {path for path, data in folder.right.items() if after.get(path) != data}
    if wrong - named:
        return Ending.WRONG
    return Ending.LOSS_NAMED if wrong or folder.set.read_bytes() != parity else Ending.RECOVERED
