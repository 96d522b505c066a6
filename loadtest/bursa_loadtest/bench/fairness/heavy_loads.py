"""The worst loads that one user is known to be able to cause.

Each load is scaled by `size`, which is the most open orders that the user may have.
"""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, Final

from bursa_loadtest.bench.fairness import large_market
from bursa_loadtest.bench.fairness.heavy_user import USER, HeavyUser
from bursa_loadtest.load.plan import LoadError
from bursa_protocol import (
    CancelAll,
    Query,
    SelfTrade,
    Side,
    TimeInForce,
    Topic,
    mold,
    price_to_units,
    soup,
)

TEL: Final = "TEL08JUN"
USD: Final = "USD08JUN"
_USD_TICK: Final = price_to_units("0.0001")
_ORDERS_PER_PRODUCT: Final = 100
BUY: Final = Side.BUY
SELL: Final = Side.SELL
# The longest label possible: 64 characters of four bytes each.
LABEL: Final = "\N{PIG}" * 64
_STOP: Final[dict[str, Any]] = {"stop_units": price_to_units(40), "label": LABEL}


def _fill_the_book(user: HeavyUser, orders: int, **terms: Any) -> None:
    user.send([user.order(TEL, SELL, 200, "40", label=LABEL, **terms) for _ in range(orders)])
    user.expect(open_orders=orders)


def stops_into_icebergs(user: HeavyUser, size: int) -> None:
    """Triggers many stop orders at once, against icebergs that display one contract."""
    _fill_the_book(user, size * 9 // 10 - 1, display=1)
    for _ in range(3):
        user.send([user.order(TEL, BUY, 200, "40", **_STOP) for _ in range(size // 10)])
        user.send([user.order(TEL, BUY, 1, "40")])
    user.expect(trades=size // 10)


def pipelined_sweeps(user: HeavyUser, size: int) -> None:
    """Sends pairs of orders that each make 200 trades of one contract."""
    pairs = size * 3 // 100
    sides = [(SELL, 1), (BUY, None)] * pairs
    user.send(
        [user.order(TEL, side, 200, "40", display=display, label=LABEL) for side, display in sides]
    )
    user.expect(trades=200 * pairs)


def queries_and_cancels(user: HeavyUser, size: int) -> None:
    """Queries and cancels a full book, finally by self-trade prevention."""
    for _ in range(2):
        _fill_the_book(user, size - 1)
        user.send([user.request(Query, "", Topic.PORTFOLIO) for _ in range(8)])
        user.send([user.request(CancelAll, "")])
    _fill_the_book(user, size - 1)
    user.send([user.order(TEL, BUY, 1, "40", stp=SelfTrade.CANCEL_RESTING)])


def observers_that_never_read(user: HeavyUser, size: int) -> None:
    """Requests large answers on observer connections, and never reads them."""
    _fill_the_book(user, size)
    for _ in range(8):
        queries = [user.request(Query, "", Topic.PORTFOLIO) for _ in range(10)]
        user.log_in(soup.OBSERVER).sendall(b"".join(queries))
    user.send([user.request(Query, "", Topic.PORTFOLIO) for _ in range(8)])


def auctions_and_expiry(user: HeavyUser, size: int) -> None:
    """Runs an opening auction that triggers stops into icebergs, and then expires the rest."""
    user.admin.move_clock("2008-04-15T09:45")
    connection = user.log_in()
    crossing = [
        user.order(TEL, SELL if n % 2 else BUY, 200 if n else 199, "40", label=LABEL)
        for n in range(size // 10)
    ]
    stops = [user.order(TEL, BUY, 200, "41", **_STOP) for _ in range(size // 10)]
    icebergs = [
        user.order(TEL, SELL, 200, "41", display=1, label=LABEL) for _ in range(size * 8 // 10)
    ]
    user.send(crossing + stops + icebergs, connection)
    user.expect(open_orders=size)
    user.admin.move_clock("2008-04-15T10:00")
    user.expect(trades=size // 5 - 1)
    user.admin.move_clock("2008-04-15T16:30")


def new_price_limits_overnight(user: HeavyUser, size: int) -> None:
    """Keeps a full book overnight, and then moves the price limits away from all its orders."""
    _fill_the_book(user, size, tif=TimeInForce.OPEN)
    user.admin.move_clock("2008-04-15T09:00")
    user.admin.send({"do": "reference", "symbol": TEL, "price": "20"})
    user.admin.move_clock("2008-04-15T09:30")


def long_book_scans(user: HeavyUser, size: int) -> None:
    """Sends requests that scan much of the book but produce few messages.

    First come fill-or-kill orders that fail only after a long search. Then orders in an auction
    call move the indicative price back and forth.
    """
    prices = range(price_to_units("2.2"), price_to_units("2.4"), _USD_TICK)
    user.send([user.order(USD, SELL, 1, price) for price in prices])
    fill_or_kill: dict[str, Any] = {"tif": TimeInForce.FOK, "stp": SelfTrade.CANCEL_RESTING}
    user.send([user.order(USD, BUY, 200, prices[-1], **fill_or_kill) for _ in range(size // 5)])
    user.admin.move_clock("2008-04-14T16:40")
    swing = [user.order(USD, BUY, 1, price) for price in prices]
    for _ in range(size // 50):
        swing += [user.order(USD, BUY, 200, prices[-1], account="spare") for _ in range(4)]
        swing.append(user.request(CancelAll, USD, "spare"))
    user.send(swing)
    user.expect(open_orders=2 * len(prices))


def triggered_fill_or_kill(user: HeavyUser, size: int) -> None:
    """Triggers many fill-or-kill orders at once, which each search the book and trade nothing.

    They first pass over the account's own orders, and then count an iceberg's slices.
    """
    terms: dict[str, Any] = {"tif": TimeInForce.FOK, **_STOP}
    user.send([user.order(TEL, SELL, 1, "40") for _ in range(size // 50)])
    user.send([user.order(TEL, SELL, 1000, "41", display=1) for _ in range(size // 50)])
    for qty, stp in ((200, SelfTrade.CANCEL_RESTING), (size // 5, SelfTrade.ALLOW)):
        user.send([user.order(TEL, BUY, qty, "41", stp=stp, **terms) for _ in range(size // 10)])
        user.expect(open_orders=size // 10)
        user.send([user.order(TEL, BUY, 1, "40", account="spare")])


def a_level_for_each_order(user: HeavyUser, size: int) -> None:
    """Gives every order a price of its own, and cancels them all, the worst first."""
    prices = range(price_to_units(3), price_to_units(3) + (size - 1) * _USD_TICK, _USD_TICK)
    for side in (BUY, SELL):
        user.send([user.order(USD, side, 1, price) for price in prices])
        user.expect(open_orders=len(prices))
        user.send([user.request(CancelAll, "")])


def close_of_many_positions(user: HeavyUser, size: int) -> None:
    """Lists very many positions, closes their series with its day orders, and settles it."""
    large_market.open_positions(user, size, [TEL], "40")
    _fill_the_book(user, size - 1)
    user.admin.get("accounts")
    user.admin.get("positions")
    user.admin.send({"do": "last_trading_day", "symbol": TEL, "date": "2008-04-15"})
    user.admin.move_clock("2008-04-15T12:00")
    user.admin.send({"do": "final_price", "symbol": TEL, "price": "41"})
    user.admin.move_clock("2008-04-15T17:00")


def close_of_many_products(user: HeavyUser, size: int) -> None:
    """Closes very many series with positions at one instant, and opens them on the next day."""
    products = size // _ORDERS_PER_PRODUCT
    large_market.price_products(user, products)
    symbols = [f"{root}08MAY" for root in large_market.roots(products)]
    large_market.open_positions(user, size, symbols, large_market.PRICE)
    user.admin.move_clock("2008-04-15T11:00")


def close_without_a_break(user: HeavyUser, size: int) -> None:
    """Does the same in a market whose next day opens at the instant of the close."""
    close_of_many_products(user, size)


def gap_that_liquidates_many(user: HeavyUser, size: int) -> None:
    """Bankrupts a tenth of many accounts at once. The book takes only half of their positions."""
    large_market.open_perpetual_positions(user, size)
    longs = [f"client {number}" for number in range(0, size, 10)]
    user.admin.send(*({"do": "account", "name": name, "collateral": "100"} for name in longs))
    user.reconnect()
    user.send([user.order(large_market.PERPETUAL, BUY, 1, "880") for _ in longs[::2]])
    user.admin.move_clock("2008-04-14T11:00:01")
    user.admin.send({"do": "index", "root": "X", "price": "880"})
    user.admin.move_clock("2008-04-14T11:00:03")
    user.expect(trades=size // 2 + len(longs))


def funding_of_many_positions(user: HeavyUser, size: int) -> None:
    """Pays funding to very many positions, and then checks all of their accounts."""
    large_market.open_perpetual_positions(user, size)
    user.admin.move_clock("2008-04-14T16:00:02")
    balances = {account["account"]: account["balance"] for account in user.admin.get("accounts")}
    if balances["client 0"] == balances["client 1"]:
        raise LoadError("the load paid no funding")


def many_accounts(user: HeavyUser, size: int) -> None:
    """Gives many accounts a position at the close, and orders when the user is disabled."""
    names = [f"client {n}" for n in range(size // 20)]
    user.admin.send(*({"do": "account", "name": name} for name in names))
    user.admin.send({"do": "user", "name": USER, "accounts": names})
    order = partial(user.order, tif=TimeInForce.OPEN)
    user.send([order(TEL, Side(1 + n % 2), 1, "40", account=name) for n, name in enumerate(names)])
    user.send([order(TEL, BUY, 1, "39", account=name) for name in names * 20])
    user.expect(open_orders=size, trades=len(names) // 2)
    user.admin.move_clock("2008-04-14T16:45")
    user.admin.send({"do": "disable", "user": USER})


def logins_and_snapshots_never_read(user: HeavyUser, size: int) -> None:
    """Asks for many report replays and feed snapshots, and never reads them."""
    _fill_the_book(user, size)
    for n in range(size // 200):
        user.log_in(sequence=1)
        if n % 10 == 0:
            user.connect(user.feed).sendall(mold.SNAPSHOT_REQUEST)
        time.sleep(0.005)


def junk_packets(user: HeavyUser, size: int) -> None:
    """Sends large requests of an unknown type, and then a flood of heartbeats."""
    unknown_tag = soup.packet(soup.REQUEST, b"\x94\x63\x01\xa1X\xda\x03\xe8" + b"x" * 1000)
    user.send([unknown_tag] * size)
    user.send([soup.packet(soup.CLIENT_HEARTBEAT) * size] * 10)


def config_for(load: Callable[[HeavyUser, int], None], size: int) -> str:
    """Returns what a load needs in exchange.toml."""
    products, always_open = size // _ORDERS_PER_PRODUCT, large_market.ALWAYS_OPEN
    configs: dict[object, str] = {
        triggered_fill_or_kill: "[products.TEL]\nmax_qty = false\n",
        a_level_for_each_order: "[products.USD]\nlimit_percent = false\n",
        gap_that_liquidates_many: large_market.LEVERAGED,
        funding_of_many_positions: large_market.LEVERAGED,
        close_of_many_products: large_market.products_config(products, 12),
        close_without_a_break: f"[products.EBS]\n{always_open}"
        + large_market.products_config(products, 2, always_open),
    }
    return configs.get(load, "")


LOADS: Final[dict[str, Callable[[HeavyUser, int], None]]] = {
    load.__name__.replace("_", " "): load
    for load in (
        stops_into_icebergs,
        pipelined_sweeps,
        queries_and_cancels,
        observers_that_never_read,
        auctions_and_expiry,
        new_price_limits_overnight,
        long_book_scans,
        triggered_fill_or_kill,
        a_level_for_each_order,
        many_accounts,
        close_of_many_positions,
        close_of_many_products,
        close_without_a_break,
        gap_that_liquidates_many,
        funding_of_many_positions,
        logins_and_snapshots_never_read,
        junk_packets,
    )
}
