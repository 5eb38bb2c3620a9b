"""`hamstream verify` and `hamstream repair`, for sets."""

import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from hamstream.cli.exits import Exit
from hamstream.cli.output.damage_map import draw_map
from hamstream.cli.output.messages import explain
from hamstream.cli.output.reporting import error_facts
from hamstream.cli.sets import lines
from hamstream.cli.sets.running import Run
from hamstream.report import Range, Report
from hamstream.sets.copy import Copy, check_target
from hamstream.sets.examine import Examination
from hamstream.sets.finding import Finding, State
from hamstream.sets.restore import Restoration
from hamstream.sets.setfile import SetFile
from hamstream.sets.verify import Scrub, refuse_an_empty_root
from hamstream.units import format_size


@dataclass
class SetScrub:
    roots: Mapping[str, str | None]
    """For the path of each set, its root if the user named that."""
    run: Run
    cached: bool
    excludes: Sequence[str]

    def verify(self, *, draw: bool) -> Exit:
        return self._over(partial(self._verify, draw=draw))

    def repair(self, target: str | None, *, force: bool, undoable: bool) -> Exit:
        if target is None:
            return self._over(partial(self._repair, force=force, undoable=undoable))
        return self._over(partial(self._copy, target=target, force=force), target)

    def undo(self) -> Exit:
        return self._over(self._undo)

    def _over(self, job: Callable[[Scrub], None], target: str | None = None) -> Exit:
        run = self.run

        def take(path: str) -> None:
            job(
                Scrub(
                    path, self.roots[path], run.budget, self.cached, tuple(self.excludes), run.own
                )
            )

        return run.over(list(self.roots), take, [*self.roots.values(), target])

    def _verify(self, scrub: Scrub, *, draw: bool) -> None:
        with scrub.open() as stored, scrub.examine(stored) as found:
            self._warn_of_a_namesake(scrub, stored)
            refuse_an_empty_root(found)
            found.assess()
            verdicts = self._show_findings(found, lines.exit_after_verify)
            if found.is_set_damaged:
                self._show_set(found, "the set itself is damaged", Exit.REPAIRABLE)
            self._show_summary(
                found, verdicts, "" if found.assessment.shortfall else _margin(found)
            )
            for line in _picture(found) if draw else ():
                self.run.show(line)

    def _repair(self, scrub: Scrub, *, force: bool, undoable: bool) -> None:
        with scrub.open() as stored, scrub.examine(stored, _near(scrub, stored)) as found:
            self._warn_of_a_namesake(scrub, stored)
            if not force:
                refuse_an_empty_root(found)
            found.rebuild()
            done = Restoration(found, force=force, undoable=undoable)
            done.run()
            verdicts = self._show_findings(found, partial(lines.exit_after_repair, force=force))
            if done.is_set_repaired:
                self._show_set(found, "the set itself was damaged, and is repaired", Exit.RIGHT)
            elif found.is_set_damaged:
                cause = done.set_error.strerror if done.set_error else "that takes all its files"
                self._show_set(found, f"the set itself is not repaired: {cause}", Exit.FAILED)
            self._show_summary(
                found, verdicts, "" if verdicts["edited"] or found.harmed else _margin(found)
            )
            if done.undo_record:
                self.run.tell(f"  repair --undo takes this back, with {done.undo_record}")

    def _copy(self, scrub: Scrub, *, target: str, force: bool) -> None:
        with scrub.open() as stored:
            check_target(target, scrub.find_root(stored), scrub.path, force=force)
            with scrub.examine(stored, (_folder_of(target),)) as found:
                self._warn_of_a_namesake(scrub, stored)
                if not force:
                    refuse_an_empty_root(found)
                found.rebuild()
                Copy(found, force=force).write(target)
                exit_of = partial(lines.exit_after_repair, force=force)
                verdicts = self._show_findings(found, exit_of, repaired="repaired in the copy")
                self._show_summary(
                    found, verdicts, f"the copy is {target}" * os.path.exists(target)
                )

    def _undo(self, scrub: Scrub) -> None:
        if not scrub.root:
            with scrub.open() as stored:
                self._warn_of_a_namesake(scrub, stored)
        for path, error in scrub.undo().items():
            done = "put back as it was" if os.path.lexists(path) else "removed, as it was missing"
            line = explain(error, path) if error else f"{path}: {done}"
            self.run.tell(line, Exit.FAILED if error else Exit.RIGHT)
            facts = error_facts(line) if error else {"status": "undone"}
            self.run.write_line(facts, path)

    def _warn_of_a_namesake(self, scrub: Scrub, stored: SetFile) -> None:
        if namesake := scrub.passed_over(stored):
            line = f"{stored.path} protects {stored.root}, so {namesake} is not looked at"
            self.run.warn(f"{line}; --root says which you mean")

    def _show_findings(
        self, found: Examination, exit_of: Callable[[Finding], Exit], repaired: str = "now repaired"
    ) -> Counter[str]:
        verdicts, tree, margin = Counter[str](), found.tree, _margin_share(found)
        for finding in found.findings():
            code, line = exit_of(finding), ""
            if lines.is_worth_a_line(finding) or finding.error:
                outcome = f", {repaired}" if finding.is_repaired else _outcome(finding, code)
                line = f"{tree.path(finding.name)}: {lines.condition(finding, tree.path)}{outcome}"
                self.run.tell(line, code)
            if not (finding.entry.is_file or finding.is_harmed):
                continue
            verdicts[lines.verdict(finding)] += 1
            if self.run.report:
                size = tree.entries.get(finding.name, finding.entry).size
                record = lines.damage(finding, size, margin) | lines.identity(finding, tree.path)
                if code == Exit.FAILED:
                    record |= error_facts(line)
                self.run.write_line(record, tree.path(finding.name))
        if self.excludes and not verdicts:
            self.run.tell(f"{found.stored.path}: --exclude leaves nothing to check", Exit.FAILED)
        return verdicts

    def _show_set(self, found: Examination, words: str, code: Exit) -> None:
        stored = found.stored
        self.run.tell(line := f"{stored.path}: {words}", code)
        report = Report(
            stored.shape.size, rebuilt_bytes=found.lost_parity, margin=_margin_share(found)
        )
        report.unreadable_bytes = found.unreadable_in_set
        status = error_facts(line) if code == Exit.FAILED else {"status": "corrected"}
        unmoved = {"missing": False, "renamed_from": None, "edited": False}
        self.run.write_line(report.as_dict() | unmoved | status, stored.path)
        if not found.catalog.is_complete():
            self.run.show("  some checksums are lost, so a file called damaged may be sound")

    def _show_summary(self, found: Examination, verdicts: Counter[str], remark: str) -> None:
        counts = ", ".join(f"{count:,} {word}" for word, count in verdicts.most_common())
        self.run.tell(f"{found.stored.path}: {counts or 'no files'}")
        if found.assessment.shortfall and any(finding.is_lost for finding in found.harmed):
            self.run.show(f"  the parity is about {format_size(found.assessment.shortfall)} short")
        if remark:
            self.run.tell(f"  {remark}")


def _outcome(finding: Finding, code: Exit) -> str:
    if finding.error:
        return f"; not {'repaired' if finding.is_harmed else 'copied'}: {finding.error.strerror}"
    if finding.may_be_edited and finding.is_lost:
        return "; the set cannot undo that"
    if finding.may_be_edited:
        return "; repair --force undoes that"
    if finding.is_lost and finding.state != State.UNREAD:
        return ", beyond repair"
    return ", repairable" * (code == Exit.REPAIRABLE)


def _margin(found: Examination) -> str:
    spare = found.layout.as_run(found.assessment.spare)
    return (
        f"margin: {format_size(spare)} more could be lost ({int(100 * _margin_share(found))}% left)"
    )


def _margin_share(found: Examination) -> float:
    room = found.layout.room
    return found.assessment.spare / room if room else 1.0


def _picture(found: Examination) -> list[str]:
    """The files end to end, as the set has them."""
    mended, lost = list[Range](), list[Range]()
    for finding in found.harmed:
        if finding.member is not None:
            start = found.layout.starts[finding.member]
            (lost if finding.is_lost else mended).extend(
                Range(start + at, n) for at, n in finding.holes
            )
    return draw_map(found.layout.data_end, mended, lost, "repairable")


def _folder_of(path: str) -> str:
    return os.path.dirname(os.path.abspath(path))


def _near(scrub: Scrub, stored: SetFile) -> tuple[str, ...]:
    root = scrub.find_root(stored)
    return _folder_of(scrub.path), root if os.path.isdir(root) else _folder_of(root)
