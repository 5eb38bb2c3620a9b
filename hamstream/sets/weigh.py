"""Tells an edit from rot for the files of an examination, by their times or by their bytes."""

from itertools import islice
from os.path import basename

from hamstream.disk.census import folders_above
from hamstream.disk.finding import Differences, State, comparable, holds_a_blank_sector, may_be_cut
from hamstream.sets.examination import Examination, in_pieces, wrong_pieces
from hamstream.sets.finding import EntryFinding, HoleComparison, IntactTimes
from hamstream.sets.format.blocks import BLOCK


def weigh_by_times(found: Examination, differing: list[EntryFinding], times: IntactTimes) -> bool:
    """Tell edits from rot by sizes and times. Returns False if the look of any damage matters."""
    verdicts = []
    for finding in differing:
        verdict = times.judge(finding, rotten_look=True)
        is_sure = verdict == times.judge(finding, rotten_look=False)
        may_hide_rot = verdict.state == State.EDITED and _may_hide_damage(found, finding)
        if finding.renamed_from or may_hide_rot or not is_sure:
            return False
        verdicts.append(verdict)
    for finding, verdict in zip(differing, verdicts, strict=True):
        finding.adopt(verdict)
        size = found.tree.entries[finding.name].size
        differences = Differences(size)
        if size and finding.check and finding.check.bad:
            differences.note_a_change()
        finding.weigh_edit(finding.entry.size, differences)
    return True


def _may_hide_damage(found: Examination, finding: EntryFinding) -> bool:
    """Whether an edited file is so like the old one that it is worth working that out."""
    size, old_size = found.tree.entries[finding.name].size, finding.entry.size
    if not (size and finding.check and (bad := finding.check.bad)):
        return False
    if size == old_size or (size > old_size and bad.count() <= (len(bad) + 1) // 2):
        return True
    if may_be_cut(size, old_size) and bad.find(1) == size // BLOCK:
        return True
    pieces = (
        found.tree.read(finding.name, *one)[0] for one in wrong_pieces(old_size, finding.check)
    )
    return any(map(holds_a_blank_sector, pieces))


def weigh(
    found: Examination, finding: EntryFinding, times: IntactTimes, *, is_glance: bool = False
) -> None:
    """Tell an edit from rot by the look of the damage, and test any guess at a rename.

    At a glance most damage cannot be seen, so a little of it is given the look of rot.
    """
    entry, there = finding.entry, found.tree.entries[finding.name]
    compared, end = HoleComparison(Differences(there.size)), comparable(there.size, entry.size)
    for offset, length in in_pieces(finding.holes):
        is_settled = finding.is_lost and compared.differences.rule_out_rot
        held = b"" if is_settled else found.tree.read(finding.name, offset, length)[0]
        if finding.is_lost or finding.member is None:
            compared.note_beyond_repair(held[: max(end - offset, 0)], length)
        else:
            compared.compare(held, found.contents.read(finding.member, offset, length))
    finding.flipped_bits, finding.rebuilt_bytes = compared.flipped_bits, compared.lost_bytes
    finding.looks_rotten = compared.differences.look_like_rot
    is_alike = compared.leave_a_likeness(entry.size, there.size)
    is_unseen = is_glance and finding.is_lost and is_alike and entry.size == there.size
    finding.adopt(times.judge(finding, rotten_look=finding.looks_rotten or is_unseen))
    if compared.differences.are_none and finding.shifted_bytes:  # all is there, but not in place
        compared.differences.note_a_change()
    finding.weigh_edit(entry.size, compared.differences)
    finding.is_unrelated = not (is_alike or finding.looks_rotten)
    if not finding.renamed_from:
        return
    may_be_rot = finding.state != State.EDITED
    is_proof = compared.spare_a_block(entry.size) or not times.is_stock_time(entry.mtime)
    if may_be_rot and is_proof and is_alike:
        return
    is_akin = entry.size == there.size or basename(entry.name) == basename(there.name)
    is_chance = is_glance and not is_proof and not finding.looks_rotten  # and it can be taken back
    if may_be_rot and not is_chance and (is_akin or compared.spare_a_block(entry.size)):
        finding.suspect = there.name
    may_be_harmed = finding.looks_rotten or compared.differences.hide_wiped_sectors
    found.matching.unpair(finding)
    if finding.state == State.MISSING:
        finding.doubt = "it may have moved and rotted" if may_be_harmed and finding.doubt else ""
    else:
        finding.doubt = "another file may have taken its name"


def doubt_without_journal(found: Examination) -> None:
    """A part of the journal that is lost may have held the very change that looks like damage."""
    until, there = found.stored.journal.head.unsure_until, found.tree.entries
    if not until:
        return
    for finding in found.harmed:
        if finding.state == State.MISSING:
            above = (there[name] for name in folders_above(finding.name) if name in there)
            finding.may_be_removed = any(one.mtime <= until for one in islice(above, 1))
        elif finding.state == State.ROTTEN and finding.is_unrelated:
            finding.state, finding.why = State.UNCLEAR, "a lost update may have replaced it"
