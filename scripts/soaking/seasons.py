"""A season in the life of a folder and its journal: changes, accidents, rot, and the jobs.

The trial has a plain copy of every state. The set's listing is read only to learn which side it has
taken of a change that it has named; every other entry must be as the folder has it.
"""

import os
import random
import shutil
import stat
from collections.abc import Iterable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from unittest.mock import patch

from hamstream import sets
from hamstream.result import RefusedError
from hamstream.result import Result as Outcome
from hamstream.sets.format.blocks import BLOCK, digest_of
from hamstream.sets.journal.records import MARK_ATTRIBUTE
from hamstream.sets.setfile import SetFile
from soaking import Ending, Result
from soaking._disk import empty_folder
from soaking._household import ROOT, Household, Item, State, remove, state_of

WEIGHT = 0.02

_BASE, _JOURNAL, _COPY = Path("tree.hamset"), Path("tree.hamset.journal"), Path("copy")
_DAY = 86_400
_CASES = "calm", "with rot", "with rot and a journal that loses parts"
_WORDS_OF_LOSS = (
    "could not be rebuilt",
    "has lost",
    "is lost",
    "go early",
    "its base",
    "another base",
)


class _FailedError(Exception):
    """Its arguments are the ending, and why."""


def trial(seed: int) -> Result:
    chance = random.Random(seed)
    case = chance.randrange(len(_CASES))
    with empty_folder():
        home = Household(chance)
        # In a folder so small, nearly every night would outgrow the real limit of the journal.
        limit = (
            import_module("hamstream.sets.checkpoint"),
            "_LARGEST_JOURNAL",
            chance.choice([0.03, 0.3]),
        )
        with patch("time.time_ns", home.now), patch.object(*limit):
            try:
                return Result(_CASES[case], _Season(home).play(case))
            except _FailedError as failure:
                return Result(failure.args[1], failure.args[0])


def _require(condition: object, why: str, ending: Ending = Ending.BROKEN_PROMISE) -> None:
    if not condition:
        raise _FailedError(ending, why)


def _is_direct(name: str) -> bool:
    """A path that leads through a link now means another."""
    return not any(above.is_symlink() for above in (ROOT / name).parents)


class _Season:
    def __init__(self, home: Household) -> None:
        self.home, self.chance, self.keep = home, home.chance, 30 * _DAY
        sets.protect(ROOT, overhead=self.chance.choice([15, 60, 100]))
        self.held = state_of(ROOT)
        """What the set has last taken in."""
        self.contents = {digest_of([one.data]): one.data for one in self.held.values()}
        self.states: dict[int, State] = {}
        """What it held before each update."""
        self.pasts: list[State] = []
        """The same, since a journal that is lost gives its numbers out again."""
        self.times = set[str]()
        self.due: dict[int, int] = {}
        """The time of each update that must still be listed."""
        self.owed = set[int]()
        """The updates that must come back if they are listed: no loss has been named since."""
        self.has_hidden_harm = False
        """The set may have damage that only a whole repair would meet."""
        self.spoilt_parity = 0
        self.past_rot: dict[bytes, bytes] = {}
        """An older journal can make a sync take such a file for sound again, without reading it."""
        self.lost = set[bytes]()
        """The contents that a job has called beyond repair."""
        self.is_put_back = self.has_named_a_loss = False
        self.is_cut = self.was_cut = False
        """The journal has lost a part: since the last sync, or ever."""

    def play(self, case: int) -> Ending:
        chance, home = self.chance, self.home
        mishaps = [self._crash, self._rot, self._rot, self._rot_the_set]
        mishaps += [self._cut, self._cut, self._put_back, self._put_back] if case == 2 else []
        for _ in range(chance.randint(3, 8)):
            home.clock += chance.choice([1, 1, 1, 2, 12]) * _DAY * 10**9
            events = [home.change] * chance.randint(0, 4)
            events += chance.choices(mishaps, k=chance.choice([0, 1, 1, 2]) if case else 0)
            jobs = [self._scrub, self._repair, self._go_back, self._drill]
            events += chance.choices(jobs, k=chance.randint(0, 1))
            for event in [*chance.sample(events, len(events)), self._take_in, chance.choice(jobs)]:
                event()
                home.stamp()
        self._go_back(every=True)
        return Ending.LOSS_NAMED if self.has_named_a_loss else Ending.RECOVERED

    # What befalls the folder and its set.

    def _sound_files(self) -> list[str]:
        """Those that are as the set has them. Nothing can know of rot in any other."""
        same = (name for name, one in state_of(ROOT).items() if self.held.get(name) == one)
        return [one for one in same if stat.S_ISREG(self.held[one].mode) and self.held[one].data]

    def _crash(self) -> None:
        if names := self._sound_files():
            self.home.crash(ROOT / self.chance.choice(names))

    def _rot(self) -> None:
        if names := self._sound_files():
            name = self.chance.choice(names)
            if (rotten := self.home.spoil(ROOT / name)) != self.held[name].data:
                self.home.rot[rotten] = self.held[name].data

    def _rot_the_set(self) -> None:
        """No more than each part of a journal is sure to survive."""
        parts = [one for one in sorted(_JOURNAL.glob("*")) if one.stat().st_size]
        path = self.chance.choice([_BASE, *parts[-3:]])
        self.home.spoil(path, only_a_bit=path != _BASE)
        self.spoilt_parity += 2 * BLOCK * (path == _BASE)

    def _cut(self) -> None:
        if self.is_put_back or not (parts := sorted(_JOURNAL.glob("*"))):
            return
        path, self.is_cut, self.was_cut = self.chance.choice(parts), True, True
        try:
            os.getxattr(_BASE, MARK_ATTRIBUTE)
        except OSError:  # with no mark on the base, only the notes can show a loss
            path = path if path.name != "notes" else parts[0]
        else:
            path = self.chance.choice([path] * 5 + [_JOURNAL])
        match self.chance.randrange(3) if path.is_file() else 0:
            case 0:
                remove(path)
            case 1:
                os.truncate(path, self.chance.randint(0, path.stat().st_size))
            case 2:
                path.write_bytes(bytes(path.stat().st_size))
                self.has_hidden_harm = True

    def _put_back(self) -> None:
        """The base or the journal is replaced by an earlier copy of itself.

        Only the other can show that, so it is spared until the next sync.
        """
        path = self.chance.choice([_BASE, _JOURNAL])
        has_witness = path == _JOURNAL or any(_JOURNAL.glob("*.list"))
        if (backup := Path(f"backup{path.suffix}")).exists() and has_witness and not self.is_cut:
            remove(path)
            backup.rename(path)
            self.is_cut = self.was_cut = self.is_put_back = self.has_hidden_harm = True
        for one in filter(Path.exists, [_BASE, _JOURNAL]):
            remove(backup := Path(f"backup{one.suffix}"))
            (shutil.copytree if one.is_dir() else shutil.copy2)(one, backup)

    # The jobs, each with its judge.

    def _take_in(self) -> None:
        chance, there, was_cut = self.chance, state_of(ROOT), self.is_cut
        self.contents |= {digest_of([one.data]): one.data for one in there.values()}
        keep = chance.choice([None] * 12 + [0, 3 * _DAY, 90 * _DAY])
        try:
            if chance.random() < 0.12:
                result: Outcome = sets.protect(ROOT, update=True)
            else:
                force, full = chance.random() < 0.3, chance.random() < 0.15
                result = sets.sync(ROOT, force=force, full=full, keep=keep)
                self._expire()
                self.keep = self.keep if keep is None else keep
        except RefusedError as error:
            return _require(error.reason in ("changed", "unmounted", "empty"), error.reason)
        _require(state_of(ROOT) == there, "a sync has changed the folder", Ending.MADE_WORSE)
        before, self.held, self.is_cut = self.held, self._listed(), False
        self.pasts.append(before)
        self.is_put_back = False
        for name, one in self.held.items():
            _require(self.was_cut or one.data not in self.home.rot, "rot taken in", Ending.WRONG)
            is_known = one in (there.get(name), before.get(name))
            _require(is_known or was_cut, "a version that never was", Ending.WRONG)
        if result.status != "error":
            ours, theirs = (
                {name: (*one[:2], self._first_form(one.data)) for name, one in state.items()}
                for state in (self.held, there)
            )
            _require(ours == theirs, "a change is passed over in silence")
        self.home.rot = {k: v for k, v in self.home.rot.items() if not self._holds(k)}
        updates = {one["number"]: one["time"] for one in sets.status(ROOT).updates}
        unseen = (number for number, time in updates.items() if time not in self.times)
        number = getattr(result, "update", max(unseen, default=None))
        self.times.update(updates.values())
        if number:
            self.states[number] = before
            if not was_cut:  # the update that makes up for lost ones has no exact past
                self.due[number] = self.home.clock
                self.owed.add(number)
        self._hear(result.warnings)
        self._expire()
        _require(self.due.keys() <= updates.keys(), "an update is gone", Ending.MADE_WORSE)

    def _scrub(self) -> None:
        share, there = self.chance.choice([0.1, 0.5, 1]), state_of(ROOT)
        with suppress(RefusedError):
            result = sets.scrub(ROOT, share=share)
            self._hear_of_files(result)
            named = {one.path for one in result.files if one.status != "clean"}
            for name, one in self.held.items() if not self.is_cut else ():
                if there.get(name) == one and one.data:
                    _require(str(ROOT / name) not in named, "a false alarm")
                elif (
                    share == 1 and name in there and self._meant(there[name]) == one != there[name]
                ):
                    _require(str(ROOT / name) in named, "a scrub has missed rot")

    def _repair(self, name: str | None = None) -> None:
        name = self.chance.choice(["", self.chance.choice([*self.held])]) if name is None else name
        before, name = state_of(ROOT), name if _is_direct(name) else ""
        try:
            result = sets.repair(ROOT, only=[ROOT / name] * bool(name))
        except RefusedError as error:
            return _require(self.is_cut or error.reason == "unmounted", error.reason)
        after = state_of(ROOT)
        self._hear([*result.warnings, *(getattr(one, "condition", "") for one in result.files)])
        for one in before.keys() | after.keys():
            if one in before:
                first = before[one]._replace(data=self._first_form(before[one].data))
                allowed = before[one], self._meant(before[one]), first
                _require(after.get(one) in allowed, "a file is reverted", Ending.MADE_WORSE)
            elif not stat.S_ISDIR(after[one].mode):
                # A deletion that only a lost record knew of may be undone, but never in silence.
                is_named = any(f"{ROOT / one}: is put back" in line for line in result.warnings)
                pasts = [self.held, *(self.pasts if self.is_cut and is_named else ())]
                is_right = any(after[one] == past.get(one) for past in pasts)
                _require(is_right, "a wrong file is back", Ending.WRONG)
        for file in result.files if not self.was_cut else ():
            found = after.get(os.path.relpath(file.path, ROOT))
            is_called_right = file.status in ("clean", "corrected") and found
            _require(not is_called_right or self._meant(found) == found, "rot passed", Ending.WRONG)
        self.past_rot |= self.home.rot
        self._hear_of_files(result)
        back = {after[one].data for one in after.keys() - before.keys()}
        # One that had moved and rotted past knowing is a new file, once the right one is back.
        self.home.rot = {k: v for k, v in self.home.rot.items() if v not in back}
        if not name and result.status in ("clean", "corrected"):
            self.spoilt_parity, self.has_hidden_harm = 0, False

    def _drill(self) -> None:
        """Lose a file that the stated margin covers, and have it back."""
        there, margin = state_of(ROOT), self._margin()
        # Beside a new file of its size, one that is lost may be taken to have moved.
        sizes = {len(one.data) for name, one in there.items() if self.held.get(name) != one}
        names = [n for n in self._sound_files() if margin >= len(there[n].data) not in sizes]
        if names:
            name = self.chance.choice(names)
            if self.chance.random() < 0.5:
                remove(ROOT / name)
            elif (rotten := self.home.spoil(ROOT / name)) != there[name].data:
                self.home.rot[rotten] = there[name].data
            self._repair(self.chance.choice([name, os.path.dirname(name), ""]))
            _require(state_of(ROOT).get(name) == there[name], "damage within the margin stays")

    def _go_back(self, *, every: bool = False) -> None:
        self._expire()
        numbers, is_safe = [one["number"] for one in sets.status(ROOT).updates], self._margin() > 0
        for number in numbers if every else self.chance.sample(numbers, min(len(numbers), 1)):
            then = self.states[number]
            for top in dict.fromkeys(filter(_is_direct, ["", self.chance.choice([*then])])):
                remove(_COPY)
                result = sets.repair(ROOT, _COPY, only=[ROOT / top] * bool(top), before=number)
                right = {
                    n: one for n, one in then.items() if not top or f"{n}/".startswith(f"{top}/")
                }
                copy = state_of(_COPY, top)
                _require(copy.items() <= right.items(), "a wrong past", Ending.WRONG)
                is_said_whole = result.status in ("clean", "corrected")
                _require(copy == right or not is_said_whole, "a gap in silence", Ending.WRONG)
                lacking = {right[name].data for name in right.keys() - copy.keys()}
                is_owed = number in self.owed and is_safe and not (lacking and lacking <= self.lost)
                _require(is_said_whole or not is_owed, "a version is lost", Ending.MADE_WORSE)
        remove(_COPY)

    # What the judge knows.

    def _listed(self) -> State:
        with SetFile(str(_BASE)) as stored:
            versions = list(filter(None, map(stored.listing.version, stored.listing.entries)))
        return {
            entry.name: Item(
                entry.mode,
                0 if entry.is_folder else entry.mtime,
                self.contents[digest] if entry.size else entry.target.encode(),
            )
            for entry, digest in versions
        }

    def _holds(self, data: bytes) -> bool:
        return any(one.data == data for one in self.held.values())

    def _meant(self, item: Item) -> Item:
        return item._replace(data=self.home.rot.get(item.data, item.data))

    def _first_form(self, data: bytes) -> bytes:
        """What it was before any rot. A file that was taken in as new can rot once more."""
        rot = self.past_rot | self.home.rot
        while data in rot:
            data = rot.pop(data)
        return data

    def _margin(self) -> int:
        """What `status` states, less the rot that it may not know of."""
        if self.is_cut or self.has_hidden_harm:
            return 0
        rotten = (one.data for one in state_of(ROOT).values() if one.data in self.home.rot)
        unknown = self.spoilt_parity + sum(len(data) + BLOCK for data in rotten)
        return sets.status(ROOT).margin_bytes - unknown

    def _hear(self, lines: Iterable[str]) -> None:
        if any(word in line for line in lines for word in _WORDS_OF_LOSS):
            self.has_named_a_loss = True
            self.due.clear()
            self.owed.clear()

    def _hear_of_files(self, result: Outcome) -> None:
        paths = {one.path for one in result.files if one.status == "uncorrectable"}
        self.lost |= {one.data for name, one in self.held.items() if str(ROOT / name) in paths}

    def _expire(self) -> None:
        """A minute's grace is for the time that a job takes."""
        oldest = self.home.clock - (self.keep - 60) * 10**9
        self.due = {number: time for number, time in self.due.items() if time > oldest}
