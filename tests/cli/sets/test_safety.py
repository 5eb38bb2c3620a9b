"""Hostile sets, planted links, bad sectors and other writers cost the user nothing."""

import os
import shutil
import stat
import zlib
from pathlib import Path

import pytest
from set_support import (
    differing,
    edit,
    flip_one,
    grow,
    lines_by_name,
    protected,
    snapshot,
)

from hamstream.disk.names import scratch_beside
from hamstream.sets.format.blocks import checksums_of, hash_blocks
from hamstream.sets.format.catalog import Catalog, catalog_pages, seal

from support import KIB, refusal, rot, run, sample

pytestmark = pytest.mark.usefixtures("folder")
SMALL = {"d/a": 9000, "d/b": 9000, "c": 200 * KIB}


def forge(change):
    """Let `change` alter the catalog of the set, and make all its pages valid again."""
    stored = bytearray(Path("tree.hamset").read_bytes())
    old = Catalog(lambda at, length: bytes(stored[at : at + length]), len(stored))
    catalog = bytearray(old.read(0, old.shape.catalog_bytes))
    change(catalog, old.layout)
    for page in catalog_pages(old.shape, lambda at, length: bytes(catalog[at : at + length])):
        at = old.shape.page_offset(page.number)
        stored[at : at + 4096] = page.pack()
    Path("tree.hamset").write_bytes(stored)


@pytest.mark.parametrize("name", [b"../x", b"/x", b"d/../../x", b"link/x"])
def test_a_name_that_leads_out_of_the_root_is_refused(name):
    grow(SMALL | {(victim := sample(40).hex()): 10})
    os.symlink("..", "tree/link")
    run("protect", "--set", "tree")

    def rename(catalog, layout):
        size = layout.shape.index_bytes
        plain = zlib.decompress(catalog[:size]).replace(victim.encode(), name)
        catalog[:size] = zlib.compress(plain).ljust(size, b"\0")

    forge(rename)
    before = snapshot(".")
    assert "within the root" in refusal("repair", "tree.hamset", "--force", expect=4)
    assert not differing(snapshot("."), before)


@pytest.mark.parametrize("field", [slice(16, 24), slice(24, 32), slice(32, 40)])
def test_no_field_can_ask_for_much(field):
    protected(SMALL)
    page = bytearray(Path("tree.hamset").read_bytes()[:3576])
    page[field] = (1 << 40).to_bytes(8)
    Path("tree.hamset").write_bytes(seal(page))
    assert (
        run("verify", "tree.hamset", expect=4 if field.start == 16 else 1).stderr.count(b"\n") == 1
    )


def test_a_newer_set_is_never_replaced():
    protected(SMALL)
    page = bytearray(Path("tree.hamset").read_bytes()[:3576])
    page[9] = 2
    Path("tree.hamset").write_bytes(seal(page))
    for command in ("verify",), ("protect", "--set", "--force"):
        assert "format 2" in refusal(*command, "tree", expect=4)


def test_another_file_is_replaced_only_with_force_and_the_input_never():
    grow(SMALL)
    Path("notes").write_bytes(b"mine")
    assert "--force" in refusal("protect", "--set", "tree", "-o", "notes", expect=4)
    refusal("protect", "--set", "notes", "-o", "notes", "--force", expect=4)
    refusal("protect", "--set", "tree", "-o", "tree/c", "--force", expect=4)
    assert Path("notes").read_bytes() == b"mine"
    run("protect", "--set", "tree", "-o", "notes", "--force")
    assert "input" in refusal("protect", "--set", "notes", "-o", "notes", "--force", expect=4)


def test_the_digest_decides_even_if_every_checksum_holds():
    protected(SMALL)
    damaged = rot("tree/c", flip_one)

    def agree(catalog, layout):
        checksums = checksums_of(hash_blocks(damaged, 0))
        catalog[layout.checksum_offset(0) : layout.checksum_offset(0) + len(checksums)] = checksums

    forge(agree)
    run("verify", "tree", expect=1)
    run("repair", "tree", "-o", "copy", expect=1)
    assert not os.path.exists("copy/c")


@pytest.mark.parametrize("planted", ["d", "d/a"])
def test_a_planted_link_is_never_written_through(planted):
    before = protected(SMALL)
    os.rename("tree/d", "outside")
    rot("outside/a", flip_one)
    os.unlink("outside/b")
    os.makedirs(os.path.dirname(f"tree/{planted}"), exist_ok=True)
    os.symlink(os.path.abspath("outside" + planted[1:]), f"tree/{planted}")
    outside = snapshot("outside")
    said = run("repair", "tree", expect=4).stderr
    assert (b"no longer a folder" in said) == (planted == "d")
    run("repair", "tree", "-o", "copy", expect=4)
    assert os.path.islink(f"copy/{planted}")
    run("repair", "tree", "-o", "forced", "--force")
    run("repair", "tree", "--force")
    assert not differing(snapshot(), before) and not differing(snapshot("forced"), before)
    run("repair", "tree", "--undo")
    assert os.path.islink(f"tree/{planted}") and not differing(snapshot("outside"), outside)


def test_a_link_that_cannot_be_removed_is_not_written_through(faults):
    protected(SMALL)
    shutil.rmtree("tree/d")
    os.mkdir("outside")
    os.symlink("../outside", "tree/d")
    match = f"unlink {os.getcwd()}/tree/d\n"
    assert faults.run("repair", "tree", "--force", MATCH=match, AT=1, ACT="fail").returncode == 4
    assert not os.listdir("outside")


def test_a_link_planted_after_the_walk_is_not_written_through(faults):
    protected(SMALL)
    os.unlink("tree/d/a")
    swap = "mv tree/d outside && ln -s ../outside tree/d"
    done = faults.meddle("repair", "tree", before=("read", "tree/c"), do=swap, at=2)
    assert done.returncode == 4 and os.listdir("outside") == ["b"]


@pytest.mark.parametrize("planted", ["d", "d/a"])
def test_undo_follows_no_link(planted):
    protected(SMALL)
    rot("tree/d/a", flip_one)
    run("repair", "tree")
    os.mkdir("outside")
    os.rename(f"tree/{planted}", "outside/it")
    os.symlink(os.path.abspath("outside/it"), f"tree/{planted}")
    outside = snapshot("outside")
    run("repair", "tree", "--undo", expect=4)
    assert not differing(snapshot("outside"), outside)


@pytest.mark.skipif(os.geteuid() != 0, reason="needs to give a file away")
def test_a_set_of_another_user_makes_no_setuid_file():
    grow(SMALL)
    os.chmod("tree/d/a", 0o6755)
    run("protect", "--set", "tree")
    os.chown("tree.hamset", 1234, 1234)
    os.unlink("tree/d/a")
    run("repair", "tree")
    assert stat.S_IMODE(os.stat("tree/d/a").st_mode) == 0o755


def test_the_set_is_as_private_as_its_most_private_file():
    grow(SMALL)
    os.chmod("tree/d/a", 0o600)
    run("protect", "--set", "tree")
    assert not os.stat("tree.hamset").st_mode & 0o077


@pytest.mark.parametrize("name", ["tree/c", "tree.hamset"])
def test_an_unreadable_sector_is_a_hole(faults, name):
    before = protected(SMALL)
    bad = faults.unreadable(name, 8192, 1024)
    run("verify", "tree", "--report", "report", env=bad, expect=3)
    assert '"unreadable_bytes": 1024' in Path("report").read_text()
    run("repair", "tree", "-o", "copy", env=bad)
    assert not differing(snapshot("copy"), before)


def test_no_set_is_made_over_an_unreadable_sector(faults):
    grow(SMALL)
    refusal("protect", "--set", "tree", env=faults.unreadable("tree/c", 8192, 512), expect=4)
    assert os.listdir() == ["tree"]


def test_a_file_that_changes_while_it_is_read_gets_no_parity(faults):
    grow(SMALL)
    scribble = "printf x | dd of=tree/c conv=notrunc 2>/dev/null"
    done = faults.meddle("protect", "--set", "tree", before=("read", "tree/d/b"), do=scribble)
    assert done.returncode == 4
    assert b"tree/c: it is being written" in done.stderr
    assert lines_by_name("verify", "tree")["c"]["status"] == "unprotected"


def test_a_file_that_is_edited_during_a_repair_is_left_to_its_writer(faults):
    protected(SMALL)
    rot("tree/c", flip_one)
    os.unlink("tree/d/a")
    write = "echo mine > tree/c && echo mine > tree/d/a"
    done = faults.meddle("repair", "tree", before=("rename", "tree.hamset.undo"), do=write)
    assert done.returncode == 4
    assert Path("tree/c").read_bytes() == Path("tree/d/a").read_bytes() == b"mine\n"


def test_a_set_with_its_index_lost_changes_nothing():
    before = protected(SMALL)
    rot("tree.hamset", lambda data: data.__setitem__(slice(None), bytes(len(data))))
    refusal("repair", "tree", expect=4)
    assert not differing(snapshot(), before)


def test_a_log_that_grows_meanwhile_does_not_stop_a_repair(faults):
    before = protected(SMALL)
    os.unlink("tree/d/a")
    done = faults.meddle("repair", "tree", before=("read", "tree/d/b"), do="echo more >> tree/c")
    assert done.returncode == 0 and differing(snapshot(), before) == ["c"]


@pytest.mark.parametrize("name", ["c", "d/b"], ids=["as it is checked", "afterwards"])
def test_a_file_that_is_rewritten_meanwhile_is_not_called_lost(faults, name):
    protected(SMALL)
    os.unlink("tree/d/a")
    wipe = "dd if=/dev/zero of=tree/c bs=1k count=199 conv=notrunc 2>/dev/null"
    done = faults.meddle("repair", "tree", before=("read", f"tree/{name}"), do=wipe)
    assert b"tree/c: damaged" not in done.stderr and b"it changed while" in b" ".join(
        done.stderr.split()
    )


def test_of_two_updates_at_once_the_later_gives_way(faults):
    protected(SMALL)
    edit("tree/new")
    other = "echo newer > other && mv other tree.hamset"
    done = faults.meddle("protect", "--set", "tree", before=("read", "tree/new"), do=other)
    assert done.returncode == 4 and Path("tree.hamset").read_bytes() == b"newer\n"


def test_files_that_were_linked_since_are_not_both_called_repaired():
    protected(SMALL)
    edit("tree/d/a")
    os.unlink("tree/d/b")
    os.link("tree/d/a", "tree/d/b")
    assert b"hard link" in run("repair", "tree", "--force", expect=4).stderr


def test_the_mtime_comes_back_after_a_kill_that_followed_the_last_write(faults):
    before = protected(SMALL)
    damaged = rot("tree/c", flip_one)
    faults.run("repair", "tree", MATCH=f"pwrite {os.getcwd()}/tree/c", AT=1, ACT="kill")
    with open("tree/c", "r+b") as file:
        assert file.read() == damaged
        os.pwrite(file.fileno(), before["c"][0], 0)
    (note,) = Path("tree").glob(".hamstream-*")
    os.utime(note, ns=(0, os.stat("tree/c").st_mtime_ns), follow_symlinks=False)
    run("repair", "tree")
    assert not differing(snapshot(), before)


def test_one_unreadable_newcomer_does_not_stop_a_rescue(faults):
    before = protected(SMALL)
    edit("tree/new", sample(9000))
    os.unlink("tree/d/a")
    os.makedirs("copy/lost+found")
    run("repair", "tree", "-o", "copy", env=faults.unreadable("tree/new", 0, 512), expect=4)
    assert differing(snapshot("copy"), before) == ["lost+found"]


def test_a_read_only_folder_is_so_again_after_a_kill(faults):
    protected(SMALL)
    os.chmod("tree/d", 0o555)
    run("protect", "--set", "tree", "--overhead", 20)
    rot("tree/d/a", flip_one)
    faults.run("repair", "tree", AT=1, ACT="kill")
    run("repair", "tree")
    assert stat.S_IMODE(os.stat("tree/d").st_mode) == 0o555


def test_the_temporary_of_a_running_process_is_left_alone():
    protected(SMALL)
    Path(running := scratch_beside("tree/c")).touch()
    run("repair", "tree")
    assert os.path.exists(running)


def test_a_name_that_a_set_lists_is_never_left_out_by_its_own_patterns():
    before = protected(SMALL, "--exclude", "x/")

    def exclude_d(catalog, layout):  # as if its maker had read the pattern otherwise
        size = layout.shape.index_bytes
        plain = zlib.decompress(catalog[:size]).replace(b"\0x/\0", b"\0d/\0")
        catalog[:size] = zlib.compress(plain, 9).ljust(size, b"\0")

    forge(exclude_d)
    run("verify", "tree")
    edit("tree/new")
    assert not run("protect", "--set", "-q", "--update", "tree", "--exclude", "d/").stderr
    os.unlink("tree/d/a")
    run("repair", "tree")
    assert differing(snapshot(), before) == ["new"]
