"""The layout and the rejection texts of the first release, whose rules are revision 1.

Later releases store both in the journal, but the first did not. These tables are history and must
never change. To reword a rejection, edit market/output/rejections.py.
"""

from typing import Final

from bursa_server.market.output.rejections import Rejection, RejectionKind

LAYOUT: Final = {
    "Accepted": 11, "AccountImage": 9, "AccountSpec": 2, "AddHoliday": 1, "Adjust": 2, "Amend": 5,
    "Amended": 10, "Balance": 5, "Band": 2, "BlotterImage": 3, "CalendarSpec": 2, "Cancel": 3,
    "CancelAll": 3, "CancelOrders": 3, "Cancelled": 8, "Cause": 11, "Channel": 9, "Configure": 2,
    "Converted": 7, "DayEnded": 2, "DaySummary": 7, "Definition": 9, "Delisted": 3, "Deposit": 2,
    "DisableUser": 1, "Disconnect": 2, "Done": 5, "Duplicate": 5, "EnableUser": 1, "Filled": 11,
    "Halt": 1, "Import": 1, "Indicative": 5, "LastId": 3, "Limits": 5, "ListSeries": 1,
    "ListingImage": 18, "MarginCall": 4, "Mark": 5, "MarketImage": 14, "Method": 7,
    "MoveLastTradingDay": 2, "NewOrder": 14, "OpenInterest": 3, "OpenOrder": 17, "Operate": 3,
    "OrderAdded": 7, "OrderImage": 18, "OrderRemoved": 3, "OrderResized": 4, "OrderState": 3,
    "OrderType": 3, "Phase": 7, "PhaseChanged": 3, "Position": 6, "PositionImage": 5, "Product": 2,
    "ProductSpec": 17, "Query": 3, "Reason": 18, "Record": 3, "RecordClose": 3, "RecordRate": 2,
    "RecordSpotTrades": 3, "Refusal": 4, "Rejected": 7, "Reopen": 2, "Requests": 3, "Result": 8,
    "Resume": 3, "Resumed": 7, "Rules": 7, "SelfTrade": 3, "SeriesImage": 8, "SessionEnded": 2,
    "SetAccount": 3, "SetFinalPrice": 2, "SetLimits": 4, "SetReference": 2,
    "SetSettlementPrice": 2, "SetUser": 7, "Settings": 7, "Settlement": 6, "Side": 2, "SpotDay": 3,
    "Statement": 8, "Suspend": 3, "Suspended": 7, "TapeImage": 6, "Tick": 1, "TimeInForce": 5,
    "Topic": 5, "Trade": 7, "Triggered": 6, "Unavailable": 2, "UnderlyingImage": 3, "UserImage": 4,
    "UserSpec": 6, "Variation": 7, "Withdraw": 2,
}  # fmt: skip

TEXTS: Final = {
    RejectionKind.DROP_COPY: "user {user} is a read-only drop copy",
    RejectionKind.DISABLED: "user {user} is disabled",
    RejectionKind.FOREIGN_ACCOUNT: "{account!r} is not an account of {user}, who has {own}",
    RejectionKind.NO_ACCOUNTS: "{account!r} is not an account of {user}, who has none",
    RejectionKind.UNLISTED: "{symbol!r} is not listed; try {listed}",
    RejectionKind.NOTHING_LISTED: "{symbol!r} is not listed; try later, as no series is",
    RejectionKind.CLOSED: (
        "{symbol} is closed: only cancel and suspend are accepted until {pre_open:%H:%M} "
        "Bucharest time on a trading day"
    ),
    RejectionKind.NOT_TRADING: "{symbol} is {phase}: only cancel and suspend are accepted",
    RejectionKind.IN_A_CALL: (
        "{symbol} is in a call ({phase}): only limit orders that can rest, stop and if-touched "
        "orders are accepted"
    ),
    RejectionKind.NO_REFERENCE: (
        "{symbol} has no reference price: the operator must set one or record the underlying's "
        "close"
    ),
    RejectionKind.UNKNOWN_TYPE: "order type {code} is none of 1 limit, 2 market, 3 unpriced",
    RejectionKind.NEEDS_PRICE: "a limit order needs a price",
    RejectionKind.TAKES_NO_PRICE: "a {type} order takes no price",
    RejectionKind.LIMIT_ONLY: "only a limit order can be hidden or post-only",
    RejectionKind.TWO_TRIGGERS: "an order is stop or if-touched, not both",
    RejectionKind.UNPRICED_TRIGGER: "a stop or if-touched order is a limit or market order",
    RejectionKind.IMMEDIATE_POST_ONLY: "a post-only order cannot be {tif}",
    RejectionKind.QUANTITY: "quantity {qty} is not between 1 and {maximum}",
    RejectionKind.DISPLAY: "display {display} is below the least allowed, {minimum}",
    RejectionKind.PRICE_OFF_TICK: "price {price} is not a multiple of {tick}",
    RejectionKind.TRIGGER_OFF_TICK: "trigger {price} is not a multiple of {tick}",
    RejectionKind.OUTSIDE_LIMITS: "price {price} is outside the limits, {low} to {high}",
    RejectionKind.TRIGGER_RANGE: "a trigger must be above 0 and at most {maximum}",
    RejectionKind.UNKNOWN_TIF: "validity {code} is none of 1 day, 2 open, 3 gtd, 4 fok, 5 ioc",
    RejectionKind.TAKES_NO_DATE: "only a gtd order takes a date",
    RejectionKind.NEEDS_DATE: "a gtd order needs a date from {first} to {last}",
    RejectionKind.NO_BID: "{symbol} has no bid",
    RejectionKind.NO_OFFER: "{symbol} has no offer",
    RejectionKind.WOULD_TRADE: "a post-only order at {price} would trade on arrival",
    RejectionKind.OPEN_ORDERS: "user {user} has its limit of {maximum} open orders",
    RejectionKind.MARGIN: (
        "account {account} would need {needed} lei of margin, and its balance is {balance}"
    ),
    RejectionKind.UNKNOWN_ORDER: "order {order} is finished or never existed",
    RejectionKind.WAITING: "order {order} is not in the book: it waits for its trigger",
    RejectionKind.SUSPENDED: "order {order} is not in the book: it is already suspended",
    RejectionKind.NOT_SUSPENDED: "order {order} is not suspended",
}


def text(rejection: Rejection) -> str:
    """Returns the text of a rejection as the first release worded it."""
    if rejection.kind not in TEXTS:
        return rejection.text
    return TEXTS[rejection.kind].format_map(rejection.details)
