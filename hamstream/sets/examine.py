"""Checks a folder against its set, and works out what is damaged. Nothing is changed."""

import errno
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from itertools import chain
from os.path import basename
from typing import Self

from hamstream.codec import Buffer
from hamstream.disk.finding import Change
from hamstream.disk.source import CHUNK, changed_error
from hamstream.disk.walk import Exclusions
from hamstream.report import Range
from hamstream.sets.budget import Advance, Budget
from hamstream.sets.checksums import Check, FileToCheck, check_files
from hamstream.sets.contents import Contents
from hamstream.sets.finding import Finding, HoleComparison, IntactTimes, State
from hamstream.sets.format.blocks import BLOCK, add_digests, hash_blocks, runs
from hamstream.sets.match import Matching
from hamstream.sets.setfile import SetFile
from hamstream.sets.solve import Assessment, Solver
from hamstream.sets.tree import Tree

_PARITY = "/"  # in the place of a name, as no file has this one
_STATES = {Change.ROT: State.ROTTEN, Change.EDIT: State.EDITED, Change.UNCLEAR: State.UNCLEAR}


class Examination(ExitStack):
    """Reads everything when made. One of `assess`, `rebuild` and `weigh` then finishes it."""

    def __init__(
        self,
        stored: SetFile,
        tree: Tree,
        budget: Budget,
        ignored: Exclusions,
        folders: Sequence[str],
    ) -> None:
        """What is `ignored` gets no finding. Large scratch files go into one of `folders`."""
        super().__init__()
        self.stored, self.tree, self.budget, self._ignored = stored, tree, budget, ignored
        self.catalog, self.layout = stored.catalog, stored.catalog.layout
        if tree.is_folder != self.catalog.index.entries[0].is_folder:
            kind = "file" if tree.is_folder else "folder"
            raise OSError(errno.EINVAL, f"the set is for a {kind}, and this is not one", tree.root)
        self._matching = matching = Matching(self.catalog, tree, budget)
        tree.begin_rereading()
        self.digests = matching.digests
        self.harmed = [one for one in matching.findings.values() if one.is_harmed]
        places: list[str | None] = [*matching.members, _PARITY]
        self.contents = self.enter_context(Contents(self.layout, places, self._read))
        self.lost_parity = self._check_parity()
        """How many bytes of it are nowhere in the set file."""
        is_parity_right = not self.lost_parity and self.layout.parity not in self.contents.shifted
        self.is_set_damaged = not (is_parity_right and stored.has_flawless_pages())
        self.unreadable_in_set = max(self._unreadable_parity, stored.source.unreadable)
        self.is_set_damaged |= bool(self.unreadable_in_set)
        self._solver = Solver(self.catalog, self.contents, budget, folders)
        self.assessment = Assessment(0)
        self._remembered: dict[tuple[str, State], Finding] = {}

    def __enter__(self) -> Self:
        return self

    @property
    def recognises_nothing(self) -> bool:
        """As with a disk that is not mounted. A lone small file may simply have been deleted."""
        missing = {one.name for one in self.harmed if one.state == State.MISSING}
        names = (entry.name for entry in self.catalog.index.entries[1:])
        if not missing or any(name not in missing and name != "lost+found" for name in names):
            return False
        return len(missing) > 1 or self.layout.longest_run < self.layout.data_bytes

    def assess(self) -> None:
        """Say what could be rebuilt. Missing files alone are not worth working out for that."""
        if any(one.state == State.ROTTEN for one in self.harmed):
            return self.rebuild()
        self._gather()
        self.assessment = self._solver.assess()
        for finding in self.harmed:
            finding.is_lost = finding.member in self.assessment.lost

    def rebuild(self) -> None:
        """Work out all that can be, and prove each file by its digest."""
        self._gather()
        self.assessment = self._solver.assess()
        self._solver.refill()
        times = self._intact_times()
        wrong = (_wrong_pieces(one.entry.size, one.check) for one in self.harmed)
        advance = self.budget.begin("proving", sum(length for _, length in chain(*wrong)))
        for finding in self.harmed:
            finding.is_lost = not self._is_proved(finding, advance)
            if finding.state == State.ROTTEN:
                self._weigh(finding, times)
        if any(one.is_lost and one.member not in self.assessment.lost for one in self.harmed):
            self._blame_a_writer()

    def weigh(self) -> None:
        """Only tell edits from rot, and work nothing out unless its look matters."""
        times, verdicts = self._intact_times(), []
        for finding in self.harmed:
            if finding.state == State.ROTTEN:
                verdict = times.verdict(finding, rotten_look=True)
                is_sure = verdict == times.verdict(finding, rotten_look=False)
                may_hide_rot = verdict.change == Change.EDIT and self._keeps_its_shape(finding)
                if finding.is_renamed or may_hide_rot or not is_sure:
                    return self.rebuild()
                verdicts.append((finding, verdict))
        for finding, verdict in verdicts:
            finding.state, finding.why = _STATES[verdict.change], verdict.reason

    def findings(self) -> Iterator[Finding]:
        """One for each entry, and then for each newcomer."""
        notable, members = self._matching.findings, self._matching.members
        recorded = (
            notable.get(one.name) or Finding(one, one.name, State.INTACT, members.get(one.name))
            for one in self.catalog.index.entries
        )
        for one in chain(recorded, self._matching.newcomers()):
            is_ignored = one.name and self._ignored.matches(one.name, is_folder=one.entry.is_folder)
            if not (is_ignored or one.name in self.tree.own):
                yield self._remembered.get((one.name, one.state), one) if self._remembered else one

    def remember(self, finding: Finding) -> None:
        """Findings on what is intact or new are made afresh each time, unless this is called."""
        if not finding.is_harmed:
            self._remembered[finding.name, finding.state] = finding

    def right_pieces(self, finding: Finding, *, whole: bool) -> Iterator[tuple[int, Buffer]]:
        """What belongs in a file, by offset: all of it, or only where it is wrong.

        Checksums have only said where to look, and the digest decides. So this raises OSError at
        its end if the digest does not hold, and nothing may be put in place before that.
        """
        if (member := finding.member) is None:
            return
        check, digest = None if whole else finding.check, 0
        for offset, length in _wrong_pieces(finding.entry.size, check):
            data = self.contents.read(member, offset, length)
            digest += sum(hash_blocks(data, offset // BLOCK))
            yield offset, data
        rest = check.digest - check.bad_digest if check else 0
        if add_digests(digest, rest) != self.digests[member]:
            cause = "what was rebuilt does not have the file's hash"
            raise OSError(errno.EBADMSG, cause, self.tree.path(finding.name))

    def content_of(self, finding: Finding) -> int | None:
        """The digest that the set has for it, if it has any data."""
        return None if finding.member is None else self.digests[finding.member]

    def _read(self, name: str, offset: int, length: int) -> bytes:
        if name == _PARITY:
            return self.stored.read_parity(offset, length)
        return self.tree.read(name, offset, length)[0]

    def _gather(self) -> None:
        """Find as much of each member as there is, before any parity is spent on it."""
        contents, places, copies = self.contents, self.contents.places, self._matching.copies()
        for finding in self._matching.findings.values():
            if (member := finding.member) is None:
                continue
            places[member], size, check = finding.name, finding.entry.size, finding.check
            if not finding.is_harmed:
                continue
            blocks = slice(*self.layout.block_range(member))
            if check is None:
                places[member], contents.bad[blocks] = None, 1
            elif check.bad:
                contents.bad[blocks] = check.bad
                growth = self.tree.entries[finding.name].size - size
                contents.realign(member, self.catalog, [growth])
                shifted = sum(run.stop - run.first for run in contents.shifted.get(member, ()))
                finding.shifted_bytes = min(shifted * BLOCK, size)
            finding.holes = list(map(Range._make, contents.bad_ranges(member)))
            if (copy := copies.get((size, self.digests[member]))) is not None:
                places[member], contents.bad[blocks] = copy, 0
                contents.shifted.pop(member, None)

    def _check_parity(self) -> int:
        member, stored = self.layout.parity, self.stored

        def read(_: str, offset: int, length: int) -> tuple[bytes, int]:
            before = stored.source.unreadable
            return stored.read_parity(offset, length), stored.source.unreadable - before

        subject = FileToCheck(_PARITY, self.layout.sizes[member], member)
        checks = check_files(self.catalog, [subject], read, self.budget, "checking the set")
        check = checks.get(subject, Check())
        if check.error:
            raise check.error
        self._unreadable_parity = check.unreadable
        if check.bad:
            self.contents.bad[slice(*self.layout.block_range(member))] = check.bad
            self.contents.realign(member, self.catalog, stored.other_views)
        return sum(length for _, length in self.contents.bad_ranges(member))

    def _is_proved(self, finding: Finding, advance: Advance) -> bool:
        if finding.member is not None and not self.contents.is_whole(finding.member):
            return False
        try:
            for _, data in self.right_pieces(finding, whole=False):
                advance(len(data))
        except OSError as error:
            if error.errno != errno.EBADMSG:
                raise
            return False
        return True

    def _blame_a_writer(self) -> None:
        """What was within reach has come out wrong. That is no loss, if a file has just changed."""
        for place in self.contents.places[:-1]:
            if place is not None and self.tree.has_changed(place):
                raise changed_error(self.tree.path(place))

    def _keeps_its_shape(self, finding: Finding) -> bool:
        """Whether it has its old size, or has been added to and is mostly as it was."""
        growth = self.tree.entries[finding.name].size - finding.entry.size
        bad = finding.check.bad if finding.check else None
        return not growth or bool(growth > 0 and bad and bad.count() <= (len(bad) + 1) // 2)

    def _intact_times(self) -> IntactTimes:
        intact = self._matching.intact_files() if self.harmed else ()
        return IntactTimes(self.tree, intact, self.stored.source.stat.st_mtime_ns)

    def _weigh(self, finding: Finding, times: IntactTimes) -> None:
        compared = HoleComparison()
        for offset, length in _in_pieces(finding.holes):
            found = self._read(finding.name, offset, length)
            if finding.is_lost or finding.member is None:
                compared.note_beyond_repair(found, length)
            else:
                compared.compare(found, self.contents.read(finding.member, offset, length))
        finding.flipped_bits, finding.rebuilt_bytes = compared.flipped_bits, compared.lost_bytes
        finding.looks_rotten = compared.differences.look_like_rot
        change, finding.why = times.verdict(finding, rotten_look=finding.looks_rotten)
        finding.state = _STATES[change]
        if not finding.is_renamed:
            return
        entry, there = finding.entry, self.tree.entries[finding.name]
        is_proof = compared.spare_a_block(entry.size) or not times.is_stock_time(entry.mtime)
        if change != Change.EDIT and is_proof and compared.leave_a_likeness(entry.size, there.size):
            return
        is_akin = entry.size == there.size or basename(entry.name) == basename(there.name)
        if change != Change.EDIT and (is_akin or compared.spare_a_block(entry.size)):
            finding.suspect = there.name
        self._matching.unpair(finding)


def _wrong_pieces(size: int, check: Check | None) -> Iterator[Range]:
    """What is not right where it lies, which is everything in a file that was not checked."""
    if check is None:
        return _in_pieces([Range(0, size)])
    blocks = runs(check.bad, 0, len(check.bad)) if check.bad else ()
    return _in_pieces(Range(a * BLOCK, min(b * BLOCK, size) - a * BLOCK) for a, b in blocks)


def _in_pieces(ranges: Iterable[Range]) -> Iterator[Range]:
    for start, length in ranges:
        for at in range(start, start + length, CHUNK):
            yield Range(at, min(CHUNK, start + length - at))
