"""Statements and margin calls. See rules.md#statements."""

import datetime as dt

from bursa_protocol.reports import MarginCall, Statement
from bursa_server.market.accounts.account import Account
from bursa_server.market.clearing.account_job import AccountJob
from bursa_server.market.output.ledger import StatementIssued
from bursa_server.market.output.outbox import clamp_to_int64
from bursa_server.market.state import Market


def margin_shortfall(account: Account) -> int:
    """Returns by how much the initial margin of the account's positions exceeds its balance.

    Open orders do not count. The result is 0 if the balance is enough or the account is not
    margined.
    """
    if not account.is_margined:
        return 0
    required = -sum([pairs.credit for pairs in account.spread_pairs.values()])
    for exposure in account.exposures:
        required += abs(exposure.net) * exposure.contract_margin
    return max(required - account.balance, 0)


class StatementJob(AccountJob):
    """Sends each account its statement for `day`, and a margin call if its balance is too low.

    The account's totals of variation margin and fees then start again from zero.
    """

    def __init__(self, market: Market, names: list[str], day: dt.date) -> None:
        super().__init__(market, names)
        self.day = day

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
            clamp_to_int64(account.initial_margin),
        )
        market.outbox.send_to_account(account, statement)
        account.variation_margin = 0
        account.fees = 0
        call_amount = margin_shortfall(account)
        account.has_margin_call = call_amount > 0
        market.outbox.add_posting(StatementIssued(statement, call_amount))
        if call_amount:
            call = MarginCall(market.now, name, self.day, clamp_to_int64(call_amount))
            market.outbox.send_to_account(account, call)
