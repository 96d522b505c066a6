"""The terms of an order, as the matching rules read them: rules.md#order-types."""

import datetime as dt
from typing import Final

from bursa_protocol.enums import OrderType, SelfTrade, TimeInForce
from bursa_protocol.requests import NewOrder

# Looking up a member of one of the protocol's enums costs more than the rest of a check, so the
# rules use these constants. They also give the industry's names to two of the protocol's codes.
LIMIT: Final = OrderType.LIMIT
MARKET: Final = OrderType.MARKET
MARKET_TO_LIMIT: Final = OrderType.UNPRICED
DAY: Final = TimeInForce.DAY
GTC: Final = TimeInForce.OPEN
GTD: Final = TimeInForce.GTD
IOC: Final = TimeInForce.IOC
FOK: Final = TimeInForce.FOK
ALLOW_SELF_TRADE: Final = SelfTrade.ALLOW


class OrderTerms:
    """The optional fields of `NewOrder`, apart from the account and the label.

    A new object holds the defaults, which are those of a day limit order. Each term is spelled out
    three times, because compiled code is many times slower when it finds an attribute by its name.
    """

    def __init__(self) -> None:
        self.type = LIMIT
        self.tif = DAY
        # The last date on which the order may live. A good-till-date order gives it, the market
        # sets it for a good-till-cancelled order, and other orders have none.
        self.until: dt.date | None = None
        # The most contracts that an iceberg order shows at a time.
        self.display: int | None = None
        # The trigger price of a stop or an if-touched order. It is cleared once it is triggered.
        self.stop: int | None = None
        self.touch: int | None = None
        self.post_only = False
        self.stp = ALLOW_SELF_TRADE
        self.reduce_only = False

    def read_terms(self, request: NewOrder) -> None:
        """Takes every term from a decoded request."""
        self.type = request.type
        self.tif = request.tif
        self.until = request.until
        self.display = request.display
        self.stop = request.stop_units
        self.touch = request.touch_units
        self.post_only = request.post_only
        self.stp = request.stp
        self.reduce_only = request.reduce_only

    def copy_terms(self, other: "OrderTerms") -> None:
        """Takes every term from another object."""
        self.type = other.type
        self.tif = other.tif
        self.until = other.until
        self.display = other.display
        self.stop = other.stop
        self.touch = other.touch
        self.post_only = other.post_only
        self.stp = other.stp
        self.reduce_only = other.reduce_only
