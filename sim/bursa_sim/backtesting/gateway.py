"""The part of the order gateway that a well-behaved session needs, without a socket."""

import asyncio
from typing import Any

from bursa_protocol import soup
from bursa_sim.backtesting.exchange import BacktestExchange
from bursa_sim.backtesting.latency_channel import LatencyChannel


class BacktestGateway:
    """Serves one user's session, and keeps the reports that arise while it is logged out."""

    def __init__(
        self,
        exchange: BacktestExchange,
        user: str,
        inbound: LatencyChannel,
        outbound: LatencyChannel,
    ) -> None:
        self.inbound = inbound
        self.outbound = outbound
        self._exchange = exchange
        self._user = user
        self._connection: InProcessTransport | None = None
        self._session = exchange.session
        self._sent_count = 0
        self._unsent: list[tuple[int, bytes]] = []
        exchange.report_listeners.setdefault(user, []).append(self._on_reports)
        exchange.session_listeners.append(self._end_session)

    def receive(self, connection: "InProcessTransport", data: bytes) -> None:
        """Handles packets from the client: a login, requests or a logout."""
        self._exchange.tick()
        packets = soup.split(data)[0]
        if packets[0][0] == soup.LOGIN:
            self._accept(connection)
        if connection is self._connection:
            if requests := [payload for kind, payload in packets if kind == soup.REQUEST]:
                self._exchange.send_encoded(self._user, requests)
            if packets[-1][0] == soup.LOGOUT:
                self._disconnect()

    def _accept(self, connection: "InProcessTransport") -> None:
        self._connection = connection
        unsent, self._unsent = self._unsent, []
        self.outbound.send(
            connection.deliver, soup.accepted_packet(self._session, self._sent_count + 1)
        )
        for count, data in unsent:
            self._on_reports(count, data)
        self.outbound.send(connection.deliver, soup.packet(soup.SERVER_HEARTBEAT))

    def _on_reports(self, count: int, data: bytes) -> None:
        if self._connection is None:
            self._unsent.append((count, data))
        else:
            self._sent_count += count
            self.outbound.send(self._connection.deliver, data)

    def _end_session(self, next_session: str) -> None:
        if self._connection is not None:
            self.outbound.send(self._connection.deliver, soup.packet(soup.END_OF_SESSION))
            self._disconnect()
        self._session, self._sent_count, self._unsent = next_session, 0, []

    def _disconnect(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            self.outbound.send(connection.abort)


class InProcessTransport(asyncio.Transport):
    """The client's end of a connection to a `BacktestGateway`.

    Everything that is written at the same instant arrives together, as if in one TCP segment.
    """

    def __init__(self, gateway: BacktestGateway, protocol: asyncio.Protocol) -> None:
        # This flag turns off heartbeats, which would be most of the work of simulating a night.
        super().__init__({"in_process": True})
        self._gateway = gateway
        self._protocol = protocol
        self._is_closed = False
        self._loop = asyncio.get_running_loop()
        self._written: list[bytes] = []
        self._written_at_s = 0.0
        protocol.connection_made(self)

    def write(self, data: Any) -> None:
        if not self._written or self._written_at_s != self._loop.time():
            self._written, self._written_at_s = [], self._loop.time()
            self._gateway.inbound.send(self._arrive, self._written)
        self._written.append(data)

    def deliver(self, data: bytes) -> None:
        """Passes bytes from the gateway to the client's protocol."""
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

    def _arrive(self, chunks: list[bytes]) -> None:
        data = b"".join(chunks)
        chunks.clear()
        self._gateway.receive(self, data)
