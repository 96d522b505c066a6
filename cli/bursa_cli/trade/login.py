"""Logs in for one command of `bursa trade`, sends its request, and prints the result."""

import asyncio
import json
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any, Final, TypeVar

from bursa_cli.shared.login_settings import LoginSettings
from bursa_cli.shared.running import run
from bursa_cli.shared.terminal import print_note
from bursa_cli.trade import output
from bursa_client import DisconnectedError, RejectedError, Session, UnsupportedError
from bursa_protocol import (
    Busted,
    Filled,
    FundingPayment,
    InsurancePayment,
    Liquidation,
    Liquidity,
    Report,
    Side,
)
from bursa_protocol.labels import DEFAULT_TIMEZONE
from bursa_server.errors import BursaError, InputError

_RECONNECT_S: Final = 10
_ANSWER_TIMEOUT_S: Final = 30

_T = TypeVar("_T")


class TradeLogin:
    """Runs one request or query in a session of its own, with the options of `bursa trade`."""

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
        self._settings = LoginSettings(directory, address, user, tls, ca)
        self._as_json = as_json
        self._reports: list[Report] = []
        self._timezone = DEFAULT_TIMEZONE

    def request(self, send: Callable[[Session], Awaitable[object]], note: str = "") -> None:
        """Calls `send` with a trading session, and prints the reports that follow.

        The reports are printed even if the request fails. `note` is printed only if it succeeds,
        and never with `--json`.
        """
        try:
            run(self._send_and_collect(send))
        finally:
            rows = output.event_rows(self._reports, self._timezone)
            if self._as_json and self._reports:
                print(json.dumps(rows, indent=2))
            else:
                output.print_events(rows)
        if note and not self._as_json:
            print(note)

    def query(self, fetch: Callable[[Session], Awaitable[Sequence[Report]]], if_empty: str) -> None:
        """Prints the reports that `fetch` returns as a table, or `if_empty` if there are none."""
        self._print_reports(run(self._run_query(fetch)), if_empty)

    def fills(self, symbol: str) -> None:
        """Prints today's fills, without those that were busted."""
        fills: dict[tuple[str, int, Side], Filled] = {}

        def keep(report: Report) -> None:
            if isinstance(report, Filled) and symbol in ("", report.symbol, report.spread):
                fills[report.symbol, report.trade, report.side] = report
            elif isinstance(report, Busted):
                fills.pop((report.symbol, report.trade, report.side), None)

        self._replay_today(keep)
        if not fills:
            self._check_listed(symbol)
        self._print_reports(list(fills.values()), "No fills today.")

    def funding(self, symbol: str) -> None:
        """Prints today's funding payments."""
        payments = self._todays_reports(
            lambda report: isinstance(report, FundingPayment) and symbol in ("", report.symbol)
        )
        if not payments:
            self._check_listed(symbol)
        self._print_reports(payments, "No funding today.")

    def liquidations(self) -> None:
        """Prints today's liquidations, with their fills and insurance payments."""
        reports = self._todays_reports(
            lambda report: (
                isinstance(report, Liquidation | InsurancePayment)
                or (
                    isinstance(report, Filled)
                    and not report.order
                    and report.liquidity is not Liquidity.RESET
                )
            )
        )
        rows = output.event_rows(reports, self._timezone)
        if self._as_json:
            print(json.dumps(rows, indent=2))
        elif rows:
            output.print_events(rows, with_time=True)
        else:
            print("No liquidations today.")

    def _check_listed(self, symbol: str) -> None:
        """Has the exchange reject a misspelt symbol, which an empty result would hide."""
        if symbol:
            run(self._run_query(lambda session: session.open_orders(symbol)))

    def _todays_reports(self, is_wanted: Callable[[Report], bool]) -> list[Report]:
        found: list[Report] = []
        self._replay_today(lambda report: found.append(report) if is_wanted(report) else None)
        return found

    def _replay_today(self, keep: Callable[[Report], None]) -> None:
        """Passes each of today's reports to `keep`. This finds what no query returns."""
        # `max_backlog=0` makes the library pass on each report as it arrives. Otherwise it would
        # hold the whole day's reports until the login had finished.
        run(self._run_query(Session.sync, sequence=1, on_report=keep, max_backlog=0))

    def _print_reports(self, reports: Sequence[Report], if_empty: str) -> None:
        if self._as_json:
            rows = [output.to_row(report, self._timezone) for report in reports]
            print(json.dumps(rows, indent=2))
        elif reports:
            output.print_reports(reports, self._timezone)
        else:
            print(if_empty)

    async def _run_query(self, fetch: Callable[[Session], Awaitable[_T]], **options: Any) -> _T:
        """Runs a query as an observer, or as a normal login if the server has no observers."""
        try:
            async with self._session(observe=True, **options) as session:
                return await _await_answer(fetch(session))
        except UnsupportedError as error:
            print_note(f"{error}, so this replaces any login of {self._settings.user}")
        async with self._session(**options) as session:
            return await _await_answer(fetch(session))

    async def _send_and_collect(self, send: Callable[[Session], Awaitable[object]]) -> None:
        """Sends a request, and keeps every report that arrives until the logout.

        The server sends all of a request's reports before it closes the connection, so the
        immediate fills are included.
        """
        reader = None
        try:
            async with self._session() as session:
                reader = session.reports(backlog=False)
                await _await_answer(send(session))
        finally:
            self._reports = reader.take() if reader else []

    @asynccontextmanager
    async def _session(self, **options: Any) -> AsyncIterator[Session]:
        options |= {"reconnect_s": _RECONNECT_S, "portfolio": False}
        try:
            async with self._settings.connect(**options) as session:
                # Only JSON and an observer's tables show times, so the time zone is fetched only
                # for them.
                if self._as_json or options.get("observe"):
                    await self._fetch_timezone(session)
                yield session
        except ValueError as error:
            raise InputError(str(error)) from None

    async def _fetch_timezone(self, session: Session) -> None:
        for product in (await _await_answer(session.products()))[:1]:
            self._timezone = product.timezone


async def _await_answer(pending: Awaitable[_T]) -> _T:
    try:
        async with asyncio.timeout(_ANSWER_TIMEOUT_S):
            return await pending
    except RejectedError as error:
        raise BursaError(f"rejected: {error}") from None
    except (DisconnectedError, TimeoutError) as error:
        cause = str(error) or f"no answer in {_ANSWER_TIMEOUT_S} seconds"
        raise BursaError(f"{cause}; the request may or may not have been executed") from None
