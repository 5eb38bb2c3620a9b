"""The UDP relay."""

import math
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from time import monotonic

import anyio

from hamstream.net.relay.line import ENTRY_BYTES, QUEUE_BYTES, BadLine, RelayClients
from hamstream.noise import Channel
from hamstream.sockets.endpoint import Warn, address_of
from hamstream.sockets.pacing import Pacer
from hamstream.sockets.target import Target
from hamstream.sockets.udp import Answerer, Dialler
from hamstream.system.datagrams import Caller

_HOLD = 0.1  # seconds that a datagram held for reordering waits for another to follow it
_RETRY_AFTER = 0.001
_LOOK_UP_EVERY = 0.5


class DatagramQueue:
    """Damages datagrams, and gives each to `send` when it is due.

    `send` returns whether the datagram went out, or raises BlockingIOError to be asked again.
    UDP has no back-pressure, so a full queue turns datagrams away, as a router's does.
    """

    def __init__(self, link: BadLine, channel: Channel, send: Callable[[bytes], bool]) -> None:
        self.last_active = monotonic()
        self._channel, self._send = channel, send
        self._delay, self._pacer = link.delay, Pacer(link.rate)
        self._queue: deque[tuple[float, bytes]] = deque()
        self._size = self._unsent = 0
        self._release_at = math.inf
        self._wake_at = math.inf
        self._woken = anyio.Event()

    @property
    def busy(self) -> bool:
        return bool(self._queue) or self._channel.holding

    def take(self, datagram: bytes) -> None:
        now = self.last_active = monotonic()
        self._enqueue(self._channel.apply_datagram(datagram), now)
        self._release_at = now + _HOLD if self._channel.holding else math.inf
        if self._send_due(now) < self._wake_at:
            self._woken.set()

    async def run(self) -> None:
        """Send whatever `take` could not send at once, until cancelled."""
        while True:
            now = monotonic()
            if self._release_at <= now:
                self._release_at = math.inf
                self._enqueue(self._channel.release(), now)
            self._wake_at = self._send_due(now)
            self._woken = anyio.Event()
            with anyio.move_on_after(self._wake_at - monotonic()):
                await self._woken.wait()

    def finish(self) -> int:
        """Send what is due or merely held, and return how many datagrams never went out."""
        now = monotonic()
        self._enqueue(self._channel.release(), now)
        self._send_due(now)
        return self._unsent + len(self._queue)

    def _enqueue(self, datagrams: list[bytes], now: float) -> None:
        for datagram in datagrams:
            if self._size >= QUEUE_BYTES:
                self._unsent += 1
                continue
            self._queue.append((self._pacer.reserve(len(datagram), now) + self._delay, datagram))
            self._size += len(datagram) + ENTRY_BYTES

    def _send_due(self, now: float) -> float:
        """Send all that is due, and return when there will next be work."""
        while self._queue:
            due, datagram = self._queue[0]
            if due > now:
                return min(due, self._release_at)
            try:
                if not self._send(datagram):
                    self._unsent += 1
            except BlockingIOError:  # lanes share a socket, and only one task may wait on it
                return now + _RETRY_AFTER
            self._queue.popleft()
            self._size -= len(datagram) + ENTRY_BYTES
            self.last_active = now
        return self._release_at


async def relay_udp(
    listener: Answerer,
    target: Target,
    clients_seen: RelayClients,
    limit: int,
    warn: Warn,
    idle: float,
) -> None:
    """Relay for `limit` clients at a time, forgetting those silent for `idle`, until cancelled."""
    clients: dict[Caller, _UdpClient] = {}
    warnings = _Warnings(warn)

    def admit(caller: Caller) -> _UdpClient | None:
        if len(clients) >= limit:
            warnings.say(f"ignoring new clients, at the limit of {limit}")
            return None
        try:
            clients[caller] = _UdpClient(listener, caller, target, clients_seen, warn)
        except OSError as error:
            warnings.say(f"ignoring new clients: {error.strerror}")
            target.start_looking()
            return None
        warnings.forget()
        tasks.start_soon(serve, caller)
        return clients[caller]

    async def serve(caller: Caller) -> None:
        with clients[caller] as client:
            async with anyio.create_task_group() as chores:
                chores.start_soon(client.to_server.run)
                chores.start_soon(client.to_client.run)
                chores.start_soon(client.take_replies)
                await client.expire(idle)
                del clients[caller]  # before any await, so that its next datagram starts afresh
                chores.cancel_scope.cancel()

    async def find_target() -> None:
        while not target.is_known:  # ahead of a client, whose first datagrams would be lost
            await target.look_up_again()
            await anyio.sleep(_LOOK_UP_EVERY)

    on_error = partial(warnings.failed, "cannot receive")
    async with anyio.create_task_group() as tasks:
        tasks.start_soon(find_target)
        while True:
            for datagram, caller in await listener.receive_batch(on_error):
                if known := clients.get(caller) or admit(caller):
                    known.to_server.take(datagram)


class _UdpClient(ExitStack):
    """One sender, with its own socket to the server so that replies find their way back."""

    def __init__(
        self,
        listener: Answerer,
        caller: Caller,
        target: Target,
        clients_seen: RelayClients,
        warn: Warn,
    ) -> None:
        super().__init__()
        self._upstream = upstream = self.enter_context(closing(Dialler(target, broadcast=True)))
        upstream.connect()
        self._account = account = self.enter_context(clients_seen.account(address_of(caller.place)))
        self.callback(self._finish)
        failed = _Warnings(warn).failed
        self._server_error = partial(failed, f"{account.client}: cannot send to {target.address}")
        client_error = partial(failed, f"{account.client}: cannot pass on a reply")
        self.to_server = DatagramQueue(
            clients_seen.link,
            account.to_server,
            lambda datagram: upstream.send_now(datagram, self._server_error),
        )
        self.to_client = DatagramQueue(
            clients_seen.link,
            account.to_client,
            lambda datagram: listener.send_now(datagram, caller, client_error),
        )

    async def take_replies(self) -> None:
        while True:
            for datagram in await self._upstream.receive_batch(self._server_error):
                self.to_client.take(datagram)

    async def expire(self, idle: float) -> None:
        """Return once nothing has moved for `idle` seconds, and nothing is waiting to."""
        lanes = (self.to_server, self.to_client)
        while True:
            left = max(lane.last_active for lane in lanes) + idle - monotonic()
            if left <= 0 and not any(lane.busy for lane in lanes):
                self._account.ended = "expired"
                return
            await anyio.sleep(left if left > 0 else idle)

    def _finish(self) -> None:
        self._account.unsent_datagrams = self.to_server.finish() + self.to_client.finish()


class _Warnings:
    """Says each thing once, since the same trouble comes back with every datagram."""

    def __init__(self, warn: Warn) -> None:
        self._warn = warn
        self._said: set[str] = set()

    def say(self, line: str) -> None:
        if line not in self._said:
            self._said.add(line)
            self._warn(line)

    def failed(self, what: str, error: OSError) -> None:
        self.say(f"{what}: {error.strerror}")

    def forget(self) -> None:
        self._said.clear()
