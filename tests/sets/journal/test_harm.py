"""A journal that is damaged, cut, lost, foreign or forged is named, and reverts nothing."""

import os
import shutil
from datetime import datetime
from pathlib import Path

import pytest
from set_support import (
    JOURNAL,
    a_day,
    archive,
    as_before,
    comes_back,
    days_later,
    differing,
    edit,
    flip_one,
    grow,
    reasons,
    snapshot,
)

import hamstream
from hamstream import sets
from hamstream.sets.format.index import Entry
from hamstream.sets.format.notes import Damage, Harm, read_notes
from hamstream.sets.format.record import Version, read_record

from support import MIB, flip, overwrite, refusal, rot, run, sample

pytestmark = pytest.mark.usefixtures("folder")


def three_days():
    archive()
    return [a_day(day) for day in range(3)][-1]


def part(name):
    return JOURNAL / f"0000000{name}"


def cut_in_half(path):
    os.truncate(path, path.stat().st_size // 2)


def is_named(result):
    return any("journal" in said for said in [*result.warnings, *(f.path for f in result.files)])


def test_flips_in_every_part_are_corrected_and_repaired():
    now = three_days()
    for path in JOURNAL.iterdir():
        rot(path, lambda data: flip(data, 5e-4) or flip_one(data))
    shutil.rmtree("tree/day1")
    comes_back(now)
    assert len(sets.status("tree").updates) == 3


def test_every_part_survives_a_lost_sector():
    now = three_days()
    for path in JOURNAL.iterdir():
        rot(path, overwrite(0, bytes(4096)))
    shutil.rmtree("tree/day1")
    comes_back(now)


HARMS = {
    "first list": lambda: part("1.list").unlink(),
    "middle list": lambda: rot(part("2.list"), overwrite(0, bytes(30_000))),
    "last list": lambda: part("3.list").unlink(),
    "last list and notes": lambda: [part("3.list").unlink(), (JOURNAL / "notes").unlink()],
    "cut list": lambda: cut_in_half(part("3.list")),
    "list of another number": lambda: shutil.copy(part("1.list"), part("2.list")),
    "copies": lambda: part("2.data").unlink(),
    "cut copies": lambda: cut_in_half(part("2.data")),
    "other copies": lambda: shutil.copy(part("1.data"), part("2.data")),
    "a pipe": lambda: [part("2.list").unlink(), os.mkfifo(part("2.list"))],
    "all": lambda: shutil.rmtree(JOURNAL),
}


@pytest.mark.parametrize("mend", [sets.repair, sets.sync])
@pytest.mark.parametrize("harm", HARMS)
def test_a_loss_is_named_and_reverts_nothing_and_a_sync_makes_it_good(harm, mend):
    now = three_days()
    if harm in ("all", "last list and notes") and not os.listxattr("tree.hamset"):
        pytest.skip("needs extended attributes")
    HARMS[harm]()
    assert is_named(sets.verify("tree")) and is_named(sets.scrub("tree", share=1))
    assert is_named(mend("tree")) and not differing(snapshot(), now)
    assert sets.sync("tree").status == "clean" and not is_named(sets.verify("tree"))
    for day in range(3):
        shutil.rmtree(f"tree/day{day}")
    comes_back(now)


def test_without_extended_attributes_the_notes_show_a_lost_last_record(monkeypatch):
    monkeypatch.delattr("os.setxattr", raising=False)
    three_days()
    part("3.list").unlink()
    assert is_named(sets.verify("tree"))


def test_a_file_that_goes_after_the_journal_is_still_rebuilt():
    now = three_days()
    shutil.rmtree(JOURNAL)
    os.unlink("tree/big1")
    os.utime("tree", (2e9, 2e9))
    sets.repair("tree")
    assert snapshot()["big1"] == now["big1"]


def test_a_lost_update_does_not_make_a_new_file_with_an_old_time_into_rot():
    size, stamp = len(archive()["big1"][0]), os.stat("tree/big1").st_mtime_ns
    os.unlink("tree/big1")
    sets.sync("tree")
    edit("tree/big1", other := sample(size, "other"))
    os.utime("tree/big1", ns=(stamp, stamp))
    sets.sync("tree")
    for name in "1.list", "2.list":
        part(name).unlink()
    assert reasons(sets.repair("tree")) == {"big1": "edited"}
    assert Path("tree/big1").read_bytes() == other


def test_a_state_that_a_lost_record_makes_unsure_is_not_given_as_right():
    now = three_days()
    part("2.list").unlink()
    as_before(3, status="error")
    sets.sync("tree")
    assert not sets.status("tree").updates and part("2.data.lost").exists()
    a_day(3)
    assert len(sets.status("tree").updates) == 1 and not differing(as_before("last"), now)
    with days_later(31):
        sets.sync("tree")
    assert not part("2.data.lost").exists()


def test_a_loss_from_before_the_checkpoint_costs_only_older_updates():
    three_days()
    now = a_day(3, full=True)
    part("2.list").unlink()
    assert sets.repair("tree").status == "corrected" and not differing(snapshot(), now)
    assert [update["number"] for update in sets.status("tree").updates] == [3, 4]


def test_a_copy_that_is_lost_gives_no_wrong_bytes():
    three_days()
    rot(part("1.data"), overwrite(0, bytes(30_000)))
    os.unlink("tree/day0/0.jpg")
    assert sets.verify("tree").status == sets.scrub("tree", share=1).status == "uncorrectable"
    assert sets.status("tree").damaged == ["tree.hamset.journal", "tree/day0/0.jpg"]
    done = sets.repair("tree")
    assert not os.path.exists("tree/day0/0.jpg") and "for good" in done.warnings[0]
    assert part("1.data.lost").exists()


@pytest.mark.parametrize("stale", ["base", "journal", "foreign journal"])
def test_a_journal_that_does_not_fit_its_base(stale):
    if stale == "foreign journal":
        grow({"x": MIB}, "other")
        sets.protect("other")
        grow({"big1": 9000, "y": 10}, "other")
        sets.sync("other", keep=1)
        shutil.copytree("other.hamset.journal", "saved")
    archive()
    a_day(0)
    if stale != "foreign journal":
        shutil.copy("tree.hamset", "saved") if stale == "base" else shutil.copytree(
            JOURNAL, "saved"
        )
    a_day(1, full=True)
    now = a_day(2)
    if stale != "base":
        shutil.rmtree(JOURNAL)
    os.replace("saved", "tree.hamset" if stale == "base" else JOURNAL)
    assert is_named(sets.verify("tree"))
    rot("tree/big1", flip_one)
    sets.repair("tree")
    assert not differing(snapshot(), now)
    assert sets.sync("tree").status == "clean" and not is_named(sets.verify("tree"))
    assert sets.status("tree").keep_seconds == 30 * 86_400
    for day in range(3):
        shutil.rmtree(f"tree/day{day}")
    comes_back(now)


def test_a_base_that_was_made_without_the_journal_loses_nothing_of_it():
    photo = three_days()["day2/0.jpg"]
    os.unlink("tree/day2/0.jpg")
    os.unlink("tree.hamset")
    os.rename(JOURNAL, "aside")
    sets.protect("tree")  # as a release does that knows no journal
    os.rename("aside", JOURNAL)
    now = snapshot()
    assert sets.repair("tree").status == "clean" and not differing(snapshot(), now)
    assert "run sync" in refusal("repair", "tree/day2/0.jpg", expect=4)
    with days_later(100):
        assert "before update 4" in sets.sync("tree").warnings[0]
        a_day(3, full=True)
        assert as_before(4, status="error")["day2/0.jpg"] == photo
        assert not differing(as_before("last"), now)


def forge(number, change):
    path = part(f"{number}.list")
    path.write_bytes(hamstream.protect(change(hamstream.recover(path.read_bytes()))))


def test_a_forged_record_cannot_lead_a_repair_through_a_link():
    archive()
    a_day(0)
    os.mkdir("outside")

    def with_a_link(stored):
        record, link = read_record(stored), Entry("d3", 0o120777, 0, 0, 0, 0, "../outside")
        return record._replace(after=record.after | {"d3": Version(link)}).pack()

    forge(1, with_a_link)
    shutil.rmtree("tree/d3")
    run("repair", "tree")
    assert not os.listdir("outside")


def test_a_newer_journal_is_refused_and_left_as_it_is():
    three_days()
    forge(3, lambda stored: stored[:9] + b"\2" + stored[10:])
    stored = snapshot(JOURNAL)
    for command in "sync", "repair", "scrub":
        assert "journal format 2" in refusal(command, "tree", expect=4)
    assert snapshot(JOURNAL) == stored


def test_a_link_in_the_place_of_the_notes_is_not_written_through():
    three_days()
    (JOURNAL / "notes").unlink()
    (JOURNAL / "notes").symlink_to("/dev/null")
    a_day(3)
    assert not (JOURNAL / "notes").is_symlink()


def test_a_damaged_base_is_remade_with_its_known_holes():
    now, base = three_days(), Path("tree.hamset").read_bytes()
    rot("tree.hamset", overwrite(50_000, bytes(9000)))
    comes_back(now)
    assert Path("tree.hamset").read_bytes() == base


def test_a_scrub_finds_rot_in_a_file_whose_copy_is_lost():
    three_days()
    part("1.data").unlink()
    rot("tree/day0/0.jpg", flip_one)
    assert "such as tree/day0/0.jpg" in sets.sync("tree").warnings[0]
    assert sets.scrub("tree").status == "uncorrectable"
    assert sets.status("tree").damaged == ["tree/day0/0.jpg"]


def test_junk_stops_no_night_and_no_repair():
    before = archive()
    JOURNAL.touch()
    os.unlink("tree/big1")
    comes_back(before)
    JOURNAL.unlink()
    a_day(0)
    (JOURNAL / "99999999.list").touch()
    a_day(1)
    assert sets.verify("tree").status == "clean"


def test_a_journal_that_an_older_release_took_for_data_is_not_missed():
    archive(output="tree/own.hamset")
    grow({"new": 10})
    sets.sync("tree/own.hamset")
    sets.protect("tree", "tree/other.hamset", exclude="own.hamset")
    os.replace("tree/other.hamset", "tree/own.hamset")
    assert sets.verify("tree/own.hamset").status == sets.scrub("tree/own.hamset").status == "clean"


def forge_fields(name, read, **fields):
    path = JOURNAL / name
    stored = read(hamstream.recover(path.read_bytes()))._replace(**fields).pack()
    path.write_bytes(hamstream.protect(stored))


@pytest.mark.parametrize("name", ["/x", "//", "/²", "/01"])
def test_a_note_on_no_part_of_the_set_makes_the_notes_damaged(name):
    three_days()
    forge_fields("notes", read_notes, damage={name: Damage(Harm.FOUND)})
    assert [sets.repair("tree").status, sets.verify("tree").status] == ["corrected", "clean"]


@pytest.mark.parametrize("job", [sets.verify, sets.repair, sets.scrub, sets.sync])
def test_a_record_cannot_claim_work_without_end(job):
    three_days()
    record = read_record(hamstream.recover(part("3.list").read_bytes()))
    head, copies = record.head._replace(stored_bytes=1 << 48), [*record.copies, (1 << 47, 1)]
    forge_fields("00000003.list", read_record, head=head, copies=copies)
    assert is_named(job("tree"))
    huge = Version(Entry("huge", 0o100644, 0, 0, 1 << 47, 0), 1)
    forge_fields("00000003.list", read_record, after=record.after | {"huge": huge})
    with pytest.raises(hamstream.FormatError, match="over 1 TiB"):
        job("tree")


def test_a_file_that_a_lost_update_may_have_removed_is_not_put_back_in_silence():
    three_days()
    part("3.list").unlink()
    os.utime("tree/d1", (2e9, 2e9))
    assert sets.repair("tree").warnings[0].startswith("tree/d1/f11: is put back")


def test_a_moved_file_whose_copy_is_lost_is_copied_again():
    three_days()
    part("1.data").unlink()
    os.rename("tree/day0/0.jpg", "tree/moved")
    now = snapshot()
    sets.sync("tree")
    os.unlink("tree/moved")
    comes_back(now)


def test_keep_outlives_the_record_that_set_it():
    three_days()
    sets.sync("tree", keep=90 * 86_400)
    part("4.list").unlink()
    sets.sync("tree")
    assert sets.status("tree").keep_seconds == 90 * 86_400


def refusal_of(command):
    return run(command, "tree", expect=4).stderr.decode()


@pytest.mark.parametrize("command", ["sync", "scrub", "repair"])
def test_a_link_in_the_place_of_the_journal_leads_no_write_elsewhere(command):
    archive()
    theirs = grow({"notes": 100, "20240131.data": 100}, "home")
    JOURNAL.symlink_to("home")
    assert "is a link" in refusal_of(command) and snapshot("home") == theirs


@pytest.mark.parametrize("target", ["elsewhere", "nowhere"])
def test_a_linked_journal_stops_no_repair(target):
    now = three_days()
    JOURNAL.rename("elsewhere")
    JOURNAL.symlink_to(target)
    rot("tree/big1", flip_one)
    sets.repair("tree/big1")
    assert not differing(snapshot(), now)


def test_a_record_for_another_base_is_not_applied():
    now = three_days()
    record = read_record(hamstream.recover(part("2.list").read_bytes()))
    after = record.after | {"stranger": Version(Entry("stranger", 0o100644, 0, 0, 0, 0))}
    head = record.head._replace(base=b"another identity")
    forge_fields("00000002.list", read_record, head=head, after=after)
    assert is_named(sets.repair("tree")) and not differing(snapshot(), now)


def test_no_record_is_written_that_could_not_be_read():
    three_days()
    head = read_record(hamstream.recover(part("3.list").read_bytes())).head
    forge_fields("00000003.list", read_record, head=head._replace(time=2**63 - 1))
    grow({"new": 10})
    assert "can hold no more" in refusal_of("sync")


def test_nothing_is_known_of_the_time_before_a_base_that_was_made_without_the_journal():
    three_days()
    between = datetime.now()
    os.rename(JOURNAL, "aside")
    os.unlink("tree.hamset")
    grow({"later": 10})
    sets.protect("tree")
    os.rename("aside", JOURNAL)
    with pytest.raises(hamstream.RefusedError):
        sets.repair("tree", "then", before=between)


def test_a_file_that_an_update_recorded_is_exact_whatever_else_is_lost():
    before = archive()
    for day in range(3):
        a_day(day)
    part("2.list").unlink()
    sets.sync("tree")
    assert sets.repair("tree/d0/f0", "then", before=1).status == "clean"
    assert Path("then").read_bytes() == before["d0/f0"][0]


def test_a_foreign_journal_does_not_shorten_the_time_to_keep():
    grow({"x": MIB}, "other")
    sets.protect("other")
    sets.sync("other", keep=1)
    archive()
    os.rename("other.hamset.journal", JOURNAL)
    sets.sync("tree")
    assert sets.status("tree").keep_seconds == 30 * 86_400
