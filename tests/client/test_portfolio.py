"""The session's own orders, positions and profit, and a second program's view of them."""

import dataclasses
import datetime as dt
from decimal import Decimal

import pytest
from msgspec import structs

from bursa_client import Holding, RejectedError, UnsupportedError, connect
from bursa_server.config import loader
from tests.support.constants import PASSWORD, SEP, TEL
from tests.support.venue import HASH, names

FEES = 'market.fees = ["0.5", "0.5", "0.5", "0.5"]'


@pytest.fixture
async def venue(open_venue):
    return await open_venue(FEES)


async def check_portfolio(session):
    """Asserts that the portfolio agrees with the exchange's answers. Returns the orders' states."""

    def without_times(orders):
        return sorted((structs.replace(each, time=0) for each in orders), key=lambda o: o.order)

    await session.sync()
    portfolio = session.portfolio
    assert without_times(portfolio.orders()) == without_times(await session.open_orders())
    held = {(each.account, each.symbol): each.net for each in await session.positions() if each.net}
    assert {(each.account, each.symbol): each.net for each in portfolio.holdings()} == held
    return [str(each.state) for each in portfolio.orders()]


async def test_each_kind_of_order_is_kept_as_a_query_gives_it(venue):
    async with venue.connect() as alice, venue.connect("bob") as bob:
        await bob.sell(TEL, 1, "40")
        await alice.buy(TEL, 3, type="unpriced", label="took its price")
        await bob.sell(TEL, 1, "40.1")
        await alice.buy(TEL, 2, type="market")
        await alice.sell(TEL, 1, "42", stop="39.5")
        await alice.sell(SEP, 1, "43", touch="42", tif="gtd", until=dt.date(2008, 5, 2))
        lasting = await alice.buy(TEL, 4, "39.5", tif="open")
        await alice.suspend(TEL, lasting.id)
        assert await check_portfolio(alice) == [
            "resting",
            "resting",
            "waiting",
            "waiting",
            "suspended",
        ]
        await alice.resume(TEL, lasting.id)
        await bob.sell(TEL, 4, "39.5")
        assert await check_portfolio(alice) == ["resting", "waiting", "resting"]
        await venue.go_to("2008-04-16T11:00")
        await alice.amend(TEL, lasting.id, qty=6, price="39")
        assert await check_portfolio(alice) == ["waiting", "resting"]
        portfolio = alice.portfolio
        assert [each.symbol for each in portfolio.orders(SEP)] == [SEP]
        assert portfolio.orders(account="bobs") == []
        assert portfolio.order(TEL, lasting.id).average == Decimal("39.5")
        assert portfolio.order(SEP, lasting.id) is None


async def test_a_later_login_starts_from_what_is_there_and_counts_a_replay_once(venue):
    async with venue.connect() as alice, venue.connect("bob") as bob:
        await alice.buy(TEL, 5, "40")
        await alice.buy(SEP, 1, "40")
        await bob.sell(TEL, 2, "40")
        await bob.sell(SEP, 1, "40")
        await bob.buy(SEP, 1, "41")
        await alice.sell(SEP, 1, "41")
        await alice.sync()
        # Alice is flat in September, with an unsettled gain of 100. She has paid fees on four
        # contracts.
        assert alice.portfolio.profit() == 98
    async with venue.connect(sequence=1) as again:
        assert await check_portfolio(again) == ["resting"]
        assert (again.portfolio.position(TEL), again.portfolio.profit()) == (2, 98)


async def test_profit_through_a_settlement_an_adjustment_and_an_expiry(venue):
    # Only a trade between two accounts moves the mark price.
    await venue.send({"do": "account", "name": "other"})
    await venue.send({"do": "user", "name": "bob", "accounts": ["bobs", "other"]})
    async with venue.connect() as alice, venue.connect("bob") as bob, venue.subscribe() as feed:
        portfolio = alice.portfolio
        await bob.sell(TEL, 3, "40")
        await alice.buy(TEL, 2, "40")
        await bob.buy(TEL, 1, "40")
        await bob.sell(TEL, 1, "40.5")
        await bob.buy(TEL, 1, "40.5", account="other")
        await feed.sync()
        marks = (None, feed, {TEL: 39.9}, {TEL: "40.00005"}, {SEP: 1})
        assert [str(portfolio.profit(each)) for each in marks] == [
            "-1.00", "99.00", "-21.00", "-0.98", "-1.00",
        ]  # fmt: skip
        await venue.send({"do": "settlement_price", "symbol": TEL, "price": "41"})
        await venue.go_to("2008-04-14T17:00")
        await check_portfolio(alice)
        await feed.sync()
        assert portfolio.profit() == portfolio.profit(feed) == 199
        await venue.send({"do": "adjust", "root": "TEL", "ratio": "0.5"})
        await check_portfolio(alice)
        assert portfolio.holdings() == [Holding("alices", f"{TEL}A", 2, Decimal("20.5"), 0)]
        assert (portfolio.position(TEL), portfolio.profit({f"{TEL}A": 21})) == (0, 399)
        await venue.send({"do": "last_trading_day", "symbol": f"{TEL}A", "date": "2008-04-16"})
        await venue.go_to("2008-04-16T13:00")
        await venue.send({"do": "final_price", "symbol": f"{TEL}A", "price": "22"})
        await check_portfolio(alice)
        assert portfolio.holdings() == []
        assert portfolio.profit() == (await alice.balances())[0].profit == 799


async def test_a_shared_account_a_drop_copy_and_an_account_given_later(venue):
    risk = {"name": "risk", "accounts": ["alices", "bobs"], "password_hash": HASH}
    await venue.send({"do": "user", **risk, "drop_copy": True})
    async with venue.connect() as alice, venue.connect("bob") as bob, venue.connect("risk") as risk:
        orders = [await alice.buy(TEL, 5, "40"), await bob.sell(TEL, 9, "41")]
        assert orders[0].id == orders[1].id
        await bob.cancel(TEL, orders[1].id)
        await bob.sell(TEL, 2, "40")
        assert await check_portfolio(risk) == ["resting"]
        await venue.send({"do": "user", "name": "alice", "accounts": ["alices", "bobs"]})
        await bob.sell(TEL, 1, "40")
        await check_portfolio(alice)
        assert [alice.portfolio.position(TEL, account=name) for name in ("bobs", "")] == [-3, 0]
        assert alice.portfolio.profit(account="bobs") == bob.portfolio.profit() == Decimal("-1.5")


async def test_the_portfolio_spans_partitions(venue, open_venue):
    other = await open_venue('market.standard_products = ["TEL", "USD"]')
    await other.send({"do": "reference", "symbol": "USD08JUN", "price": "2.3"})
    both = f"{venue.gateway};{other.gateway}"
    async with connect(both, "alice", PASSWORD) as alice, connect(both, "bob", PASSWORD) as bob:
        for symbol, price in ((TEL, "40"), ("USD08JUN", "2.3")):
            order = await alice.buy(symbol, 3, price)
            await bob.sell(symbol, 1, price)
        assert await check_portfolio(alice) == ["resting"] * 2
        assert alice.portfolio.order("USD08JUN", order.id).left == 2
        assert alice.portfolio.profit({TEL: 41, "USD08JUN": "2.4"}) == Decimal("199.50")


async def test_an_observer_sees_everything_and_disturbs_nothing(open_venue):
    venue = await open_venue("users.alice.cancel_on_disconnect = true")
    async with venue.connect(reconnect_s=0) as alice, venue.connect("bob") as bob:
        await alice.buy(TEL, 5, "40")
        async with venue.connect(observe=True) as observer:
            await bob.sell(TEL, 2, "40")
            # The observer uses the same ids as the trading program, and must not take that
            # program's answers for its own.
            mine, refused = alice.buy(TEL, 1, "39"), observer.sell(TEL, 1, "40")
            with pytest.raises(RejectedError, match="not_permitted"):
                await refused
            await mine
            assert await check_portfolio(observer) == ["resting"] * 2
            assert observer.portfolio.position(TEL) == 2
            assert sorted(names(observer.reports().take())) == ["Accepted", "Filled", "Rejected"]
        assert await check_portfolio(alice) == ["resting"] * 2
        assert names(alice.reports().take()) == ["Accepted", "Filled", "Accepted"]


async def test_a_server_that_is_not_upgraded_is_traded_with_and_later_asked_again(
    open_venue, monkeypatch
):
    load = loader.load

    def load_as_the_first_release(directory):
        config = load(directory)
        settings = structs.replace(config.settings, revision=1, layout={})
        return dataclasses.replace(config, settings=settings)

    with monkeypatch.context() as patch:
        patch.setattr(loader, "load", load_as_the_first_release)
        venue = await open_venue()
    async with venue.connect() as alice:
        await alice.buy(TEL, 2, "40", tif="open")
        await alice.sync()
        assert names(alice.reports().take()) == ["Accepted"]
        assert (alice.portfolio.known, "not known" in repr(alice)) == (False, True)
        with pytest.raises(UnsupportedError, match=r"older release.*open_orders"):
            alice.portfolio.position(TEL)
        await venue.stop()
        await venue.start()
        assert await check_portfolio(alice) == ["resting"]


async def test_the_portfolio_can_be_turned_off(venue):
    async with venue.connect(portfolio=False) as alice:
        await alice.buy(TEL, 1, "40")
        with pytest.raises(UnsupportedError, match="portfolio=False"):
            alice.portfolio.orders()


async def test_the_portfolio_stays_exact_through_busts_and_corrections(venue):
    async def profit():
        await check_portfolio(alice)
        [balance] = await alice.balances()
        await feed.sync()
        assert alice.portfolio.profit(feed) == balance.profit + balance.open_profit
        return alice.portfolio.profit(feed)

    async with venue.connect() as alice, venue.connect("bob") as bob, venue.subscribe() as feed:
        book = feed.books[TEL]
        for price in ("45", "40", "41"):
            await bob.sell(TEL, 2, price)
            await alice.buy(TEL, 2, price)
            if price == "45":
                await venue.send({"do": "bust", "trade": 1})
                assert (await profit(), book.volume, book.high) == (0, 0, None)
        guard = await alice.sell(TEL, 9, type="market", stop="36", reduce_only=True)
        await alice.amend(TEL, guard.id, stop="37")
        assert await profit() == 198
        await venue.send({"do": "bust", "trade": 3})
        assert (await profit(), book.volume, book.high, book.last) == (-1, 2, 40, 40)
        await venue.go_to("2008-04-15T09:00")
        await venue.send(
            {"do": "settlement_price", "symbol": TEL, "price": "42", "date": "2008-04-14"}
        )
        assert await profit() == 399
        await venue.send({"do": "last_trading_day", "symbol": TEL, "date": "2008-04-15"})
        await venue.go_to("2008-04-15T13:00")
        for price, expected in (("43", 599), ("39", -201)):
            await venue.send({"do": "final_price", "symbol": TEL, "price": price})
            assert (await profit(), TEL in feed.books, feed.stale) == (expected, False, False)
