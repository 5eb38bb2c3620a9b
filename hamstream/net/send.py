"""Sends files, on whichever carrier."""

from typing import Unpack

from hamstream.container import Options
from hamstream.disk.patterns import Exclusions, Patterns
from hamstream.disk.source import Source
from hamstream.disk.walk import is_lone_file
from hamstream.job import Common, Job, OnProgress, Paths, only_path, paths_from, stoppable
from hamstream.net import DEFAULT_LOSS, LEAST_LOSS, MOST_LOSS
from hamstream.result import Result
from hamstream.sockets.address import (
    Address,
    Where,
    check_carrier,
    parse_destination,
    place_from,
)


@stoppable
def send(
    paths: Paths,
    to: Where,
    *,
    udp: bool = False,
    two_way: bool = False,
    baud: int | None = None,
    rate: int | None = None,
    overhead: float | None = None,
    code: tuple[int, int] | None = None,
    burst: int = 0,
    survive: float | None = None,
    recursive: bool = False,
    exclude: Patterns = (),
    live: bool = False,
    timeout: float | None = None,
    progress: OnProgress | None = None,
    **common: Unpack[Common],
) -> Result:
    """Send to a `receive` at "host:port", at a port on loopback, or on a serial device.

    Over TCP or a serial line, or with `two_way`, one file is sent, and this returns only once the
    receiver has stored the right bytes. Anything else raises. With `udp` alone it goes one way,
    and hears nothing, so a file's status is "sent". Only then can it take several files, folders
    with `recursive`, a log with `live`, and `survive`, the share of datagrams that may be lost.
    """
    job, names = Job(progress, **common), paths_from(paths)
    place = place_from(to, parse_destination)
    if not names:
        raise ValueError("there are no inputs")
    check_carrier(place, udp=udp, baud=baud)
    if (rate is not None and rate < 1) or (timeout is not None and timeout <= 0):
        raise ValueError("a rate or a timeout must be more than 0")
    is_one_way = udp and not two_way
    options = Options(overhead, code, burst, datagram=is_one_way)
    if not is_one_way:
        if survive or recursive or live:
            raise ValueError("survive, recursive and live are for sending one way, over UDP")
        from hamstream.net.transfer.ends import send_and_hear  # each way loads only its own

        with Source(only_path(names)) as source:
            send_and_hear(
                source,
                place,
                options,
                job,
                udp=udp,
                rate=rate,
                timeout=timeout,
                two_way=two_way,
                baud=baud,
            )
        return Result(*job.summary("clean"))
    from hamstream.oneway import sender

    assert isinstance(place, Address)
    if survive is not None and not LEAST_LOSS <= survive <= MOST_LOSS:
        raise ValueError(f"survive must be from {LEAST_LOSS} to {MOST_LOSS}")
    if is_lone_file(names) and not (survive or recursive or live):
        return sender.send_lone_file(names[0], place, options, rate, job)
    if options.chosen_code or burst:
        raise ValueError("a batch or a log takes survive, and no overhead, code or burst")
    if live:
        return sender.send_log(only_path(names), place, survive or DEFAULT_LOSS, rate, job)
    if names.count("-") > 1:
        raise ValueError("stdin can be sent only once")
    found = sender.find_files(names, Exclusions(exclude), job.own_files, recursive=recursive)
    return sender.send_batch(found, place, survive or DEFAULT_LOSS, rate, job)
