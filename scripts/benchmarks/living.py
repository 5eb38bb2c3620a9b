"""What a set costs night by night, beside SnapRAID on the same real tree. Linux only.

Bytes are those of every read and write call, cached or not, less what the program reads to start.
"""

import os
import random
import shlex
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from itertools import count
from pathlib import Path
from typing import NamedTuple
from unittest import mock

from benchmarks.set_scale import watch
from benchmarks.timing import HAMSTREAM, MIB, ROUNDS, Row, seconds, shell, skipped, verdict

from hamstream import sets
from hamstream.sets.format.blocks import BLOCK
from hamstream.sets.format.layout import PAGE_PAYLOAD, SetShape
from hamstream.sets.setfile import SetFile
from hamstream.units import format_size

_DISKS = 7  # so that SnapRAID's one parity disk is about the 15% of a set
_GROWTH = 0.0003
_DAY = 86_400 * 10**9
_SYNC = "hamstream sync -q tree"
_SNAPRAID = "snapraid -c snapraid.conf --test-skip-device"  # its disks are folders of one here


class Cost(NamedTuple):
    seconds: float
    read: int
    written: int

    def __str__(self) -> str:
        read, written = format_size(self.read), format_size(self.written)
        return f"{self.seconds:.2f} s, {read} read, {written} written"


class Archive:
    """The folder `tree`: a random draw of the machine's own files, which can grow by more."""

    def __init__(self, size: int) -> None:
        self.chance, self.bytes, self.files = random.Random(0), 0, list[Path]()
        found = {one for top in ("/usr", sys.base_prefix) for one in Path(top).rglob("*")}
        plain = (one for one in sorted(found) if os.path.isfile(one) and not one.is_symlink())
        self._spare = [(one, one.stat().st_size) for one in plain if os.access(one, os.R_OK)]
        self.chance.shuffle(self._spare)
        self._numbers = count()
        self.add(size, longest=size // 50)

    def add(self, size: int, longest: int) -> int:
        """Returns how much it has added: nearly `size`, unless the machine has too few files."""
        added, passed = 0, []
        while self._spare and added < 0.99 * size:
            source, length = self._spare.pop()
            if length > min(longest, size - added):
                passed.append((source, length))
                continue
            number = next(self._numbers)
            copy = Path(f"tree/d{number % _DISKS}/{number // 700}/{number} {source.name}")
            copy.parent.mkdir(parents=True, exist_ok=True)
            self.files.append(shutil.copy2(source, copy))
            added += length
        self._spare += passed
        self.bytes += added
        return added

    def live_a_day(self) -> tuple[int, int]:
        """Grow, edit two files, and delete and move one. Gives the bytes that are new and moved."""
        growth = round(self.bytes * _GROWTH)
        *edited, deleted, moved = self.chance.sample(self.files, 4)
        for path in edited:
            with path.open("ab") as file:
                self.bytes += file.write(self.chance.randbytes(100))
            os.utime(path, ns=(time.time_ns(),) * 2)
        self.bytes -= deleted.stat().st_size
        deleted.unlink()
        self.files.append(moved.rename(moved.with_name(f"{next(self._numbers)} moved")))
        self.files = [one for one in self.files if one not in (deleted, moved)]
        size_moved = self.files[-1].stat().st_size
        return self.add(growth, growth) + sum(one.stat().st_size for one in edited), size_moved


def run(size: int) -> Iterator[Row]:
    if not os.path.exists("/proc/self/io"):
        yield skipped("a living set", "Linux's /proc")
        return
    archive = Archive(size)
    yield "the tree", f"{len(archive.files):,} files of {format_size(archive.bytes)}", "", ""
    shell("hamstream protect -q --set tree")
    starts = _start_up()
    figures = (
        f"{name} {one.seconds:.2f} s and {format_size(one.read)}" for name, one in starts.items()
    )
    yield "starting up; its bytes are left out below", ", ".join(figures), "", ""
    if "snapraid" in starts:
        yield from _set_up_snapraid(archive)
    else:
        yield skipped("the same with SnapRAID", "snapraid")
    yield from _quiet_night(starts)
    yield from _one_file_back(archive, starts)
    yield from _scrub(archive, starts)
    yield from _ordinary_night(archive, starts)
    yield from _year(archive)
    yield from _memory(archive)
    yield _pieces()


def _start_up() -> dict[str, Cost]:
    """Each command loads only the modules that it needs, so each is run on a set of two bytes."""
    commands = {
        "sync": ("echo >> tiny/b", "hamstream sync -q tiny"),
        "scrub": (":", "hamstream scrub -q tiny"),
        "repair": ("rm tiny/a", "hamstream repair -q tiny/a"),
    }
    starts = {}
    for name, (before, command) in commands.items():
        for _ in range(2):  # the first run may compile modules
            shell("rm -rf tiny* && mkdir tiny && echo | tee tiny/a tiny/b")
            shell(f"hamstream protect -q --set tiny && {before}")
            starts[name] = _cost(shell, command)
    if shutil.which("snapraid"):
        starts["snapraid"] = _cost(shell, "snapraid --version")
    return starts


def _set_up_snapraid(archive: Archive) -> Iterator[Row]:
    # Each file takes whole blocks of its parity, so the default of 256 KiB would be unfair to it.
    lines = ["blocksize 16", "parity ./parity", "content ./content", "content ./content2"]
    lines += [f"data d{number} tree/d{number}" for number in range(_DISKS)]
    Path("snapraid.conf").write_text("\n".join(lines) + "\n")
    shell(f"{_SNAPRAID} sync 2>&1")
    ours, theirs = (os.path.getsize(one) / archive.bytes for one in ("tree.hamset", "parity"))
    yield "stored", f"{ours:.1%}; SnapRAID, over {_DISKS} disks, {theirs:.1%}", "", ""
    disk = max(Path("tree").iterdir(), key=_bytes_in)
    job, outcomes = f"the fullest disk lost, {_bytes_in(disk) / archive.bytes:.0%} of the data", []
    shell(f"mv {disk} kept")
    for command in "hamstream repair -q --no-undo tree.hamset", f"{_SNAPRAID} fix":
        shell(f"mkdir {disk}; {command} 2>&1 || true")
        is_back = not subprocess.run(["diff", "-rq", "kept", disk], capture_output=True).returncode
        outcomes.append("restored" if is_back else "not restored")
        shutil.rmtree(disk)
    shell(f"mv kept {disk} && {_SYNC} && {_SNAPRAID} sync 2>&1")
    yield job, "{}; SnapRAID: {}".format(*outcomes), "", ""


def _quiet_night(starts: dict[str, Cost]) -> Iterator[Row]:
    job = "a night with no change"
    yield job, _beside(*_turns(starts, _SYNC, "sync")), "", ""
    yield files_opened(job)


def files_opened(job: str) -> Row:
    if not shutil.which("strace"):
        return skipped(job, "strace")
    shell(f"strace -f -y --seccomp-bpf -e trace=/^open -o trace {_SYNC}")
    # With -y each call ends in the whole path, even if it was made relative to a folder.
    paths = {line.rpartition("<")[2][:-1] for line in Path("trace").read_text().splitlines()}
    inside = [one for one in paths if one.startswith(f"{os.getcwd()}/tree/")]
    files = sum(map(os.path.isfile, inside))
    measured = f"opens {len(inside) - files:,} folders and {files:,} data files"
    return job, measured, "no data file", verdict(bool(inside) and not files)


def _one_file_back(archive: Archive, starts: dict[str, Cost]) -> Iterator[Row]:
    row, sizes = _shape().row_bytes, {one: one.stat().st_size for one in archive.files}
    for longest in row, row // 4, row // 16, 1000:
        path = max((one for one in sizes if sizes[one] <= longest), key=sizes.__getitem__)
        name, within = shlex.quote(str(path)), shlex.quote("/" + "/".join(path.parts[2:]))
        shell(f"cp {name} kept")
        ours, theirs = _turns(
            starts, f"hamstream repair -q {name}", f"fix -f {within}", before=path.unlink
        )
        shell(f"cmp kept {name} && rm kept")
        job = f"one file of {format_size(sizes[path])} back; a row is {format_size(row)}"
        limit = 120 * sizes[path] + _index_bytes()
        target = f"120 x and the index: {format_size(limit)}"
        yield job, _beside(ours, theirs), target, verdict(ours.read <= limit)


def _scrub(archive: Archive, starts: dict[str, Cost]) -> Iterator[Row]:
    ours, theirs = _turns(starts, "hamstream scrub -q tree --share 10%", "scrub -p 10 -o 0")
    share = ours.read / (archive.bytes + _shape().parity_bytes)
    measured = f"{share:.1%}: {_beside(ours, theirs)}"
    yield "`scrub --share 10%`", measured, "12% of data and parity", verdict(share <= 0.12)


def _ordinary_night(archive: Archive, starts: dict[str, Cost]) -> Iterator[Row]:
    nights = []
    shell(_SYNC)  # SnapRAID has given the files that it brought back other modes
    for _ in range(ROUNDS):
        (new, moved), index = archive.live_a_day(), _index_bytes()
        nights.append((new, moved, index, *_turns(starts, _SYNC, "sync", rounds=1)))
    new, moved, index, ours, theirs = sorted(nights)[ROUNDS // 2]
    job = f"an ordinary night: {format_size(new)} new or edited, {format_size(moved)} moved"
    yield job, _beside(ours, theirs), "", ""
    read, limit = max(
        ((ours.read, new + moved + index) for new, moved, index, ours, _ in nights), key=_excess
    )
    target = f"the changes and the index: {format_size(limit)}"
    yield (
        f"the worst of {ROUNDS} such nights, read",
        format_size(read),
        target,
        verdict(read <= limit),
    )
    written, limit = max(
        ((ours.written, new * 6 // 5 + (64 << 10)) for new, _, _, ours, _ in nights), key=_excess
    )
    target = f"1.2 x and 64 KiB: {format_size(limit)}"
    yield "the same, written", format_size(written), target, verdict(written <= limit)


def _year(archive: Archive) -> Iterator[Row]:
    """In this process, whose clock can be moved on so that earlier versions expire."""
    shares, done, longest, now = [], [], 0, time.time_ns
    for night in range(1, 366):
        with mock.patch("time.time_ns", lambda night=night: now() + night * _DAY):
            archive.live_a_day()
            shares.append(_cost(lambda: done.append(sets.sync("tree"))).read / archive.bytes)
        longest = max(longest, _bytes_in(Path("tree.hamset.journal")))
    mean, checkpoints = statistics.mean(shares), sum(one.is_checkpoint for one in done)
    measured = (
        f"{mean:.2%} read a night, with {checkpoints} checkpoints"
        f" and a journal of up to {format_size(longest)}"
    )
    yield "a year at 0.03% a night", measured, "2.5%", verdict(mean <= 0.025)
    # A change that is held back puts checkpoints off, which would flatter the row above.
    errors = ([file.error for file in one.files if file.error] for one in done)
    alarms = [some[0] for some in errors if some]
    measured = f"{len(alarms)}, first: {alarms[0]}" if alarms else "none"
    yield "nights of that year with a false alarm", measured, "none", verdict(not alarms)
    least = min(one.margin for one in done)
    is_said = all(one.margin >= 0.75 or "margin" in "".join(one.warnings) for one in done)
    yield "the least margin in that year", f"{least:.1%}", "75%, or it says so", verdict(is_said)


def _memory(archive: Archive, updates: int = 300, files: int = 30) -> Iterator[Row]:
    """The same files twice: with many of them in a journal, and with all of them in the base."""
    afresh = "rm -r tree.hamset* && hamstream protect -q --set tree"
    shell(afresh)
    for update in range(updates):
        os.makedirs(folder := f"tree/small/{update}")
        for number in range(files):
            Path(folder, str(number)).write_bytes(archive.chance.randbytes(100))
        sets.sync("tree")
    records = len(list(Path("tree.hamset.journal").glob("*.list")))
    long = _peaks(archive)
    shell(afresh)
    limit = 512 + (len(archive.files) + updates * files) / 1024
    figures = (" / ".join(f"{one:.0f}" for one in peaks) for peaks in (long, _peaks(archive)))
    job = f"memory of verify / repair / sync, {records} records of {files} files"
    measured = "{} MiB; with no journal {} MiB".format(*figures)
    yield job, measured, f"{limit:.0f} MiB", verdict(max(long) <= limit)


def _peaks(archive: Archive) -> list[float]:
    peaks = [watch("verify", "tree.hamset")[1]]
    shutil.rmtree("tree/d0/0")
    peaks.append(watch("repair", "tree.hamset")[1])
    archive.add(MIB, MIB)
    return [*peaks, watch("sync", "tree")[1]]


def _pieces(size: int = 32 << 30) -> Row:
    """The mean length of its reads, over a GiB. It is then stopped."""
    with open("sparse", "wb") as file:
        file.truncate(size)
    command = [HAMSTREAM, "protect", "-q", "--set", "sparse"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        marks = []
        for amount in 256 * MIB, 1280 * MIB:
            while (mark := _reads_of(process.pid))[0] < amount:
                if process.poll() is not None:
                    raise subprocess.CalledProcessError(process.returncode, command)
                time.sleep(0.05)
            marks.append(mark)
        process.terminate()
    read, calls = (last - first for first, last in zip(*marks, strict=True))
    job = f"making a base of {format_size(size)}, with no flags"
    return job, f"pieces of {format_size(read // calls)}", "4 MiB", verdict(read >= calls * 4 * MIB)


def _reads_of(pid: int) -> tuple[int, int]:
    """The bytes and the calls, of a process and its workers."""
    pids = [pid, *Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]
    counts = [_io(one) for one in pids]
    return sum(one["rchar"] for one in counts), sum(one["syscr"] for one in counts)


def _turns(
    starts: dict[str, Cost],
    ours: str,
    theirs: str,
    before: Callable[[], object] = lambda: None,
    rounds: int = ROUNDS,
) -> tuple[Cost, Cost | None]:
    """The median seconds and the most bytes, of our command and of SnapRAID's."""
    commands = {ours.split()[1]: ours, "snapraid": f"{_SNAPRAID} {theirs} 2>&1"}
    costs = {name: list[Cost]() for name in commands if name in starts}
    for _ in range(rounds):
        for name, found in costs.items():
            before()
            found.append(_cost(shell, commands[name]))
    results = {}
    for name, found in costs.items():
        taken, read, written = zip(*found, strict=True)
        results[name] = Cost(statistics.median(taken), max(read) - starts[name].read, max(written))
    return results[ours.split()[1]], results.get("snapraid")


def _cost(action: Callable[..., object], *arguments: object) -> Cost:
    """A child's bytes are added to its parent's once it has been waited for."""
    before, taken, after = _io("self"), seconds(action, *arguments), _io("self")
    return Cost(taken, after["rchar"] - before["rchar"], after["wchar"] - before["wchar"])


def _io(pid: int | str) -> dict[str, int]:
    lines = Path(f"/proc/{pid}/io").read_text().splitlines()
    return {key: int(value) for key, value in (line.split(": ") for line in lines)}


def _shape() -> SetShape:
    with SetFile("tree.hamset") as stored:
        return stored.listing.layout.shape


def _index_bytes() -> int:
    """The pages that hold the base's index, and the journal's lists of changes to it."""
    lists = sum(one.stat().st_size for one in Path().glob("tree.hamset.journal/*.list"))
    return -(-_shape().index_bytes // PAGE_PAYLOAD) * BLOCK + lists


def _bytes_in(folder: Path) -> int:
    return sum(one.stat().st_size for one in folder.rglob("*") if one.is_file())


def _excess(pair: tuple[int, int]) -> int:
    return pair[0] - pair[1]


def _beside(ours: Cost, theirs: Cost | None) -> str:
    return f"{ours}; SnapRAID {theirs}" if theirs else str(ours)
