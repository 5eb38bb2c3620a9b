"""Says what a set holds, and what it survives."""

from dataclasses import asdict, dataclass
from typing import Any

from hamstream.job import PathName
from hamstream.sets.format.catalog import VERSION
from hamstream.sets.locate import set_and_root
from hamstream.sets.setfile import SetFile


@dataclass(frozen=True)
class SetInfo:
    """Its attributes are the keys that `hamstream info` gives as JSON."""

    path: str
    format: int
    set: bool
    root: str
    files: int
    folders: int
    links: int
    excludes: tuple[str, ...]
    overhead: float
    bytes: int
    stored_bytes: int
    data_rows: int
    parity_rows: int
    row_bytes: int
    burst: int
    """The longest run of data whose loss it survives."""

    def as_dict(self) -> dict[str, Any]:
        return asdict(self) | {"excludes": list(self.excludes)}


def info(path: PathName) -> SetInfo:
    """Read a set's index and its journal's lists, and no data.

    `path` is a set, or the folder that it lies beside.
    """
    with SetFile(set_and_root(path, None)[0]) as stored:
        index, layout, shape = stored.catalog.index, stored.catalog.layout, stored.shape
        entries = stored.listing.entries.values()
        return SetInfo(
            path=stored.path,
            format=VERSION,
            set=True,
            root=stored.root,
            files=sum(entry.is_file for entry in entries),
            folders=sum(entry.is_folder for entry in entries if entry.name),
            links=sum(entry.is_link for entry in entries),
            excludes=stored.patterns,
            overhead=index.overhead / 10_000,
            bytes=stored.listing.data_bytes,
            stored_bytes=shape.size,
            data_rows=layout.data_rows,
            parity_rows=shape.parity_rows,
            row_bytes=shape.row_bytes,
            burst=layout.longest_run,
        )
