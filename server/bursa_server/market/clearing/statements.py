"""Statements and margin calls. See rules.md#statements."""

from bursa_protocol.reports import MarginCall, Statement
from bursa_server.market.accounts.account import Account
from bursa_server.market.output.ledger import StatementIssued
from bursa_server.market.output.outbox import clamp_to_int64
from bursa_server.market.state import Market


def margin_shortfall(market: Market, account: Account) -> int:
    """Returns by how much the initial margin of the account's positions exceeds its balance.

    Open orders do not count. The result is 0 if the balance is enough or the account is not
    margined.
    """
    if not account.is_margined:
        return 0
    required = -sum([pairs.credit for pairs in account.spread_pairs.values()])
    for series in market.series.values():
        position = series.positions.get(account.name)
        if position is not None:
            required += abs(position.net) * series.margin
    return max(required - account.balance, 0)


def send_statement(market: Market, account: Account) -> None:
    """Sends the account its statement, and a margin call if its balance is too low.

    The account's totals of variation margin and fees then start again from zero.
    """
    statement = Statement(
        market.now,
        account.name,
        market.day,
        clamp_to_int64(account.collateral) if account.is_margined else None,
        clamp_to_int64(account.variation_margin),
        clamp_to_int64(account.fees),
        clamp_to_int64(account.balance),
        clamp_to_int64(account.initial_margin),
    )
    market.outbox.send_to_account(account, statement)
    account.variation_margin = 0
    account.fees = 0
    call_amount = margin_shortfall(market, account)
    account.has_margin_call = call_amount > 0
    market.outbox.add_posting(StatementIssued(statement, call_amount))
    if call_amount:
        call = MarginCall(market.now, account.name, market.day, clamp_to_int64(call_amount))
        market.outbox.send_to_account(account, call)
