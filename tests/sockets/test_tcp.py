import select

import anyio
import pytest
from net_support import PATIENCE, bound, connect, port_of, reset

from hamstream.sockets.tcp import Connection


def test_a_reset_met_while_sending_is_no_clean_end_to_the_reader():
    async def use(connection):
        async with connection:
            with pytest.raises(ConnectionResetError):
                await connection.send(b"x")
            with pytest.raises(ConnectionResetError):
                await connection.receive()

    with bound() as listener:
        listener.listen()
        peer = connect(port_of(listener))
        sock, place = listener.accept()
        reset(peer)
        select.select([sock], [], [], PATIENCE)
        anyio.run(use, Connection(sock, place))
