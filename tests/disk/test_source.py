from pathlib import Path

from hamstream.disk.source import Source

from support import MIB


def test_a_page_that_two_reads_share_leaves_the_cache(folder, monkeypatch):
    Path("a").write_bytes(bytes(5 * MIB))
    dropped = []
    with Source("a", cached=False) as source, monkeypatch.context() as patch:
        patch.setattr("hamstream.disk.source.evict", lambda _, *span: dropped.append(span))
        source.read_at(0, 3 * MIB)
        source.read_at(3 * MIB, 2 * MIB)
    assert any(start <= 2 * MIB and start + length >= 4 * MIB for start, length in dropped)
