"""Finds the price at which an auction trades. See rules.md#the-auction-price."""

from bursa_server.market.book.side import BookSide


class AuctionResult:
    """What an auction would do at one price."""

    def __init__(self, price: int, volume: int, surplus: int) -> None:
        self.price = price
        self.volume = volume
        # The unmatched quantity. It is positive for buyers and negative for sellers.
        self.surplus = surplus


def find_auction_price(
    bids: BookSide, asks: BookSide, reference: int | None, hint: int | None
) -> AuctionResult | None:
    """Returns the auction's price, volume and surplus, or None if the book is not crossed.

    `reference` breaks ties. `hint` is the previous auction price, and only shortens the search.
    """
    best_bid = bids.best()
    best_ask = asks.best()
    if best_bid is None or best_ask is None or best_bid.price < best_ask.price:
        return None
    start = best_ask.price if hint is None else min(max(hint, best_ask.price), best_bid.price)
    tied = [_result_at(bids, asks, price) for price in _candidates(bids, asks, start)]
    volume = max([result.volume for result in tied])
    tied = [result for result in tied if result.volume == volume]
    surplus = min([abs(result.surplus) for result in tied])
    tied = [result for result in tied if abs(result.surplus) == surplus]
    if tied[-1].surplus > 0:
        return tied[-1]
    if tied[0].surplus < 0 or reference is None:
        return tied[0]
    distance = min([abs(result.price - reference) for result in tied])
    return [result for result in tied if abs(result.price - reference) == distance][-1]


def _candidates(bids: BookSide, asks: BookSide, start: int) -> list[int]:
    """Returns the few limit prices, in rising order, among which the auction price must lie.

    The surplus falls as the price rises, and the volume is largest where the surplus changes sign.
    No more than two limit prices share both a volume and a surplus, so two on each side of that
    point are enough.
    """
    pivot = _next_price(bids, asks, start + 1, -1)
    assert pivot is not None
    while (lower := _next_price(bids, asks, pivot, -1)) is not None and _result_at(
        bids, asks, pivot
    ).surplus < 0:
        pivot = lower
    while (higher := _next_price(bids, asks, pivot, 1)) is not None:
        if _result_at(bids, asks, higher).surplus < 0:
            break
        pivot = higher
    highest = None if higher is None else _next_price(bids, asks, higher, 1)
    prices = [_next_price(bids, asks, pivot, -1), pivot, higher, highest]
    return [price for price in prices if price is not None]


def _result_at(bids: BookSide, asks: BookSide, price: int) -> AuctionResult:
    demand = bids.depth(price)
    supply = asks.depth(price)
    return AuctionResult(price, min(demand, supply), demand - supply)


def _next_price(bids: BookSide, asks: BookSide, price: int, direction: int) -> int | None:
    bid = bids.next_price(price, direction)
    ask = asks.next_price(price, direction)
    if bid is None or ask is None:
        return ask if bid is None else bid
    return min(bid, ask) if direction > 0 else max(bid, ask)
