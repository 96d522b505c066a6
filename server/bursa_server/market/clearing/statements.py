"""Statements and margin calls: rules.md#statements."""

from bursa_protocol.reports import MarginCall, Statement
from bursa_server.market.accounts.account import Account
from bursa_server.market.output.ledger import StatementIssued
from bursa_server.market.output.outbox import clamp_to_int64
from bursa_server.market.state import Market


def shortfall(market: Market, account: Account) -> int:
    """How much more than its balance the account's positions need; orders do not count."""
    if not account.is_margined:
        return 0
    needed = -sum([pairs.credit for pairs in account.spread_pairs.values()])
    for series in market.series.values():
        position = series.positions.get(account.name)
        if position is not None:
            needed += abs(position.net) * series.margin
    return max(needed - account.balance, 0)


def send_statement(market: Market, account: Account) -> None:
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
    missing = shortfall(market, account)
    account.has_margin_call = missing > 0
    market.outbox.add_posting(StatementIssued(statement, missing))
    if missing:
        call = MarginCall(market.now, account.name, market.day, clamp_to_int64(missing))
        market.outbox.send_to_account(account, call)
