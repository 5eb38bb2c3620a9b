"""Several senders, both wires, and the limits."""

from itertools import zip_longest

import pytest
from oneway_support import Far, batch, cells, lossy

from hamstream.oneway.reassembly import demultiplexer
from hamstream.oneway.reassembly.demultiplexer import MOST_TRANSFERS
from hamstream.oneway.reassembly.events import FileEnd, Ignored
from hamstream.oneway.wire.packing import LogPacker, beat

from support import KIB, MIB, sample


def test_senders_on_both_wires_at_once_from_one_address():
    files = {b"%d" % n: sample(200 * KIB, n) for n in range(4)}
    sent = [batch({name: files[name]}, session=n) for n, name in enumerate([b"0", b"1"])]
    sent += [cells(files[name], name, session=int(name)) for name in (b"2", b"3")]
    mixed = [datagram for row in zip_longest(*sent) for datagram in row if datagram]
    far = Far().hear(lossy(mixed, 0.03)).wait()
    assert far.whole == files and not far.lost


def test_a_sender_whose_address_changes_is_followed():
    sent = cells(sample(200 * KIB), b"a")
    far = Far().hear(sent[:100], "old:1").hear(sent[100:], "new:1").wait()
    assert far.whole == {b"a": sample(200 * KIB)} and not far.lost


def test_the_same_bytes_under_two_names_are_two_files():
    far = Far().hear(cells(b"same", b"a", session=1) + cells(b"same", b"b", session=2)).wait()
    assert far.whole == {b"a": b"same", b"b": b"same"} and not far.lost


@pytest.mark.parametrize("name", [b"", None], ids=["stdin", "an older sender"])
def test_the_same_bytes_with_no_name_are_as_many_files(name):
    far = Far().hear([d for session in range(3) for d in cells(b"same", name, session)]).wait()
    assert len(far.told(FileEnd)) == 3 and not far.lost


def test_cells_without_a_label_are_a_nameless_file():
    assert Far().hear(cells(b"data")).wait(1).whole == {b"": b"data"}


def test_cells_far_beyond_repair_are_named():
    assert Far().hear(lossy(cells(sample(200 * KIB), b"a"), 0.85)).wait().lost == [b"a"]


def test_late_cells_are_no_lost_file():
    sent = cells(sample(200 * KIB), b"a")
    far = Far().hear(sent).wait(5).hear(sent[-9:] + sent[:1]).wait()
    assert len(far.told(FileEnd)) == 1


def test_junk_starts_nothing():
    far = Far().hear([sample(size) for size in range(0, 3000, 7)])
    assert not far.switchboard.is_busy() and not far.wait().events


def test_a_sender_past_the_limit_is_refused_until_another_is_idle():
    crowd = [beat(session) for session in range(10, 10 + MOST_TRANSFERS)]
    far = Far().hear(crowd).wait(2).hear(crowd).wait(0.5).hear(batch({b"a": b"data"}))
    assert len(far.told(Ignored)) == 1 and not far.whole
    assert far.wait(1).hear(batch({b"b": b"data"}, session=2)).whole == {b"b": b"data"}


def test_transfers_that_barely_began_soon_make_room():
    far = Far().hear([beat(session) for session in range(10, 999)]).wait(0.15)
    assert far.hear(batch({b"a": b"data"})).whole == {b"a": b"data"}


def test_the_largest_transfer_is_given_up_at_the_limit_on_memory(monkeypatch):
    monkeypatch.setattr(demultiplexer, "MOST_HELD", MIB)
    far = Far().hear(batch({b"big": sample(2 * MIB)})).hear(batch({b"small": b"x"}, session=2))
    assert (far.lost, far.whole) == ([b"big"], {b"small": b"x"})


def test_a_sender_of_the_other_kind_is_named_once():
    log = list(LogPacker(1, 0.05, MIB).pack(b"line\n").datagrams)
    assert [event.why for event in Far().hear(log).wait().events] == ["it sends a log"]
    for files in (batch({b"a": b"data"}), cells(b"data")):
        assert [type(event) for event in Far(logs=True).hear(files).wait().events] == [Ignored]
