"""Facts that the exchange's own accounts need and that no message carries.

They are neither sent nor stored. The daily reports and the exports get them by replay. Reports of
payments and liquidations are among them, because they reach nobody if the account has no user.
"""

import datetime as dt

import msgspec

from bursa_protocol.reports import FundingPayment, InsurancePayment, Liquidation, Statement
from bursa_server.market.products.records import SettlementResult


class StatementIssued(msgspec.Struct, frozen=True):
    """An account got a statement, even if it has no user. `call` is its margin call, or 0."""

    statement: Statement
    call: int

    @property
    def date(self) -> dt.date:
        return self.statement.date


class FundStated(msgspec.Struct, frozen=True):
    """Statements for `date` have been issued, and left the insurance fund with this balance.

    The other amounts are the sums over those statements.
    """

    time: int
    date: dt.date
    balance: int
    variation: int
    fees: int
    funding: int
    liquidation_fees: int
    insurance: int

    @property
    def change(self) -> int:
        """What the fund gained. It is the other side of everything but the trading fees."""
        return self.liquidation_fees - self.variation - self.funding - self.insurance


class CollateralTransferred(msgspec.Struct, frozen=True):
    """Collateral was deposited, or withdrawn if `amount` is negative."""

    account: str
    amount: int


class ResultSuperseded(msgspec.Struct, frozen=True):
    """The series has a new result for the same date, whose variation margin includes this one's."""

    result: SettlementResult


AccountNotice = FundingPayment | Liquidation | InsurancePayment
Posting = StatementIssued | FundStated | CollateralTransferred | ResultSuperseded | AccountNotice
