"""The UDP relay."""

from contextlib import ExitStack
from functools import partial
from time import monotonic

import anyio

from hamstream.net.accepting import Warn
from hamstream.net.answering import Answerer, Caller
from hamstream.net.datagrams import receive_batch, send_now
from hamstream.net.relay.lane import DatagramQueue
from hamstream.net.relay.link import RelayClients
from hamstream.net.sockets import Endpoint, address_of, connect_udp


async def relay_udp(
    listener: Answerer,
    target: Endpoint,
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

    on_error = partial(warnings.failed, "cannot receive")
    async with anyio.create_task_group() as tasks:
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
        target: Endpoint,
        clients_seen: RelayClients,
        warn: Warn,
    ) -> None:
        super().__init__()
        self._upstream = upstream = self.enter_context(connect_udp(target))
        self._visit = account = self.enter_context(clients_seen.account(address_of(caller.place)))
        self.callback(self._finish)
        failed = _Warnings(warn).failed
        self._server_error = partial(failed, f"{account.client}: cannot send to {target.address}")
        client_error = partial(failed, f"{account.client}: cannot pass on a reply")
        self.to_server = DatagramQueue(
            clients_seen.link,
            account.to_server,
            lambda datagram: send_now(upstream, datagram, None, self._server_error),
        )
        self.to_client = DatagramQueue(
            clients_seen.link,
            account.to_client,
            lambda datagram: listener.send_now(datagram, caller, client_error),
        )

    async def take_replies(self) -> None:
        while True:
            for datagram, _ in await receive_batch(self._upstream, self._server_error):
                self.to_client.take(datagram)

    async def expire(self, idle: float) -> None:
        """Return once nothing has moved for `idle` seconds, and nothing is waiting to."""
        lanes = (self.to_server, self.to_client)
        while True:
            left = max(lane.last_active for lane in lanes) + idle - monotonic()
            if left <= 0 and not any(lane.busy for lane in lanes):
                self._visit.ended = "expired"
                return
            await anyio.sleep(left if left > 0 else idle)

    def _finish(self) -> None:
        self._visit.unsent_datagrams = self.to_server.finish() + self.to_client.finish()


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
