"""A record of a journal. One that is accepted names nothing outside the root, and packs again."""

import os

from fuzzing import Recipe, _journal
from hamstream.report import FormatError
from hamstream.sets.format.record import MAX_RECORDS, Head, Kind, read_record

_USUAL = Head(3, Kind.UPDATE, 10**18, b"base".ljust(16), bytes(16), 1, 2, 10**15, 0, 0)


def feed(recipe: Recipe) -> None:
    forged = _journal.record(recipe, _USUAL, [(1, 1), (5000, 2)])
    try:
        record = read_record(_journal.marred(recipe, forged.pack()))
    except FormatError:
        return
    assert record.head.number in record.lists and len(record.lists) <= MAX_RECORDS
    for name in filter(None, record.forwards):
        path = os.path.join("/root", name)
        assert path == os.path.normpath(path) and path.startswith("/root/")
    again = read_record(record.pack())
    assert (again.head, *again[3:]) == (record.head, *record[3:])
