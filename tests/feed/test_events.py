"""The marks at the ends of events, and the subscriber's use of them."""

from decimal import Decimal

from bursa_client import Level, bridging
from bursa_client.marketdata import book_builder
from bursa_protocol import (
    EventEnded,
    OrderRemoved,
    Settlement,
    Trade,
    decode_update,
    encode,
    mold,
)
from bursa_server.market.snapshot.feed_snapshot import snapshot_updates
from bursa_sim import Traders, backtest
from tests.market.harness import Exchange
from tests.support.constants import TEL
from tests.support.raw_client import buy, sell
from tests.support.raw_feed import UNLIMITED, next_non_heartbeat
from tests.support.traffic import LossyNetwork, place
from tests.support.waiting import until

MARK = encode(EventEnded())


async def test_each_request_of_a_batch_that_changes_the_feed_is_one_event(venue, udp):
    sock, raw = udp(venue.destination), await venue.log_in()
    raw.send(buy(1), buy(2, qty=0), buy(3), sell(4, qty=2))
    messages = []
    while messages.count(MARK) < 3:
        messages += mold.parse_datagram(await next_non_heartbeat(sock))[1]
    kinds = " ".join("|" if m == MARK else type(decode_update(m)).__name__ for m in messages)
    assert kinds == "OrderAdded | OrderAdded | Trade OrderRemoved Trade OrderRemoved |"
    assert bytes.fromhex("91 cc e6") == MARK


async def test_the_books_never_show_part_of_an_event_whose_last_datagram_is_lost(
    open_venue, monkeypatch
):
    venue, network, seen = await open_venue(UNLIMITED), LossyNetwork(monkeypatch), []

    def on_update(update):
        if isinstance(update, Trade):
            seen.append((feed.books[TEL].volume, feed.books[TEL].best_bid))

    await place(venue, 100)
    async with venue.subscribe(on_update=on_update, transport="udp") as feed:
        network.drops = lambda data: data.endswith(MARK)
        await (await venue.log_in("bob")).request(sell(1, qty=99))
        await until(lambda: network.dropped > 1)
        assert (seen, feed.books[TEL].best_bid.qty) == ([], 100)
        network.drops = lambda data: False
        await feed.sync()
    assert seen == [(99, Level(Decimal(40), 1, 1))] * 99


async def test_a_bridge_applies_a_very_long_event_in_parts(open_venue, monkeypatch):
    monkeypatch.setattr(bridging, "MAX_BRIDGE_EVENT_UPDATES", 50)
    venue, network = await open_venue(UNLIMITED), LossyNetwork(monkeypatch)
    await place(venue, 100)
    async with bridging.follow_feed(venue.feed, transport="udp") as feed:
        network.drops = lambda data: data.endswith(MARK)
        await (await venue.log_in("bob")).request(sell(1, qty=99))
        await until(lambda: 0 < feed.books[TEL].volume < 99)
        network.drops = lambda data: False
        await feed.sync()
        assert (feed.books[TEL].volume, feed.books[TEL].best_bid.qty) == (99, 1)


async def test_a_callback_still_finds_the_book_of_a_final_price(venue):
    listed = []

    def on_update(update):
        if isinstance(update, Settlement) and str(update.method) == "final":
            listed.append(update.symbol in feed.books)

    await venue.go_to("2008-06-20T13:00")
    async with venue.subscribe(on_update=on_update) as feed:
        await venue.send({"do": "final_price", "symbol": TEL, "price": "41"})
        await feed.sync()
        assert (listed, TEL in feed.books) == ([True], False)


def test_a_feed_without_marks_is_applied_at_once_until_its_first_mark():
    exchange, books, delivered = Exchange(), {}, []
    exchange.buy("a", 1, "40")
    builder = book_builder.BookBuilder(books, lambda: False)
    snapshot = snapshot_updates(exchange.market)
    builder.apply_and_deliver(snapshot, delivered.append)
    assert delivered == snapshot

    removed = OrderRemoved(1, TEL, books[TEL].orders("buy")[0].ref)
    builder.apply_and_deliver([EventEnded(), removed], delivered.append)
    assert (delivered, books[TEL].best_bid.qty) == (snapshot, 1)
    builder.apply_and_deliver([EventEnded()], delivered.append)
    assert (delivered[-1], books[TEL].best_bid) == (removed, None)


def test_a_backtest_delivers_no_marks_and_only_whole_events():
    seen = []

    async def strategy(trader, feed):
        for price in ("40", "39.9"):
            await trader.buy(TEL, 1, price)
        await trader.sell(TEL, 2, "39.9")
        await feed.sync()
        async for update in feed:
            seen.append(update.time > 0 and isinstance(update, Trade) and feed.books[TEL].volume)

    nobody = Traders(makers=0, informed=0, momentum=0, noise=0, prices={"TEL": "40"})
    config = '[market]\nstandard_products = ["TEL"]\nself_trade_prevention = "allow"'
    backtest({"me": strategy}, end="2008-04-14T10:01", config=config, traders=nobody)
    assert [volume for volume in seen if volume] == [2, 2]
