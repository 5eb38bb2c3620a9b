"""Days of edits, accidents and rot, each followed by one of the manual's cron jobs.

The trial knows what each file is meant to hold. Whatever of that could be had before a night must
still be there to be had after it. Only old parity may make way, and never without a word.
"""

import os
import random
import shutil
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import hamstream
from hamstream import files, sets
from soaking import Ending, Result
from soaking._disk import empty_folder, run

WEIGHT = 0.1

_RECIPES = {"a set": ["--set"], "sidecars": ["-r", "--sidecar"], "hams": ["-r"]}
_ROOT, _DISKS = Path("pool"), ("one", "two", "three")
_MINUTE = 60 * 10**9


def trial(seed: int) -> Result:
    chance = random.Random(seed)
    recipe = chance.choice([*_RECIPES, "a set"])
    with empty_folder():
        return Result(recipe, _play(_Archive(chance), _RECIPES[recipe]))


def _play(archive: "_Archive", flags: list[str]) -> Ending:
    chance, ending, is_calm = archive.chance, Ending.RECOVERED, True
    cron = ("protect", "-q", "--update", *flags, "--overhead", "60", str(_ROOT))
    run(*cron)
    for _ in range(chance.randint(2, 5)):
        accidents = chance.choice([0, 1, 1, 2])
        is_calm &= not accidents
        archive.live_a_day(accidents)
        latest, any_old = archive.to_be_had(old_too=False), archive.to_be_had()
        code, said = run(*cron)
        gone = any_old - archive.to_be_had()
        if gone and not said:
            return Ending.MADE_WORSE
        if gone & latest or (is_calm and said) or (code and not said):
            return Ending.BROKEN_PROMISE
        if gone or not set(archive.meant.values()) <= any_old:
            ending = Ending.LOSS_NAMED
        if said and chance.random() < 0.5:
            archive.restore_from_a_backup()
            run(*cron)
    return ending


class _Archive:
    def __init__(self, chance: random.Random) -> None:
        self.chance, self.meant = chance, dict[Path, bytes]()
        self._clock, self._count = 1_600_000_000 * 10**9, 0
        self._rested: list[Path] = []
        """The files that nothing has befallen today."""
        for disk in _DISKS:
            (_ROOT / disk).mkdir(parents=True)
            for _ in range(chance.randint(8, 10)):
                self._add(_ROOT / disk)

    def live_a_day(self, accidents: int) -> None:
        self._clock += 1440 * _MINUTE
        self._rested = [path for path in self.meant if self._is_right(path)]
        edits = [self._add, self._edit, self._edit, self._rename, self._delete, self._touch]
        mishaps = [self._rot, self._crash, self._crash, self._lose, self._scramble, self._copy]
        events = self.chance.choices(edits, k=self.chance.randint(0, 3))
        events += self.chance.choices(mishaps, k=accidents)
        for event in self.chance.sample(events, len(events)):
            if self._rested:
                path = self._rested.pop(self.chance.randrange(len(self._rested)))
                event(path.parent if event == self._add else path)

    def restore_from_a_backup(self) -> None:
        for path, data in self.meant.items():
            if not self._is_right(path):
                path.parent.mkdir(exist_ok=True)
                self._write(path, data)

    def to_be_had(self, *, old_too: bool = True) -> set[bytes]:
        """What files are meant to hold, and either do hold or could be given from some parity."""
        harmed = [path for path in self.meant if not self._is_right(path)]
        had = {self.meant[path] for path in self.meant if path not in harmed}
        for parity in sorted(Path().rglob("*.ham*")) if harmed else ():
            if old_too or ".old" not in parity.name:
                with suppress(hamstream.HamstreamError, OSError):
                    had.update(_rebuilt_from(parity, harmed))
        return had & set(self.meant.values())

    # What people do.

    def _add(self, folder: Path) -> None:
        self._count += 1
        words = b"".join(b"%x " % self.chance.getrandbits(32) for _ in range(700))
        data = self.chance.randbytes(self.chance.randint(9000, 20_000))
        self._save(folder / f"f{self._count}", self.chance.choice([data, data, b"1 star " + words]))

    def _edit(self, path: Path) -> None:
        data, new = self.meant[path], self.chance.randbytes(self.chance.randint(40, 300))
        at = self.chance.randrange(len(data) - len(new))
        versions = [
            data + new,
            data[:at] + new + data[at + len(new) :],
            data[:at] + new + data[at:],
        ]
        if data[1:6] == b" star" and data.isascii():
            versions = [b"%d" % self.chance.randint(1, 5) + data[1:]]
        self._save(path, self.chance.choice([*versions, self.chance.randbytes(len(data) + 1)]))

    def _rename(self, path: Path) -> None:
        self._count += 1
        self.meant[path.rename(path.with_name(f"f{self._count}"))] = self.meant.pop(path)

    def _delete(self, path: Path) -> None:
        del self.meant[path]
        for each in path, *path.parent.glob(f"{path.name}.ham*"):
            each.unlink()

    def _touch(self, path: Path) -> None:
        self._write(path, self.meant[path])

    # What befalls them.

    def _rot(self, path: Path) -> None:
        before, data = path.stat(), bytearray(self.meant[path])
        at = self.chance.randrange(len(data) // 512) * 512
        flipped = bytes([data[at] ^ 1 << self.chance.randrange(8)])
        spoilt = self.chance.choice([flipped, bytes(512), self.chance.randbytes(512)])
        data[at : at + len(spoilt)] = spoilt
        path.write_bytes(data)
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))

    def _crash(self, path: Path) -> None:
        data = self.meant[path]
        holed = b"a new header" + data[12:4096] + bytes(512) + data[4608:]
        self._write(path, self.chance.choice([b"", data[:4096], bytes(len(data)), holed]))

    def _lose(self, path: Path) -> None:
        """A folder is deleted by mistake, or its disk is not mounted."""
        shutil.rmtree(path.parent)
        self._rested = [other for other in self._rested if other.parent != path.parent]
        if self.chance.random() < 0.5:
            path.parent.mkdir()

    def _scramble(self, path: Path) -> None:
        """As ransomware does, to one folder or to all."""
        self._strike(path, lambda data: self.chance.randbytes(200) + data[200:])

    def _copy(self, path: Path) -> None:
        """A copy loses the mtimes, and garbles one file."""
        data = self.meant[path]
        if self._strike(path, lambda data: data):
            self._write(path, data[:512] + self.chance.randbytes(200) + data[712:])

    def _strike(self, path: Path, change: Callable[[bytes], bytes]) -> bool:
        """Only many files at once can be told from edits, so this spares a folder that has few."""
        top = self.chance.choice([path.parent, _ROOT])
        struck = [path, *(other for other in self._rested if top in other.parents)]
        if len(struck) < 9 or 3 * len(struck) < 2 * sum(top in one.parents for one in self.meant):
            return False
        for one in struck:
            self._write(one, change(self.meant[one]))
        self._rested = [other for other in self._rested if other not in struck]
        return True

    def _is_right(self, path: Path) -> bool:
        return path.exists() and path.read_bytes() == self.meant[path]

    def _save(self, path: Path, data: bytes) -> None:
        self.meant[path] = data
        self._write(path, data)

    def _write(self, path: Path, data: bytes) -> None:
        self._clock += self.chance.randrange(_MINUTE)
        path.write_bytes(data)
        os.utime(path, ns=(self._clock, self._clock))


def _rebuilt_from(parity: Path, harmed: list[Path]) -> Iterator[bytes]:
    """What a user who forces a repair from this parity gets."""
    spare = Path("spare")
    shutil.rmtree(spare, ignore_errors=True)
    spare.mkdir()
    try:
        if ".hamset" in parity.name:
            sets.repair(parity, spare, root=_ROOT, force=True, cached=True)
            yield from (path.read_bytes() for path in spare.rglob("*") if path.is_file())
        elif ".hamp" not in parity.name:
            yield hamstream.recover(parity.read_bytes())
        elif (file := parity.with_name(parity.name.partition(".")[0])) in harmed:
            shutil.copy2(file, spare / "file")
            shutil.copy2(parity, spare / "file.hamp")
            files.repair(spare / "file", force=True, undoable=False, cached=True)
            yield (spare / "file").read_bytes()
    finally:
        shutil.rmtree(spare)
