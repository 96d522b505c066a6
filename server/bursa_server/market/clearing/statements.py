"""Statements and margin calls. See rules.md#statements."""

import datetime as dt

from bursa_protocol.reports import MarginCall, Statement
from bursa_server.market.accounts.account import Account
from bursa_server.market.clearing.account_job import AccountJob
from bursa_server.market.output.ledger import FundStated, StatementIssued
from bursa_server.market.output.outbox import clamp_to_int64
from bursa_server.market.risk import margin
from bursa_server.market.state import Market


class StatementJob(AccountJob):
    """Sends each account its statement for `day`, and a margin call if its balance is too low.

    The account's totals since its last statement then start again from zero.
    """

    def __init__(self, market: Market, accounts: list[Account], day: dt.date) -> None:
        super().__init__(market, accounts)
        self.day = day
        self.marks: margin.Marks | None = None
        # The sums over the statements that have been sent.
        self.variation = 0
        self.fees = 0
        self.funding = 0
        self.liquidation_fees = 0
        self.insurance = 0

    def on_queued(self) -> None:
        # The next day's trades may move a mark price before the last statement has been sent.
        if self.marks is None:
            valuations = [series.valuation for series in self.market.series.values()]
            self.marks = {each: each.price for each in valuations if not each.margin.is_flat}
        super().on_queued()

    def finish(self) -> None:
        market = self.market
        fund = market.insurance_fund()
        sums = (self.variation, self.fees, self.funding, self.liquidation_fees, self.insurance)
        market.outbox.add_posting(FundStated(market.now, self.day, fund, *sums))

    def apply_to(self, name: str) -> None:
        market = self.market
        account = market.accounts[name]
        statement = Statement(
            market.now,
            name,
            self.day,
            clamp_to_int64(account.collateral) if account.is_margined else None,
            clamp_to_int64(account.variation_margin),
            clamp_to_int64(account.fees),
            clamp_to_int64(account.balance),
            clamp_to_int64(margin.initial_margin(market, account, self.marks)),
            clamp_to_int64(account.funding),
            clamp_to_int64(account.liquidation_fees),
            clamp_to_int64(account.insurance),
        )
        market.outbox.send_to_account(account, statement)
        self.variation += account.variation_margin
        self.fees += account.fees
        self.funding += account.funding
        self.liquidation_fees += account.liquidation_fees
        self.insurance += account.insurance
        account.clear_statement_items()
        call_amount = margin.margin_call(account, self.marks)
        account.has_margin_call = call_amount > 0
        market.outbox.add_posting(StatementIssued(statement, call_amount))
        if call_amount:
            call = MarginCall(market.now, name, self.day, clamp_to_int64(call_amount))
            market.outbox.send_to_account(account, call)
