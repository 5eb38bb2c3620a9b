"""The file commands, beside par2cmdline-turbo, zfec, libfec and plain copying."""

import shlex
import shutil
import subprocess
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

from benchmarks.timing import Job, Row, faster, race, shell, skipped, verdict, write_random

_PROTECT = Job("hamstream protect -q data", "rm -f data.ham && cat data")
_RECOVER = Job("hamstream recover -q data.ham -o /dev/null", "cat data.ham")
_NOISY = Job("hamstream recover -q noisy.ham -o /dev/null", "cat noisy.ham")


def run(size: int) -> Iterator[Row]:
    write_random("data", size)
    shell(
        "hamstream protect -q data && hamstream damage -q data.ham -o noisy.ham --ber 1e-3 --seed 1"
    )
    yield from _par2(size)
    yield from _zfec()
    yield from _libfec()
    clean, noisy = race(_RECOVER, _NOISY)
    slower = f"{noisy:.2f} s, {noisy / clean:.1f} x the time of a clean one ({clean:.2f} s)"
    yield "`recover` at BER 1e-3", slower, "at most 5 x", verdict(noisy <= 5 * clean)
    yield from _limits()
    (helped,) = race(Job("hamstream --help"))
    yield "`--help`", f"{helped:.2f} s", "0.3 s", verdict(helped <= 0.3)


def _par2(size: int) -> Iterator[Row]:
    if not (par2 := par2_program()):
        yield skipped("`protect`, `recover`, `verify`, `repair`", "par2cmdline-turbo")
        return
    create = Job(f"{par2} create -qq -r14 data.par2 data", "rm -f data*.par2 && cat data")
    sidecar = Job("hamstream protect -q --sidecar data", "rm -f data.hamp && cat data")
    theirs, whole, beside = race(create, _PROTECT, sidecar)
    yield faster("`protect`", whole, "par2 create", theirs, 1.5)
    yield faster("`protect --sidecar`", beside, "par2 create", theirs, 4)

    theirs, recovered, paired, alone = race(
        Job(f"{par2} verify -qq data.par2", "cat data data*.par2"),
        _RECOVER,
        Job("hamstream verify -q data", "cat data data.hamp"),
        Job("hamstream verify -q data.ham", "cat data.ham"),
    )
    yield faster("`recover`, clean", recovered, "par2 verify", theirs, 1.5)
    yield faster("`verify`, with a sidecar", paired, "par2 verify", theirs, 3)
    yield faster("`verify`, a `.ham`", alone, "par2 verify", theirs, 3)

    rot = (
        "rm -f data.1 && cat data data*.par2 data.hamp && dd if=/dev/zero of=data bs=1024"
        f" seek={size >> 11} count=400 conv=notrunc 2>&1 && touch -r data.hamp data"
    )
    theirs, ours = race(
        Job(f"{par2} repair -qq data.par2", rot), Job("hamstream repair -q data", rot)
    )
    shell("hamstream recover -q data.ham -o - | cmp - data")
    yield faster("`repair` of a 400 KiB run", ours, "par2 repair", theirs, 3)


def par2_program() -> str | None:
    """The program itself, where a Python wrapper would add its own start-up to par2's time."""
    package = find_spec("par2")
    if (
        package
        and package.origin
        and (own := Path(package.origin).with_name("binaries") / "par2").exists()
    ):
        return shlex.quote(str(own))
    found = shutil.which("par2")
    is_turbo = found and b"turbo" in subprocess.run([found, "-V"], capture_output=True).stdout
    return shlex.quote(found) if found and is_turbo else None


def _zfec() -> Iterator[Row]:
    if not find_spec("zfec"):
        yield skipped("`protect`", "zfec")
        return
    theirs, ours = race(Job("zfec -q -k 14 -m 16 data", "rm -f *.fec && cat data"), _PROTECT)
    shell("rm -f *.fec")
    yield faster("`protect`", ours, "zfec 14 of 16", theirs, 2)


def _libfec() -> Iterator[Row]:
    try:
        source = shlex.quote(str(Path(__file__).with_name("rs255.c")))
        shell(f"cc -O2 -o rs255 {source} -lfec 2>&1")
    except subprocess.CalledProcessError:
        yield skipped("`recover` at BER 1e-3", "libfec-dev")
        return
    shell("./rs255 encode < data | hamstream damage -q --ber 1e-3 --seed 1 -o noisy.rs")
    theirs, ours = race(Job("./rs255 decode < noisy.rs", "cat noisy.rs", rounds=1), _NOISY)
    yield faster("`recover` at BER 1e-3", ours, "libfec's RS(255,223)", theirs, 15)


def _limits() -> Iterator[Row]:
    """How far each command is from only moving its bytes to the same place."""
    copy = Job("cat data.ham > copy && sync copy", "rm -f copy && cat data.ham")
    sidecar = Job("hamstream protect -q --sidecar data", "rm -f data.hamp && cat data")
    pairs = {
        "`protect`": (_PROTECT, copy),
        "`protect --sidecar`": (
            sidecar,
            Job("cat data && cat data.hamp > copy && sync copy", "rm -f copy && cat data.hamp"),
        ),
        "`recover` to a file": (
            Job("hamstream recover -q data.ham -o copy", copy.before),
            Job("cat data > copy && sync copy", "rm -f copy && cat data"),
        ),
        "`recover` to `/dev/null`": (_RECOVER, Job("cat data.ham", "cat data.ham")),
        "`verify`": (Job("hamstream verify -q data", "cat data"), Job("cat data data.hamp")),
    }
    for job, rivals in pairs.items():
        ours, limit = race(*rivals)
        yield job, f"{ours:.2f} s, {ours / limit:.1f} x the time of `cat` ({limit:.2f} s)", "", ""
