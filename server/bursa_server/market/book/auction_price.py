"""The price at which a call's book uncrosses: rules.md#the-auction-price."""

from bursa_server.market.book.side import BookSide


class AuctionResult:
    def __init__(self, price: int, volume: int, surplus: int) -> None:
        self.price = price
        self.volume = volume
        # Above 0 when buyers are left over.
        self.surplus = surplus


def find_auction_price(
    bids: BookSide, asks: BookSide, anchor: int | None, hint: int | None
) -> AuctionResult | None:
    """`anchor` breaks ties. `hint`, the previous answer, only shortens the search."""
    best_bid = bids.best()
    best_ask = asks.best()
    if best_bid is None or best_ask is None or best_bid.price < best_ask.price:
        return None
    start = best_ask.price if hint is None else min(max(hint, best_ask.price), best_bid.price)
    left = [_at(bids, asks, price) for price in _candidates(bids, asks, start)]
    volume = max([each.volume for each in left])
    left = [each for each in left if each.volume == volume]
    surplus = min([abs(each.surplus) for each in left])
    left = [each for each in left if abs(each.surplus) == surplus]
    if left[-1].surplus > 0:
        return left[-1]
    if left[0].surplus < 0 or anchor is None:
        return left[0]
    distance = min([abs(each.price - anchor) for each in left])
    return [each for each in left if abs(each.price - anchor) == distance][-1]


def _candidates(bids: BookSide, asks: BookSide, start: int) -> list[int]:
    """The limit prices, rising, among which the auction price must lie.

    The surplus falls as the price rises, and volume peaks where its sign changes. No more than
    two limit prices share both volume and surplus, so two on each side of that point are enough.
    """
    turn = _next(bids, asks, start + 1, -1)
    assert turn is not None
    while (lower := _next(bids, asks, turn, -1)) is not None and _at(bids, asks, turn).surplus < 0:
        turn = lower
    while (higher := _next(bids, asks, turn, 1)) is not None:
        if _at(bids, asks, higher).surplus < 0:
            break
        turn = higher
    highest = None if higher is None else _next(bids, asks, higher, 1)
    prices = [_next(bids, asks, turn, -1), turn, higher, highest]
    return [price for price in prices if price is not None]


def _at(bids: BookSide, asks: BookSide, price: int) -> AuctionResult:
    demand = bids.depth(price)
    supply = asks.depth(price)
    return AuctionResult(price, min(demand, supply), demand - supply)


def _next(bids: BookSide, asks: BookSide, price: int, direction: int) -> int | None:
    bid = bids.next_price(price, direction)
    ask = asks.next_price(price, direction)
    if bid is None or ask is None:
        return ask if bid is None else bid
    return min(bid, ask) if direction > 0 else max(bid, ask)
