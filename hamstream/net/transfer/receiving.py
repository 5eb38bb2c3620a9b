"""Decodes what a receiver hears into its output."""

from collections.abc import Callable

from hamstream.container import Decoder
from hamstream.files.decoding import Delivery
from hamstream.net.transfer.tcp_receiver import TcpReceiver
from hamstream.report import FormatError, NewerFormatError, Report


def store(
    receiver: TcpReceiver,
    decoder: Decoder,
    delivery: Delivery,
    advance: Callable[[int], None],
) -> Report:
    for chunk in receiver.chunks():
        for outcome in decoder.feed(chunk):
            delivery.write(outcome)
        advance(len(chunk))
    try:
        for outcome in decoder.finish():
            delivery.write(outcome)
    except FormatError as error:
        if isinstance(error, NewerFormatError):
            raise
        # Silence, or a known sender whose cells were all destroyed: there is nothing to salvage.
        delivery.salvage = False
        return Report(truncated=True, margin=0)
    delivery.finish(decoder.report)
    return decoder.report
