"""The starting prices of the standard products, and ladders of valid prices."""

from typing import Final

from bursa_client import Book

# These prices are invented, but they are near the real levels of April 2008.
REFERENCES: Final = {"BFX": "50000", "SIF1": "3.78", "TEL": "40", "EBS": "155", "USD": "2.3"}


def price_ladder(book: Book, start: int, direction: int, count: int) -> list[int]:
    """Returns up to `count` consecutive tick prices next to `start`, in units.

    The prices are above `start` if `direction` is 1, and below it if `direction` is -1. The list
    ends early at the book's price limits.
    """
    low, high = book.limits.low_units, book.limits.high_units
    if low is None:
        # A future without price limits must still have a positive price.
        low = 1
    grid = book.definition.grid
    prices: list[int] = []
    price = start
    while len(prices) < count:
        price = grid.at_or_above(price + 1) if direction > 0 else grid.at_or_below(price - 1)
        if price < low or (high is not None and price > high):
            break
        prices.append(price)
    return prices
