"""When a sync makes a new base, and how."""

from hamstream.sets.base import BaseWriter, Former, index_of, plan_base
from hamstream.sets.budget import Budget
from hamstream.sets.format.bands import LEAST_MARGIN, margin_with, whole_holes
from hamstream.sets.format.record import Kind
from hamstream.sets.setfile import SetFile
from hamstream.sets.update import Update

_LARGEST_JOURNAL = 0.03  # as a share of the data
_MOST_RECORDS = 2000  # every command reads them all


def is_due(stored: SetFile, update: Update | None = None) -> bool:
    """Whether the journal is too long, or the holes too many, with this update."""
    journal, layout = stored.journal, stored.listing.layout
    since = journal.applied()
    plain = (one.number for one in since if not one.kind & (Kind.CHECKPOINT | Kind.EARLIER))
    size = sum(journal.data[one].length for one in plain if one in journal.data)
    holes = list(stored.listing.holes)
    if update:
        size += sum(entry.size for entry in update.unread())
        holes += update.new_holes()
    is_long = size > _LARGEST_JOURNAL * layout.data_bytes or len(since) >= _MOST_RECORDS
    return is_long or margin_with(layout, whole_holes(layout, holes)) < LEAST_MARGIN


def is_needed_to_forget(stored: SetFile, update: Update) -> bool:
    """Whether no earlier version is to be kept, and the base or a record still holds one."""
    journal, listing = stored.journal, stored.listing
    if journal.head.keep:
        return False
    live = {listing.content(member) for _, member in listing.journalled()}
    numbers = (one for one in journal.data if Kind.EARLIER not in journal.heads[one].kind)
    are_all_live = all(live.issuperset(journal.read(number).copies) for number in numbers)
    return bool(listing.holes or update.new_holes()) or not are_all_live


def make_checkpoint(former: Former, budget: Budget) -> BaseWriter:
    """One reading makes the base and proves each file that has not changed, so no rot gets in."""
    stored, update, _ = former
    tree, listing = update.tree, update.listing
    unchanged = ((name, one) for name, one in listing.members.items() if name not in update.old)
    proved = {name: listing.digests[member] for name, member in unchanged} | update.digests
    index = index_of(tree, stored.path, update.left, None, tree.exclusions.patterns, stored)
    budget.job.plan("protecting", "rebuilding", "keeping")
    base = BaseWriter(stored.path, tree, budget, proved, is_forgiving=True)
    base.write(plan_base(index, stored.path), former)
    return base
