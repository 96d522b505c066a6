"""Facts about days that are over. Snapshots store them as they are."""

import datetime as dt
from decimal import Decimal

import msgspec

from bursa_protocol.enums import Method


class SpotDay(msgspec.Struct, frozen=True):
    trades: int
    shares: int
    turnover: Decimal


class Mark(msgspec.Struct, frozen=True):
    """One account's day in one series."""

    account: str
    net: int
    bought: int
    sold: int
    variation: Decimal


class Result(msgspec.Struct, frozen=True):
    """One series' day. `basis` names the trades, order or inputs behind the price."""

    symbol: str
    date: dt.date
    price: Decimal
    method: Method
    basis: str
    volume: int
    open_interest: int
    marks: tuple[Mark, ...]
