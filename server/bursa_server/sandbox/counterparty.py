"""Sends orders as a user of the sandbox's own, so that a test can have somebody to trade with."""

import asyncio
from decimal import Decimal
from typing import Any, Final

from msgspec import Struct

from bursa_protocol import (
    CancelAll,
    Cancelled,
    Done,
    Filled,
    Rejected,
    Report,
    Request,
    SpreadFilled,
    decode_report,
    soup,
)
from bursa_server.engine.batch import Batch
from bursa_server.engine.engine import Engine
from bursa_server.errors import InputError
from bursa_server.market.accounts.account import User
from bursa_server.market.inputs.actions import SetAccount, SetUser
from bursa_server.market.inputs.commands import RefusedRequest
from bursa_server.market.inputs.parsed_requests import parse_request
from bursa_server.market.inputs.values import OperatorError
from bursa_server.reading.schema import convert
from bursa_server.script.orders import OrderLine

USER: Final = "cpty"
ACCOUNT: Final = "counterparty"


class OrderOutcome(Struct):
    """What an order did on arrival. `average` is the price of its fills, if it had any."""

    order: int
    filled: int
    average: Decimal | None
    left: int


class Counterparty:
    """Trades as the user `cpty`, which it creates on first use. That user has no password."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._lock = asyncio.Lock()

    async def place(self, fields: dict[str, Any]) -> OrderOutcome:
        """Places an order that has the fields of a script's line, and waits until it is durable.

        Raises InputError if it is malformed, and OperatorError if the market rejects it.
        """
        if chosen := fields.keys() & {"id", "user", "account"}:
            raise InputError(f"{min(chosen)}: leave it out, because the sandbox chooses it")
        line = convert(fields | {"id": 0, "account": ACCOUNT}, OrderLine)
        async with self._lock:
            user, market = await self._user(), self._engine.market
            instrument = market.instrument(line.symbol)
            if instrument is None:
                raise OperatorError(market.reject_unlisted(line.symbol).text)
            id = instrument.book.orders_of(user).last_id + 1
            reports = await self._send(line.request(id, instrument.scale))
        outcome = OrderOutcome(id, 0, None, line.qty)
        for report in reports:
            is_about_order = getattr(report, "symbol", "") == line.symbol
            if is_about_order and isinstance(report, Filled | SpreadFilled) and report.order == id:
                outcome = OrderOutcome(id, line.qty - report.left, report.average, report.left)
            elif is_about_order and isinstance(report, Cancelled) and report.order == id:
                outcome.left = 0
        return outcome

    async def cancel_all(self) -> int:
        """Cancels all of the counterparty's orders, and returns their number."""
        async with self._lock:
            reports = await self._send(CancelAll((await self._user()).last_id + 1, ""))
        return sum(report.count for report in reports if isinstance(report, Done))

    async def _user(self) -> User:
        engine = self._engine
        if USER not in engine.market.users:
            await engine.operate(SetAccount(ACCOUNT))
            await engine.operate(
                SetUser(USER, (ACCOUNT,), max_open_orders=0, max_requests_per_second=0)
            )
        while engine.free_capacity(USER) <= 0:
            await engine.durable()
        return engine.market.users[USER]

    async def _send(self, request: Request | RefusedRequest) -> list[Report]:
        """Submits a request, and returns the counterparty's reports up to its answer."""
        reports: list[Report] = []

        def collect(batch: Batch) -> None:
            for session in batch.sessions:
                for run in session.reports.get(USER, ()):
                    payloads = (payload for _, payload in soup.split(run.data)[0])
                    reports.extend(filter(None, map(decode_report, payloads)))

        engine, applied = self._engine, asyncio.Event()
        engine.sinks.append(collect)
        try:
            engine.submit(USER, [parse_request(request)])
            engine.when_applied(USER, applied.set)
            await applied.wait()
            await engine.durable()
        finally:
            engine.sinks.remove(collect)
        for report in reports:
            if isinstance(report, Rejected):
                raise OperatorError(f"the market rejected it ({report.reason}): {report.text}")
        return reports
