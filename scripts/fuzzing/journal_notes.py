"""The notes of a journal. Those that are accepted pack again, and say the same."""

from fuzzing import Recipe, _journal
from hamstream.report import FormatError
from hamstream.sets.format.notes import Mark, read_notes


def feed(recipe: Recipe) -> None:
    forged = _journal.notes(recipe, Mark(3, 10**18), bytes(16), [(1, 1)])
    try:
        notes = read_notes(_journal.marred(recipe, forged.pack()))
    except FormatError:
        return
    assert notes.checked_since >= 0 and read_notes(notes.pack()) == notes
