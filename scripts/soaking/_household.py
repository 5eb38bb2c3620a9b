"""A small real folder that people change and that rots, on a clock of its own."""

import os
import random
import shutil
import stat
from pathlib import Path
from typing import NamedTuple

ROOT = Path("tree")
_START = 4 * 10**18  # so far ahead that any time which the system has given shows as such


class Item(NamedTuple):
    mode: int
    mtime: int
    """0 for a folder, whose mtime is no change by itself."""
    data: bytes
    """For a link, its target."""


State = dict[str, Item]


def state_of(top: Path, name: str = "") -> State:
    """A plain copy of all that is at and below `top`, which gets this name."""
    if not os.path.lexists(top):
        return {}
    found = top.lstat()
    if not stat.S_ISDIR(found.st_mode):
        data = os.readlink(bytes(top)) if top.is_symlink() else top.read_bytes()
        return {name: Item(found.st_mode, found.st_mtime_ns, data)}
    state = {name: Item(found.st_mode, 0, b"")}
    for last in sorted(os.listdir(top)):
        state |= state_of(top / last, os.path.join(name, last))
    return state


class Household:
    def __init__(self, chance: random.Random) -> None:
        self.chance, self.clock = chance, _START
        self.rot: dict[bytes, bytes] = {}
        """What each rotten content should be, whatever name it has come to have."""
        for folder in "a/a", "b":
            (ROOT / folder).mkdir(parents=True)
        (ROOT / "bulk").write_bytes(chance.randbytes(chance.choice([20_000, 50_000, 120_000])))
        for _ in range(chance.randint(5, 14)):
            self._free_path().write_bytes(self._content())
        self.stamp()

    def now(self) -> int:
        self.clock += 1000
        return self.clock

    def stamp(self) -> None:
        """Put whatever has just been written on our clock."""
        for folder, folders, files in os.walk("."):
            for path in sorted(os.path.join(folder, name) for name in folders + files):
                if os.lstat(path).st_mtime_ns < _START:
                    self.clock += self.chance.randrange(3 * 10**9, 60 * 10**9)
                    os.utime(path, ns=(self.clock, self.clock), follow_symlinks=False)

    def change(self) -> None:
        """Nobody edits or copies a rotten file, since no tool could tell that from an edit."""
        chance, free, state = self.chance, self._free_path(), state_of(ROOT)
        names = [name for name in state if name not in ("", "bulk")]
        if not names:
            return free.mkdir()
        name, other = chance.choice(names), chance.choice(names)
        path, (mode, _, data) = ROOT / name, state[name]
        kinds = ["add", "add", "link", "folder", "move", "move", "swap", "delete", "turn"]
        if stat.S_ISREG(mode) and data not in self.rot:
            kinds += ["edit", "edit", "append", "rewrite", "copy", "chmod", "touch", "move over"]
        match chance.choice(kinds):
            case "add":
                free.write_bytes(self._content())
            case "link":
                free.symlink_to(chance.choice(["nowhere", "../nowhere"]))
            case "folder":
                free.mkdir(chance.choice([0o755, 0o700]))
            case "move" if path not in free.parents:
                path.rename(free)
            case "swap" if not {path, ROOT / other} & {*path.parents, *(ROOT / other).parents}:
                path.rename("aside")
                if other != name:
                    (ROOT / other).rename(path)
                Path("aside").rename(ROOT / other)
            case "move over" if not stat.S_ISDIR(state[other].mode):
                path.rename(ROOT / other)
            case "delete":
                remove(path)
            case "turn":
                remove(path)
                path.write_bytes(self._content()) if stat.S_ISDIR(mode) else path.mkdir()
            case "edit":
                at, new = chance.randint(0, len(data)), chance.randbytes(chance.randint(40, 300))
                path.write_bytes(data[:at] + new + data[at + chance.choice([0, len(new)]) :])
            case "append":
                path.write_bytes(data + chance.randbytes(chance.randint(1, 500)))
            case "rewrite":
                path.write_bytes(self._content())
            case "copy":
                chance.choice([shutil.copy, shutil.copy2])(path, free)
            case "chmod":
                path.chmod(chance.choice([0o600, 0o640, 0o644, 0o755]))
            case "touch":
                path.touch()
        self.stamp()

    def crash(self, path: Path) -> None:
        self.chance.choice([remove, lambda path: path.write_bytes(b"")])(path)
        self.stamp()

    def spoil(self, path: Path, *, only_a_bit: bool = False) -> bytes:
        """As a disk does, so the mtime stays. Returns what the file holds now."""
        chance, before, data = self.chance, path.stat(), bytearray(path.read_bytes())
        at = chance.randrange(len(data))
        if only_a_bit or chance.random() < 0.4:
            data[at] ^= 1 << chance.randrange(8)
        else:
            sector = slice(at - at % 512, at - at % 512 + 512)
            data[sector] = chance.choice([bytes, chance.randbytes])(len(data[sector]))
        path.write_bytes(data)
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
        return bytes(data)

    def _content(self) -> bytes:
        most = self.chance.choice([0, 600, 600, 3000, 3000, 9000, 20_000])
        return self.chance.randbytes(self.chance.randint(most // 6, most))

    def _free_path(self) -> Path:
        """Names are few, so that one which was given up is soon used again."""
        folders = sorted(Path(folder) for folder, _, _ in os.walk(ROOT))
        paths = (self.chance.choice(folders) / last for last in [*"abcdef", *map(str, range(999))])
        return next(path for path in paths if not os.path.lexists(path))


def remove(path: Path) -> None:
    shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink(missing_ok=True)
