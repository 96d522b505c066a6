"""One login of `bursa trade`: who and where, one request, and what came of it."""

import asyncio
import json
import sys
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any, Final, TypeVar

from bursa_cli.shared.access import Access
from bursa_cli.shared.running import run
from bursa_cli.trade import output
from bursa_client import DisconnectedError, RejectedError, Session, UnsupportedError
from bursa_protocol import Busted, Filled, Report, Side
from bursa_protocol.labels import DEFAULT_TIMEZONE
from bursa_server.errors import BursaError, InputError

_RECONNECT_S: Final = 10
_ANSWER_TIMEOUT_S: Final = 30

_T = TypeVar("_T")


class Login:
    def __init__(
        self,
        directory: Path | None,
        address: str | None,
        user: str | None,
        tls: bool,
        ca: Path | None,
        as_json: bool,
    ) -> None:
        if (directory is None) == (address is None):
            raise InputError("give either DIR or --address, as in: bursa trade DIR orders")
        self._access = Access(directory, address, user, tls, ca)
        self._as_json = as_json
        self._reports: list[Report] = []
        self._timezone = DEFAULT_TIMEZONE

    def request(self, send: Callable[[Session], Awaitable[object]], note: str = "") -> None:
        """What was heard is printed even if the request fails; `note` only if it does not."""
        try:
            run(self._converse(send))
        finally:
            rows = output.events(self._reports, self._timezone)
            if self._as_json and self._reports:
                print(json.dumps(rows, indent=2))
            else:
                output.print_events(rows)
        if note and not self._as_json:
            print(note)

    def query(self, ask: Callable[[Session], Awaitable[Sequence[Report]]], if_none: str) -> None:
        self._show(run(self._look(ask)), if_none)

    def fills(self, symbol: str) -> None:
        """No query gives them, so they are picked from today's stream."""
        fills: dict[tuple[str, int, Side], Filled] = {}

        def keep(report: Report) -> None:
            if isinstance(report, Filled) and symbol in ("", report.symbol, report.spread):
                fills[report.symbol, report.trade, report.side] = report
            elif isinstance(report, Busted):
                fills.pop((report.symbol, report.trade, report.side), None)

        # With no backlog the stream is sifted as it comes, and not held until the login ends.
        run(self._look(Session.sync, sequence=1, on_report=keep, max_backlog=0))
        self._show(list(fills.values()), "No fills today.")

    def _show(self, reports: Sequence[Report], if_none: str) -> None:
        if self._as_json:
            print(json.dumps([output.fields(each, self._timezone) for each in reports], indent=2))
        else:
            output.print_table(reports, if_none, self._timezone)

    async def _look(self, ask: Callable[[Session], Awaitable[_T]], **options: Any) -> _T:
        try:
            async with self._session(observe=True, **options) as session:
                return await _answer(ask(session))
        except UnsupportedError as error:
            user = self._access.user
            print(f"bursa: {error}, so this replaces any login of {user}", file=sys.stderr)
        async with self._session(**options) as session:
            return await _answer(ask(session))

    async def _converse(self, send: Callable[[Session], Awaitable[object]]) -> None:
        """The server finishes answering before it hangs up, so logging out gathers the fills."""
        heard = None
        try:
            async with self._session() as session:
                heard = session.reports(backlog=False)
                await _answer(send(session))
        finally:
            self._reports = heard.take() if heard else []

    @asynccontextmanager
    async def _session(self, **options: Any) -> AsyncIterator[Session]:
        options |= {"reconnect_s": _RECONNECT_S, "portfolio": False}
        try:
            async with self._access.connect(**options) as session:
                # Sentences show no time, so they need no query to come before the request.
                if self._as_json or options.get("observe"):
                    await self._learn_timezone(session)
                yield session
        except ValueError as error:
            raise InputError(str(error)) from None

    async def _learn_timezone(self, session: Session) -> None:
        for product in (await _answer(session.products()))[:1]:
            self._timezone = product.timezone


async def _answer(pending: Awaitable[_T]) -> _T:
    try:
        async with asyncio.timeout(_ANSWER_TIMEOUT_S):
            return await pending
    except RejectedError as error:
        raise BursaError(f"rejected: {error}") from None
    except (DisconnectedError, TimeoutError) as error:
        cause = str(error) or f"no answer in {_ANSWER_TIMEOUT_S} seconds"
        raise BursaError(f"{cause}; the request may or may not have been executed") from None
