"""The prices that a series allows, as the feed defines them."""

from bursa_client import Book


def steps(book: Book, start: int, direction: int, count: int) -> list[int]:
    """Up to `count` prices, in units, above (1) or below (-1) `start` and inside the limits."""
    low, high = book.limits.low_units or 1, book.limits.high_units
    prices: list[int] = []
    price = start
    while len(prices) < count:
        beyond = price + direction
        tick = next(t for top, t in book.definition.ticks_units if top is None or beyond <= top)
        price = beyond + -beyond % tick if direction > 0 else beyond - beyond % tick
        if price < low or (high is not None and price > high):
            break
        prices.append(price)
    return prices
