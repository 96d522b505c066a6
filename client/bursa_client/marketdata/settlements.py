"""`fetch_settlements`, which asks the feed's service for past settlement prices."""

import datetime as dt
from operator import attrgetter

from bursa_client.arguments import Addresses, parse_addresses
from bursa_client.errors import DisconnectedError, describe_failure
from bursa_client.marketdata.snapshots import connect_to_service
from bursa_protocol import Address, ProtocolError, SettlementRecord


async def fetch_settlements(
    address: Addresses = "127.0.0.1:7102",
    first: dt.date | str | None = None,
    last: dt.date | str | None = None,
    *,
    replaced: bool = False,
) -> list[SettlementRecord]:
    """Returns the settlement prices of the trading days from `first` to `last`, both included.

    `address` is written as for `subscribe`, and no login is needed. A day is a date or its ISO
    text, and None sets no limit. The records are sorted by date and symbol, and include series that
    are no longer listed. With `replaced`, each correction comes after the records that it replaced.

    An invalid argument raises ValueError or TypeError. Raises DisconnectedError if no server gives
    a whole answer, and UnsupportedError if the server's release has no settlement history.
    """
    start, end = _to_date(first, dt.date.min), _to_date(last, dt.date.max)
    if start > end:
        raise ValueError(f"the first day, {start}, is after the last day, {end}")
    records = []
    for partition in parse_addresses(address):
        records += await _fetch(partition, start, end)
    key = attrgetter("date", "symbol")
    return sorted(records if replaced else {key(each): each for each in records}.values(), key=key)


def _to_date(day: dt.date | str | None, default: dt.date) -> dt.date:
    if isinstance(day, dt.datetime):
        return day.date()
    if isinstance(day, dt.date):
        return day
    return default if day is None else dt.date.fromisoformat(day)


async def _fetch(servers: list[Address], first: dt.date, last: dt.date) -> list[SettlementRecord]:
    causes = []
    for address in servers:
        try:
            async with connect_to_service(address) as service:
                return await service.settlements(first, last)
        except (OSError, ProtocolError) as error:
            causes.append(f"{address}: {describe_failure(error)}")
    raise DisconnectedError(f"cannot fetch settlement prices from {'; '.join(causes)}")
