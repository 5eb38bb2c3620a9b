"""Says what a protected file holds, and what it survives."""

import os
from dataclasses import asdict, dataclass
from typing import Any

from hamstream.container.frame import VERSION, Frame
from hamstream.container.options import promise
from hamstream.disk.names import SIDECAR_SUFFIX
from hamstream.disk.source import Source
from hamstream.files.survey import survey
from hamstream.files.terminals import refuse_terminal_input
from hamstream.job import PathName, path_from


@dataclass(frozen=True)
class StreamInfo:
    """Its attributes are the keys that `hamstream info` gives as JSON, and two more at the end."""

    path: str
    format: int
    sidecar: bool
    code: str
    crossed: bool
    bytes: int | None
    """This and the next two are None if the stream's end is missing."""
    stored_bytes: int | None
    frames: int | None
    cell_bytes: int
    burst: int
    bit_error_rate: float
    lost_sectors: float
    code_name: str
    least_bytes: int

    def as_dict(self) -> dict[str, Any]:
        return dict(list(asdict(self).items())[:-2])


def info(path: PathName) -> tuple[StreamInfo, ...]:
    """Describe each stream in a `.ham`, or a file's sidecar, and what it is promised to survive."""
    path = path_from(path)
    beside = path + SIDECAR_SUFFIX
    with Source(beside if os.path.isfile(beside) else path, forgiving=True) as source:
        refuse_terminal_input(source)
        return tuple(_describe(source.path, frame) for frame in survey(source))


def _describe(path: str, frame: Frame) -> StreamInfo:
    promised = promise(frame)
    return StreamInfo(
        path=path,
        format=VERSION,
        sidecar=frame.sidecar,
        code=f"{frame.code.rows},{frame.code.data_rows}",
        crossed=frame.code.crossed,
        bytes=frame.end if frame.last else None,
        stored_bytes=frame.position + frame.size if frame.last else None,
        frames=frame.number + 1 if frame.last else None,
        cell_bytes=frame.cell_size,
        burst=promised.burst,
        bit_error_rate=promised.bit_error_rate,
        lost_sectors=promised.lost_sectors,
        code_name=str(frame.code),
        least_bytes=frame.end,
    )
