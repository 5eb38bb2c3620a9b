"""What is synced before what, and what becomes of an output whose write, sync or close fails."""

import os
import resource
from pathlib import Path

import pytest

from support import MIB, overwrite, reports, rot, run, sample

pytestmark = pytest.mark.usefixtures("folder")


def outline(done):
    """The steps, with each temporary called `tmp` and repeats left out."""
    steps = [f"{call} {'tmp' if '.hamstream-' in path else path}" for call, path in done.steps]
    steps = [step for step in steps if step != "unlink tmp"]
    return [step for step, last in zip(steps, ["", *steps], strict=False) if step != last]


def fill(count):
    os.mkdir("d")
    for number in range(count):
        Path(f"d/{number}").write_bytes(sample(1000 + number))


def test_an_output_is_synced_and_closed_before_it_is_named(faults):
    Path("a").write_bytes(sample(9000))
    steps = outline(faults.run("protect", "a"))
    assert steps == ["write tmp", "sync tmp", "close tmp", "rename a.ham", "sync ."]


def test_a_repair_syncs_its_record_before_it_writes_and_its_file_after(faults):
    Path("a").write_bytes(sample(9000))
    run("protect", "--sidecar", "a")
    rot("a", overwrite(5, b"rot"))
    assert outline(faults.run("repair", "--cached", "a"))[:7] == [
        *("write tmp", "sync tmp", "close tmp", "rename a.hamp.undo", "sync ."),
        *("pwrite a", "sync a"),
    ]


@pytest.mark.parametrize("count", [2, 9])
def test_each_small_file_of_a_folder_is_synced_before_any_is_named(faults, count):
    fill(count)
    steps = faults.run("protect", "-r", "d").steps
    first = next(at for at, (call, _) in enumerate(steps) if call == "rename")
    written, synced = (
        {path for call, path in steps[:first] if call == c} for c in ("write", "sync")
    )
    assert len(written) == count and synced == written
    assert [step for step in steps if step[0] != "unlink"][-1] == ("sync", "d")


@pytest.mark.parametrize("call", ["write", "sync", "close"])
@pytest.mark.parametrize("count", [1, 9])
def test_an_output_that_fails_never_gets_its_name(faults, call, count):
    fill(count)
    arguments = ["-r", "d"] if count > 1 else ["d/0"]
    done = faults.run("protect", *arguments, MATCH=f"{call} ", AT=1, ACT="fail")
    assert done.returncode == 4 and b"d/0.ham: " in done.stderr
    assert len(os.listdir("d")) == 2 * count - 1 and not os.path.exists("d/0.ham")


@pytest.mark.parametrize("arguments", [["d/0"], ["-r", "d"]], ids=str)
def test_a_folder_that_cannot_be_synced_is_no_success(faults, arguments):
    fill(1)
    done = faults.run("protect", *arguments, MATCH=f"sync {os.getcwd()}/d\n", AT=1, ACT="fail")
    assert done.returncode == 4


def test_a_live_file_is_synced_at_its_end(faults):
    steps = outline(faults.run("protect", "--live", "/dev/null", "-o", "a.ham"))
    assert steps[-4:-1] == ["rename a.ham", "sync .", "sync tmp"]  # its descriptor keeps the name


def test_recover_keeps_a_sparse_file_sparse():
    with open("a", "wb") as file:
        for at in (5000, 9 * MIB - 1, 30 * MIB):
            file.seek(at)
            file.write(b"island")
        file.truncate(40 * MIB + 1)
    run("protect", "a")
    run("recover", "a.ham", "-o", "b")
    assert (Path("b").read_bytes() == Path("a").read_bytes()) is True
    assert os.stat("b").st_blocks <= os.stat("a").st_blocks + 16


def test_a_check_reads_the_medium_and_leaves_the_cache_alone():
    def blocks_read(*arguments):
        before = resource.getrusage(resource.RUSAGE_CHILDREN).ru_inblock
        run(*arguments)
        return 512 * (resource.getrusage(resource.RUSAGE_CHILDREN).ru_inblock - before)

    Path("a").write_bytes(sample(20 * MIB))
    run("protect", "--sidecar", "a")
    with open("a.hamp", "rb") as file:
        if hasattr(os, "posix_fadvise"):
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    if blocks_read("verify", "--cached", "a") < 2 * MIB:
        pytest.skip("this file system does not count its reads")
    assert blocks_read("verify", "--cached", "a") < 10 * MIB
    assert blocks_read("verify", "a") >= 20 * MIB
    assert blocks_read("verify", "--cached", "a") >= 20 * MIB
    rot("a", lambda data: None)  # so that none of its pages has been written back yet
    assert blocks_read("repair", "a") >= 20 * MIB


def test_unreadable_sectors_are_counted_and_undo_leaves_them_mended(faults):
    Path("a").write_bytes(sample(MIB))
    run("protect", "--sidecar", "a")
    rot("a", overwrite(8192, bytes(4096)))
    run("repair", "a", "--report", "r", env=faults.unreadable("a", 8192, 4096))
    assert reports("r")[0]["unreadable_bytes"] == 4096
    run("repair", "--undo", "a")
    assert (Path("a").read_bytes() == sample(MIB)) is True
