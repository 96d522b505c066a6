import asyncio
import datetime as dt

from bursa_protocol import SpreadTrade
from bursa_sim import Traders, backtest

CONFIG = "[products.ES]\nspreads = true"
NEAR, FAR, SPREAD = "ES24MAR", "ES24JUN", "ES24MAR-ES24JUN"


def test_the_traders_quote_spreads_and_roll_through_them():
    quotes, matches = [], []

    async def observe(trader, feed):
        book = feed.spreads[SPREAD]
        async for update in feed:
            if isinstance(update, SpreadTrade):
                matches.append(update)
                quotes.append((book.best_bid, book.best_ask))

    span = {"start": "2024-03-11T09:00", "end": "2024-03-11T10:00"}
    backtest({"look": observe}, market="chicago", config=CONFIG, **span)

    assert {match.implied for match in matches if match.symbol == SPREAD} == {True, False}
    assert len(matches) > 50
    both = [(bid.price, ask.price) for bid, ask in quotes if bid and ask]
    assert len(both) > 0.9 * len(quotes)
    # The far leg is worth a quarter's carry more: 5% a year of about 4,750.
    assert all(-70 < bid < ask < -50 for bid, ask in both)


def test_two_strategies_trade_a_spread_and_are_scored_by_its_legs(tmp_path):
    async def buy(trader, feed):
        await trader.buy(SPREAD, 2, feed.spreads[SPREAD].limits.reference)

    async def sell(trader, feed):
        await asyncio.sleep(1)
        await trader.sell(SPREAD, 2, feed.spreads[SPREAD].best_bid.price)

    no_traders = Traders(makers=0, informed=0, momentum=0, noise=0)
    result = backtest(
        {"buy": buy, "sell": sell}, market="chicago", config=CONFIG, traders=no_traders
    )

    assert list(result.positions("buy").itertuples(index=False)) == [(NEAR, 2), (FAR, -2)]
    assert result.volume == {"buy": 4, "sell": 4}
    assert sum(result.pnl.values()) == -sum(result.fees.values())
    result.plot(tmp_path / "plot.svg")
    # The legend has one marker of each side, and each leg has its own.
    assert (tmp_path / "plot.svg").read_text().count('class="buy"') >= 3


def test_a_backtests_feed_knows_the_trading_day():
    days = []

    async def observe(trader, feed):
        for _ in range(2):
            days.append(feed.day)
            await asyncio.sleep(3600)

    span = {"start": "2025-01-07T07:30", "end": "2025-01-07T09:00"}
    backtest({"look": observe}, market="crypto", traders=Traders(activity=0.01), **span)
    assert days == [dt.date(2025, 1, 7), dt.date(2025, 1, 8)]
