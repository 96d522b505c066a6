"""Finds what the status asks the operator to fix or to review. See admin-api.md#review."""

from typing import Final

from bursa_protocol import money_from_units
from bursa_server.admin import pending_prices
from bursa_server.admin.margin_review import MarginReview, has_limits
from bursa_server.admin.responses import AttentionItem, AttentionKind, ReviewItem, ReviewKind
from bursa_server.market.products.stages import Stage
from bursa_server.market.state import Market
from bursa_server.runtime.health import Incident

_NAMES_LISTED: Final = 5


def problems(market: Market, incidents: list[Incident]) -> list[AttentionItem]:
    """Returns the problems that need the operator's attention, each with its fix if it has one.

    They are the server's `incidents`, held prices, missing prices, missed funding and halts.
    Accounts that lack margin are not among them, because they take a `MarginReview` to find.
    """
    items = [
        AttentionItem(AttentionKind(kind), subject, text, [*fix])
        for kind, subject, text, fix in incidents
    ]
    items += pending_prices.held_prices(market) + _index_items(market)
    for symbol, series in market.series.items():
        if series.stage is Stage.EXPIRED:
            items += pending_prices.missing_final_price(market, series)
            continue
        if series.reference is None and series.perpetual is None:
            text = (
                f"rejects orders: it has no reference price, and no closing price of {series.root} "
                "is recorded"
            )
            items.append(
                AttentionItem(AttentionKind.REFERENCE, symbol, text, ["reference", symbol, "PRICE"])
            )
        if series.is_halted():
            items.append(AttentionItem(AttentionKind.HALT, symbol, "is halted", ["reopen", symbol]))
    return items


def _index_items(market: Market) -> list[AttentionItem]:
    """Returns the problems that an index price would solve."""
    items = {}
    for symbol, series in market.series.items():
        perpetual, kind, subject = series.perpetual, AttentionKind.INDEX, series.root
        if perpetual is not None and series.reference is None:
            kind, subject = AttentionKind.REFERENCE, symbol
            text = "rejects orders until it has its first index price"
        elif series.index is None and market.liquidates:
            text = "has no index price, so no account that holds it can be liquidated"
        elif perpetual is not None and perpetual.missed_funding and not perpetual.samples:
            kind, subject = AttentionKind.FUNDING, symbol
            text = "needs an index price while it trades, or it will miss its next funding too"
        else:
            continue
        items[subject] = AttentionItem(kind, subject, text, ["index", series.root, "PRICE"])
    return list(items.values())


def missing_margin(market: Market, review: MarginReview) -> list[AttentionItem]:
    """Returns the largest margin calls and shortfalls, each with the deposit that covers it."""

    def item(kind: AttentionKind, name: str, units: int, text: str) -> AttentionItem:
        amount = str(money_from_units(units))
        fix = ["deposit", *(["--"] if name.startswith("-") else []), name, amount]
        return AttentionItem(kind, name, text.format(f"{amount} {market.currency_label()}"), fix)

    calls = review.calls.largest()
    return [
        item(AttentionKind.MARGIN_CALL, name, units, "has a margin call: {} short")
        for name, units in calls.items()
    ] + [
        item(AttentionKind.SHORTFALL, name, units, "is {} short of margin at the mark prices")
        for name, units in review.shortfalls.largest().items()
        if calls.get(name) != units
    ]


def incomplete_members(market: Market, review: MarginReview) -> list[ReviewItem]:
    """Returns the accounts that have no collateral figure, and the users who have no password."""

    def item(
        kind: ReviewKind, what: str, names: list[str], command: str, *options: str
    ) -> list[ReviewItem]:
        more = f" and {len(names) - _NAMES_LISTED:,} more" if len(names) > _NAMES_LISTED else ""
        text = f"{what}: {', '.join(names[:_NAMES_LISTED])}{more}."
        return [ReviewItem(kind, text, [command, *options])] if names else []

    locked_out = [
        name
        for name, user in market.users.items()
        if not user.spec.password_hash and user.enabled and has_limits(user)
    ]
    return [
        *item(
            ReviewKind.NO_COLLATERAL,
            "Accounts with no collateral figure, and so no margin check",
            review.unchecked,
            "account",
            "ACCOUNT",
            "--collateral",
            "AMOUNT",
        ),
        *item(
            ReviewKind.NO_PASSWORD,
            "Users with no password, who cannot log in",
            locked_out,
            "user",
            "USER",
            "--new-password",
        ),
    ]
