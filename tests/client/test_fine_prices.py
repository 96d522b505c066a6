"""The client library with fine prices, small contracts and the mark price."""

from decimal import Decimal

import pytest

from bursa_client import RejectedError, to_frame
from bursa_protocol import Filled, Reason
from bursa_sim import Sandbox
from bursa_sim.config_merge import merge_config

SHIB = "SHIB08JUN"
PRODUCT = """
[products.SHIB]
multiplier = "0.1"
ticks = [{ tick = "0.00000001" }]
decimals = 8
final = "operator"
margin = "10%"
fees = { default = { maker = "-0.01%", taker = "0.05%" } }
"""


@pytest.fixture
def fine_sandbox():
    with Sandbox(users=2, config=PRODUCT) as sandbox:
        sandbox.set_references({"SHIB": "0.00123456", "TEL": "40"})
        sandbox.send({"do": "account", "name": "demo1", "collateral": "100000"})
        yield sandbox


async def test_a_traders_figures_agree_with_the_statement_to_the_cent(fine_sandbox):
    sandbox, reports = fine_sandbox, []
    async with (
        sandbox.connect(on_report=reports.append) as me,
        sandbox.connect("demo2") as other,
        sandbox.subscribe() as feed,
    ):
        book = feed.books[SHIB]
        price = book.round(0.001234561, "buy", ticks=1)
        order = await me.buy(SHIB, 999_999_999, price)
        assert (order.price, me.portfolio.order(SHIB, order.id).price) == (price, price)
        await me.amend(SHIB, order.id, price="0.00123458")
        await other.sell(SHIB, 700_000_001, price)
        await other.buy(SHIB, 100_000_003, "0.00124001")
        await me.sell(SHIB, 100_000_003, type="market")
        await me.sync()
        await feed.sync()
        assert (book.best_bid.price, book.mark) == (Decimal("0.00123458"), Decimal("0.00124001"))
        frame = to_frame(reports, Filled)
        assert list(frame.price) == [Decimal("0.00123458"), Decimal("0.00124001")]

        (held,), (balance,) = await me.positions(), await me.balances()
        assert (held.average, held.realized, held.unrealized, held.fees) == (
            Decimal("0.00123458"),
            Decimal("54.30"),
            Decimal("325.80"),
            Decimal("-2.44"),
        )
        assert balance.equity == 100_000 + me.portfolio.profit(feed) == Decimal("100382.54")
        async with sandbox.connect(observe=True) as late:
            assert late.portfolio.profit(feed) == me.portfolio.profit(feed)

        sandbox.send({"do": "settlement_price", "symbol": SHIB, "price": "0.00124001"})
        sandbox.go_to("end of day")
        (settled,) = await me.balances()
        assert settled.balance == balance.equity == 100_000 + me.portfolio.profit()
        assert settled.available == settled.balance - Decimal("7440.06")


async def test_a_standard_product_beside_it_keeps_its_own_precision(fine_sandbox):
    async with fine_sandbox.connect() as me:
        order = await me.buy("TEL08JUN", 1, "39.9", stop="40.1")
        assert (order.price_units, order.stop_units) == (399_000, 401_000)
        with pytest.raises(RejectedError) as rejected:
            await me.buy("TEL08JUN", 1, "39.90001")
        assert rejected.value.report.reason is Reason.TICK
        with pytest.raises(ValueError, match="more than 8 decimals"):
            me.buy(SHIB, 1, "0.001234561")


async def test_a_book_has_the_exchanges_mark_and_index(fine_sandbox):
    async with fine_sandbox.connect() as me, fine_sandbox.subscribe() as feed:
        await me.buy("TEL08JUN", 1, "41")
        await me.sell("TEL08JUN", 1, "41")
        fine_sandbox.send({"do": "index", "root": "SHIB", "price": "0.001234567891"})
        await feed.sync()
        async with fine_sandbox.subscribe() as late:
            for books in (feed.books, late.books):
                assert (books["TEL08JUN"].last, books["TEL08JUN"].mark) == (41, 40)
                assert books[SHIB].index == Decimal("0.001234567891")


async def test_a_session_can_trade_a_fine_product_that_is_added_while_it_is_open(sandbox):
    async with sandbox.connect() as me:
        with pytest.raises(ValueError, match="more than 4 decimals"):
            me.buy(SHIB, 1, "0.00123456")
        sandbox.stop()
        path = sandbox.directory / "exchange.toml"
        path.write_text(merge_config(path.read_text(), PRODUCT))
        sandbox.start()
        sandbox.set_references({"SHIB": "0.00123456"})
        await me.sync()
        assert (await me.buy(SHIB, 1, "0.00123456")).price == Decimal("0.00123456")
