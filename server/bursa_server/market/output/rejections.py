"""Every kind of rejection, with its `Reason` code and its text.

A text may be reworded freely, because the journal keeps the texts that were sent. The details that
a rule supplies must stay, because engine/first_schema.py builds the texts of the oldest records
from them.
"""

from enum import Enum

from bursa_protocol.enums import Reason


class RejectionKind(Enum):
    """Each value is a `Reason` and the template of a text."""

    DROP_COPY = Reason.NOT_PERMITTED, "user {user} is a read-only drop copy"
    DISABLED = Reason.NOT_PERMITTED, "user {user} is disabled"
    FOREIGN_ACCOUNT = (
        Reason.ACCOUNT,
        "{account!r} is not an account of {user}, whose accounts are {own}",
    )
    NO_ACCOUNTS = Reason.ACCOUNT, "{account!r} is not an account of {user}, who has none"
    UNLISTED = Reason.SYMBOL, "{symbol!r} is not listed; try {listed}"
    NOTHING_LISTED = Reason.SYMBOL, "{symbol!r} is not listed, and neither is any other series yet"

    CLOSED = (
        Reason.PHASE,
        "{symbol} is closed: only cancel and suspend are accepted until {pre_open:%H:%M} "
        "{place} time on {day}",
    )
    NOT_TRADING = Reason.PHASE, "{symbol} is {phase}: only cancel and suspend are accepted"
    IN_A_CALL = (
        Reason.PHASE,
        "{symbol} is in a call ({phase}): only limit orders that can rest, stop and if-touched "
        "orders are accepted",
    )
    NO_REFERENCE = (
        Reason.NO_REFERENCE,
        "{symbol} has no reference price: the operator must set one or record the underlying's "
        "close",
    )
    NO_INDEX = (
        Reason.NO_REFERENCE,
        "{symbol} has no reference price: the operator must give its first index price",
    )

    LEG_NOT_TRADING = (
        Reason.PHASE,
        "{symbol} trades only while both legs trade continuously, and {leg} is {phase}",
    )

    SPREAD_TERMS = (
        Reason.ORDER_TERMS,
        "a spread order must be a day or ioc limit order with no trigger or other condition, and "
        "it cannot be suspended",
    )
    UNKNOWN_TYPE = (
        Reason.ORDER_TERMS,
        "order type {code} is not one of 1 limit, 2 market and 3 unpriced",
    )
    NEEDS_PRICE = Reason.ORDER_TERMS, "a limit order needs a price"
    TAKES_NO_PRICE = Reason.ORDER_TERMS, "a {type} order takes no price"
    LIMIT_ONLY = Reason.ORDER_TERMS, "only a limit order can be an iceberg order or post-only"
    TWO_TRIGGERS = Reason.ORDER_TERMS, "an order is stop or if-touched, not both"
    UNPRICED_TRIGGER = Reason.ORDER_TERMS, "an unpriced order cannot have a trigger"
    IMMEDIATE_POST_ONLY = Reason.ORDER_TERMS, "a post-only order cannot be {tif}"
    REDUCING_POST_ONLY = (
        Reason.ORDER_TERMS,
        "a reduce-only order never rests, so it cannot be post-only",
    )
    OTHER_TRIGGER = (
        Reason.ORDER_TERMS,
        "order {order} can get a new {trigger} price, but no other kind of trigger",
    )

    QUANTITY = Reason.QUANTITY, "quantity {qty} is not between 1 and {maximum}"
    DISPLAY = Reason.QUANTITY, "display {display} is below the minimum of {minimum}"
    PRICE_OFF_TICK = Reason.TICK, "price {price:f} is not a multiple of {tick:f}"
    TRIGGER_OFF_TICK = Reason.TICK, "trigger {price:f} is not a multiple of {tick:f}"
    OUTSIDE_LIMITS = (
        Reason.PRICE_LIMIT,
        "price {price:f} is outside the limits, {low:f} to {high:f}",
    )
    OUTSIDE_BAND = (
        Reason.PRICE_LIMIT,
        "price {price:f} is too far through the mark price: a {side} may go as far as {limit:f}",
    )
    TOO_PRECISE = Reason.TICK, "{symbol} takes no price with more than {decimals} decimals"
    NEEDS_FINE_FORM = (
        Reason.SYMBOL,
        "{symbol} has prices with more than 4 decimals, so it needs the fine form of this request: "
        "use a client of release 0.3 or later",
    )
    POSITION_VALUE = (
        Reason.QUANTITY,
        "a position of {qty} contracts of {symbol} would be worth more than {maximum} {money}",
    )
    TRIGGER_RANGE = Reason.PRICE_LIMIT, "a trigger must be above 0 and at most {maximum}"

    UNKNOWN_TIF = (
        Reason.VALIDITY,
        "time in force {code} is not one of 1 day, 2 open, 3 gtd, 4 fok and 5 ioc",
    )
    TAKES_NO_DATE = Reason.VALIDITY, "only a gtd order takes a date"
    NEEDS_DATE = Reason.VALIDITY, "a gtd order needs a date from {first} to {last}"

    NO_BID = Reason.NO_LIQUIDITY, "{symbol} has no bid"
    NO_OFFER = Reason.NO_LIQUIDITY, "{symbol} has no offer"
    WOULD_TRADE = Reason.WOULD_TRADE, "a post-only order at {price:f} would trade on arrival"
    OPEN_ORDERS = Reason.OPEN_ORDERS, "user {user} has its limit of {maximum} open orders"
    WAITING_ORDERS = (
        Reason.OPEN_ORDERS,
        "user {user} has its limit of {maximum} orders that wait for a trigger",
    )
    AUCTION_ORDERS = (
        Reason.OPEN_ORDERS,
        "user {user} has {maximum} or more open orders, so it cannot cross the book in an auction",
    )
    MARGIN = (
        Reason.MARGIN,
        "account {account} would need {needed} {money} of margin, and its balance is {balance}",
    )
    MARGIN_AFTER_LOSS = (
        Reason.MARGIN,
        "account {account} would need {needed} {money} of margin, and its balance is {balance} "
        "less an unrealized loss of {loss}",
    )
    MARGIN_AFTER_GAIN = (
        Reason.MARGIN,
        "account {account} would need {needed} {money} of margin, and its balance is {balance} "
        "plus an unrealized gain of {gain}",
    )
    CLOSING_LOSS = (
        Reason.MARGIN,
        "account {account} could lose {loss} {money} against the mark price, and its equity of "
        "{equity} allows {most} for this order: give a price nearer the mark price",
    )
    POSITION_LIMIT = (
        Reason.POSITION_LIMIT,
        "account {account} could end up holding {contracts} contracts of {root}, and its limit is "
        "{maximum}",
    )
    CLOSE_ONLY = (
        Reason.POSITION_LIMIT,
        "account {account} is close-only, and its orders could open a position in {symbol}",
    )
    NO_POSITION = Reason.NO_POSITION, "account {account} is not {held} in {symbol}"

    UNKNOWN_ORDER = Reason.UNKNOWN_ORDER, "order {order} is finished or never existed"
    WAITING = Reason.ORDER_STATE, "order {order} is not in the book: it waits for its trigger"
    SUSPENDED = Reason.ORDER_STATE, "order {order} is not in the book: it is already suspended"
    NOT_SUSPENDED = Reason.ORDER_STATE, "order {order} is not suspended"
    NOT_WAITING = Reason.ORDER_STATE, "order {order} does not wait for a trigger"


class Rejection:
    """Why a request was rejected.

    `kind` is None if the request was refused before it reached the market. Its text is then part of
    the command.
    """

    def __init__(
        self, reason: Reason, text: str, kind: RejectionKind | None, details: dict[str, object]
    ):
        self.reason = reason
        self.text = text
        self.kind = kind
        self.details = details


def reject(kind: RejectionKind, **details: object) -> Rejection:
    """Returns a rejection, with `details` filled into the kind's text."""
    reason, template = kind.value
    return Rejection(reason, template.format_map(details), kind, details)
