"""Judges input that holds cells of several streams: joined on purpose, or by a misdirected write.

Nothing links one stream to another, so damage can turn such input into other input that is just as
valid. docs/files.md states when. Those trials end as STATED_LIMIT, and any other change is WRONG.
"""

from collections.abc import Callable
from itertools import chain, pairwise, product
from typing import NamedTuple

from hamstream.container import Outcome
from hamstream.container.cell import HEAD_SIZE
from hamstream.container.frame import MARKER
from soaking import Ending
from soaking._streams import Reading, is_right_outside_losses, judge


class Stream(NamedTuple):
    data: bytes
    stored: bytes

    def traces(self, damaged: bytes | bytearray) -> dict[int, int]:
        """Where its cells' headers stand unharmed in `damaged`, each with its place in `stored`."""
        homes = {self.stored[at : at + HEAD_SIZE]: at for at in _markers(self.stored)}
        found = {at: bytes(damaged[at : at + HEAD_SIZE]) for at in _markers(damaged)}
        return {at: homes[head] for at, head in found.items() if head in homes}

    def is_repeated(self, damaged: bytearray) -> bool:
        """Whether a second copy of much of it is there, as if it had been joined on twice."""
        homes = self.traces(damaged).values()
        return 4 * (len(homes) - len(set(homes))) > len(set(homes))

    def covers(self, damaged: bytearray) -> list[range]:
        """The parts of `damaged` in which its cells say that it lies."""
        origins = {at - home for at, home in self.traces(damaged).items()}
        return [range(origin, origin + len(self.stored)) for origin in origins]

    def vouches_for(self, outcome: Outcome) -> bool:
        at = outcome.start
        for piece in outcome.pieces(salvage=True):
            if not isinstance(piece, int) and piece != self.data[at : at + len(piece)]:
                return False
            at += piece if isinstance(piece, int) else len(piece)
        return True


def judge_joined(reading: Reading | None, damaged: bytearray, streams: list[Stream]) -> Ending:
    if reading is None:
        return Ending.REFUSED
    if not _is_from(reading, streams):
        return Ending.WRONG
    if _gives(reading, streams):
        is_lost = reading.report.status == "uncorrectable"
        return Ending.LOSS_NAMED if is_lost else Ending.RECOVERED
    if _is_other_joined_input(reading, damaged, streams):
        return Ending.STATED_LIMIT
    # Misdirected cells may count as a stream of their own, and so come first before an error.
    places = {
        at: (n, home) for n, one in enumerate(streams) for at, home in one.traces(damaged).items()
    }
    order = [places[at] for at in sorted(places)]
    if reading.report.status == "uncorrectable" and order != sorted(set(order)):
        return Ending.STATED_LIMIT
    ways = [
        [
            [one],
            *[[]] * _may_vanish(one, streams, damaged),
            *[[one, one]] * one.is_repeated(damaged),
        ]
        for one in streams
    ]
    is_explained = any(_gives(reading, list(chain(*given))) for given in product(*ways))
    return Ending.STATED_LIMIT if is_explained else Ending.WRONG


def _is_other_joined_input(reading: Reading, damaged: bytearray, streams: list[Stream]) -> bool:
    """Whether it is byte for byte what `cat` makes of the streams given, whole or cut short."""
    begun = {at: one for one in streams for at, home in one.traces(damaged).items() if not home}
    starts = sorted(begun)
    pieces = pairwise([*starts, len(damaged)])
    is_joined = 0 in begun and all(begun[a].stored.startswith(damaged[a:b]) for a, b in pieces)
    return is_joined and _gives(reading, [begun[at] for at in starts])


def _may_vanish(one: Stream, streams: list[Stream], damaged: bytearray) -> bool:
    """Whether it has a twin, or no remains but where another stream's cells should be."""
    traces = one.traces(damaged)
    covered = [span for other in streams if other != one for span in other.covers(damaged)]
    is_partial = len(set(traces.values())) < len(one.traces(one.stored))
    is_hidden = is_partial and all(any(at in span for span in covered) for at in traces)
    return is_hidden or len(traces) < 2 or streams.count(one) > 1  # noise can forge one header


def judge_beside_stranger(
    reading: Reading | None, damaged: bytearray, own: Stream, make_stranger: Callable[[], Stream]
) -> Ending:
    ending = judge(reading, own.data)
    if reading is None or not ending.is_failure:
        return ending
    if not _is_from(reading, [own, stranger := make_stranger()]):
        return ending
    if _is_other_joined_input(reading, damaged, [own, stranger]):
        return Ending.STATED_LIMIT
    # Until the seam, the input is the other version. Its bytes go out before they are named lost.
    is_named = reading.report.spliced and is_right_outside_losses(reading, own.data)
    if is_named and _gives(reading, [stranger]):
        return Ending.STATED_LIMIT
    ours, theirs = list(own.traces(damaged)), list(stranger.traces(damaged))
    if damaged.startswith(stranger.stored) and len(ours) < 2 and _gives(reading, [stranger]):
        return Ending.STATED_LIMIT  # a whole stream, and then junk
    # Another stream's cells count if they outnumber ours, or lie before or after them.
    counts = theirs and (len(theirs) >= len(ours) or theirs[0] < ours[0] or theirs[-1] > ours[-1])
    is_flagged = reading.report.status == "uncorrectable" or not ours
    return Ending.STATED_LIMIT if counts and is_flagged else ending


def is_the_larger_transfer(
    reading: Reading | None, damaged: bytearray, own: Stream, stranger: Stream
) -> bool:
    """Datagrams have no places, so a receiver keeps whichever transfer it got more of."""
    is_larger = len(stranger.traces(damaged)) > len(own.traces(damaged))
    return reading is not None and is_larger and reading.output == stranger.data


def _is_from(reading: Reading, streams: list[Stream]) -> bool:
    return all(any(one.vouches_for(outcome) for one in streams) for outcome in reading.outcomes)


def _gives(reading: Reading, streams: list[Stream]) -> bool:
    whole = b"".join(stream.data for stream in streams)
    is_lost = reading.report.status == "uncorrectable"
    return whole.startswith(reading.output) if is_lost else whole == reading.output


def _markers(stored: bytes | bytearray) -> list[int]:
    found, at = [], -1
    while (at := stored.find(MARKER, at + 1)) >= 0:
        found.append(at)
    return found
