"""As much of the order-entry edge as one well-behaved session needs, without a socket."""

import asyncio
from typing import Any

from bursa_protocol import soup
from bursa_sim.backtesting.exchange import BacktestExchange
from bursa_sim.backtesting.latency_channel import LatencyChannel


class Port:
    """One user's end of the gateway. It keeps the reports that are made between two logins."""

    def __init__(
        self, exchange: BacktestExchange, user: str, up: LatencyChannel, down: LatencyChannel
    ) -> None:
        self.up = up
        self.down = down
        self._exchange = exchange
        self._user = user
        self._connection: Connection | None = None
        self._session = exchange.session
        self._sent = 0
        self._unsent: list[tuple[int, bytes]] = []
        exchange.recipients.setdefault(user, []).append(self._report)
        exchange.on_new_session.append(self._end_session)

    def receive(self, connection: "Connection", data: bytes) -> None:
        self._exchange.tick()
        packets = soup.split(data)[0]
        if packets[0][0] == soup.LOGIN:
            self._accept(connection)
        if connection is self._connection:
            if requests := [payload for kind, payload in packets if kind == soup.REQUEST]:
                self._exchange.send_encoded(self._user, requests)
            if packets[-1][0] == soup.LOGOUT:
                self._hang_up()

    def _accept(self, connection: "Connection") -> None:
        self._connection = connection
        unsent, self._unsent = self._unsent, []
        self.down.carry(connection.deliver, soup.accepted_packet(self._session, self._sent + 1))
        for count, data in unsent:
            self._report(self._session, count, data)
        self.down.carry(connection.deliver, soup.packet(soup.SERVER_HEARTBEAT))

    def _report(self, session: str, count: int, data: bytes) -> None:
        if self._connection is None:
            self._unsent.append((count, data))
        else:
            self._sent += count
            self.down.carry(self._connection.deliver, data)

    def _end_session(self, following: str) -> None:
        if self._connection is not None:
            self.down.carry(self._connection.deliver, soup.packet(soup.END_OF_SESSION))
            self._hang_up()
        self._session, self._sent, self._unsent = following, 0, []

    def _hang_up(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            self.down.carry(connection.abort)


class Connection(asyncio.Transport):
    """What is written at one instant travels together, as it would in one TCP segment."""

    def __init__(self, port: Port, protocol: asyncio.Protocol) -> None:
        # The client then sends no heartbeats, and expects none: a night would be little else.
        super().__init__({"in_process": True})
        self._port = port
        self._protocol = protocol
        self._is_closed = False
        self._loop = asyncio.get_running_loop()
        self._written: list[bytes] = []
        self._written_s = 0.0
        protocol.connection_made(self)

    def write(self, data: Any) -> None:
        if not self._written or self._written_s != self._loop.time():
            self._written, self._written_s = [], self._loop.time()
            self._port.up.carry(self._arrive, self._written)
        self._written.append(data)

    def deliver(self, data: bytes) -> None:
        if not self._is_closed:
            self._protocol.data_received(data)

    def abort(self) -> None:
        if not self._is_closed:
            self._is_closed = True
            self._protocol.connection_lost(None)

    def is_closing(self) -> bool:
        return self._is_closed

    def set_write_buffer_limits(self, high: int | None = None, low: int | None = None) -> None:
        pass

    def _arrive(self, pieces: list[bytes]) -> None:
        data = b"".join(pieces)
        pieces.clear()
        self._port.receive(self, data)
