"""What the exchange's own books need, and no message says. None of it is sent or stored."""

import msgspec

from bursa_protocol.reports import Statement
from bursa_server.market.products.records import SettlementResult


class StatementIssued(msgspec.Struct, frozen=True):
    """Also of an account that has no user to send it to. `call` is the margin call, or 0."""

    statement: Statement
    call: int


class CollateralTransferred(msgspec.Struct, frozen=True):
    """Collateral came in or, below 0, went out."""

    account: str
    amount: int


class ResultSuperseded(msgspec.Struct, frozen=True):
    """The series has a new result for that date, whose marks include this one's."""

    result: SettlementResult


Posting = StatementIssued | CollateralTransferred | ResultSuperseded
