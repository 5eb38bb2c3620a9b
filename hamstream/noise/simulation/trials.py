"""Encodes, damages and repairs frames on the row engine, and counts what stays wrong."""

from collections.abc import Callable
from random import Random

from bitarray import bitarray

from hamstream.codec import bit_errors, repair
from hamstream.noise.channel import Channel
from hamstream.noise.simulation.experiment import Experiment
from hamstream.noise.simulation.point import Point


def measure(run: Experiment, advance: Callable[[int], object] = lambda _: None) -> Point:
    """Run every frame, calling `advance` with the frame size after each."""
    data = Random(run.seed).randbytes(run.data_rows * run.width)
    sent = bytearray(data.ljust(run.rows * run.width, b"\0"))
    if run.code:
        run.code.encode(sent, run.width)
    wrong_bits = lost_frames = 0
    for frame in range(run.frames):
        left = _decoded(run, _received(run, sent, frame), data)
        wrong = bit_errors(left, data)
        wrong_bits += wrong
        lost_frames += wrong > 0
        advance(run.frame_size)
    return Point(run, wrong_bits, lost_frames)


def _received(run: Experiment, sent: bytearray, frame: int) -> bytes:
    # A channel for each frame keeps frames independent, and a point the same in any company.
    channel = Channel(run.noise, run.seed, stream=f"{run.rows}/{run.ber}/{frame}")
    channel.apply(bytes(run.burst))  # so that a run may already be under way
    if run.interleaved:
        return channel.apply(sent)
    errors, block = bitarray(channel.apply(bytes(len(sent)))), bitarray(sent)
    bits = 8 * run.width
    for row in range(run.rows):
        block[row * bits : (row + 1) * bits] ^= errors[row :: run.rows]
    return block.tobytes()


def _decoded(run: Experiment, received: bytes, data: bytes) -> bytes | bytearray:
    if run.code is None:
        return received
    block = bytearray(received)
    if not run.code.crossed:
        # With no checksum to stop it, every codeword is decoded, as the closed form assumes.
        repair(run.code, block, run.width, lambda: False)
    elif not repair(run.code, block, run.width, lambda: block.startswith(data)):
        return received[: len(data)]  # a failed repair leaves nothing better than what arrived
    return block[: len(data)]
