"""Receives files, on whichever carrier."""

from collections.abc import Callable
from typing import Unpack

from hamstream.disk.delivery import Delivery
from hamstream.disk.output import Output
from hamstream.job import Common, Job, OnProgress, PathName, optional_path, stoppable
from hamstream.result import Result
from hamstream.sockets.address import (
    Address,
    Where,
    check_carrier,
    parse_address,
    place_from,
)


@stoppable
def receive(
    listen: Where,
    output: PathName | None = None,
    *,
    into: PathName | None = None,
    live: bool = False,
    udp: bool = False,
    two_way: bool = False,
    baud: int | None = None,
    timeout: float | None = None,
    force: bool = False,
    salvage: bool = False,
    until: Callable[[], object] | None = None,
    progress: OnProgress | None = None,
    **common: Unpack[Common],
) -> Result:
    """Wait for a `send` at "host:port", at a port on loopback, or on a serial device.

    One file is stored at `output`, if all of it is right or `salvage` is given. Its status says
    which. With port 0 any free port is taken, and `progress` learns of it at the stage "listening".

    With `udp` alone the data comes one way. Then `into` keeps taking files into a folder, and
    `live` keeps adding logs to `output`. Both go on until `until()` is true.
    """
    job, place = Job(progress, **common), place_from(listen, parse_address)
    path, folder = optional_path(output), optional_path(into)
    check_carrier(place, udp=udp, baud=baud)
    is_one_way = udp and not two_way
    if (folder or live) and not is_one_way:
        raise ValueError("into and live are for receiving one way, over UDP")
    if (path is None) == (folder is None) or (folder and (live or salvage)):
        raise ValueError("name an output, or else a folder to go into, with no live or salvage")
    if until and not (folder or live):
        raise ValueError("until is for into and live; one file is waited for by its timeout")
    if timeout is not None and timeout <= 0:
        raise ValueError("a timeout must be more than 0")
    if not is_one_way:
        from hamstream.net.transfer.ends import take_and_answer  # each way loads only its own

        with Output(str(path), force=force) as sink:
            take_and_answer(
                place, Delivery(sink, salvage=salvage), timeout, job, udp=udp, baud=baud
            )
        return Result(*job.summary("clean"))
    from hamstream.oneway.receiver import OneWayReceiver

    assert isinstance(place, Address)
    receiver = OneWayReceiver(place, timeout, until, job, force=force, salvage=salvage)
    if folder:
        return receiver.serve_folder(folder)
    return receiver.serve_log(str(path)) if live else receiver.take_one(str(path))
