import asyncio
import shutil
from decimal import Decimal

import pytest

from bursa_client import BacklogError, DisconnectedError, Level, subscribe
from bursa_client.marketdata import feed_handler
from bursa_protocol import OrderAdded, Side, mold
from bursa_server.feed.snapshots import MAX_ORDERS_INLINE
from tests.feed import lossy_run
from tests.support.constants import SEP, TEL
from tests.support.raw_feed import UNLIMITED
from tests.support.traffic import LossyNetwork, assert_catches_up, queue_in, queue_of, trade
from tests.support.venue import Venue, names
from tests.support.waiting import until


@pytest.fixture
async def venue(open_venue):
    return await open_venue(UNLIMITED)


def all_of(book):
    indicative = book.indicative and (book.indicative.price, book.indicative.volume)
    limits = (book.limits.reference, book.limits.low, book.limits.high)
    day = (book.volume, book.open, book.high, book.low, book.last)
    return book.phase, limits, day, indicative, book.open_interest, book.settlements, queue_of(book)


@pytest.mark.usefixtures("never_silent")
async def test_the_book_is_in_the_order_of_price_account_type_and_time(venue):
    async with venue.subscribe() as early:
        refs = {}
        for user in ("dave", "carol", "alice", "bob"):
            async with venue.connect(user) as trader:
                refs[user] = (await trader.buy(TEL, 2, "39.9")).ref
                await trader.sell(TEL, 1, "40.2" if user == "bob" else "40.3")
        await early.sync()
        async with venue.subscribe() as late:
            for book in (early.books[TEL], late.books[TEL]):
                queue = [order.ref for order in book.orders(Side.BUY)]
                assert queue == [refs[user] for user in ("alice", "bob", "carol", "dave")]
                assert book.best_bid == Level(Decimal("39.9"), 8, 4)
                assert book.asks() == [(Decimal("40.2"), 1, 1), (Decimal("40.3"), 3, 3)]
                assert not book.stale
            assert late.books[SEP].best_ask is None
            assert late.now.isoformat() == "2008-04-14T08:00:00+00:00"
    assert early.books[TEL].stale


async def test_subscribers_join_while_orders_flow(venue):
    async with venue.connect("alice") as alice, venue.connect("carol") as carol:
        flow = asyncio.create_task(trade([alice, carol], 10**6, burst=20))
        feeds = []
        for _ in range(5):
            feeds.append(await venue.subscribe())
            await feeds[-1].wait_for(lambda: feeds[-1].books[TEL].volume > 100 * len(feeds))
        assert flow.cancel()
    for feed in feeds:
        await assert_catches_up(feed, venue)
        await feed.close()


@pytest.mark.parametrize(
    "faults",
    [
        {"loss": 0.2},
        {"duplication": 0.5},
        {"delay": 0.3},
        {"loss": 0.1, "duplication": 0.2, "delay": 0.2},
    ],
    ids="+".join,
)
async def test_each_update_comes_once_and_in_order_on_a_bad_network(venue, monkeypatch, faults):
    # On a busy machine, a snapshot might otherwise be taken before a retransmission arrives.
    monkeypatch.setattr(feed_handler, "_STUCK_S", 60)
    clean, seen = [], []
    async with venue.subscribe(on_update=clean.append) as reference:
        LossyNetwork(monkeypatch, **faults)
        async with (
            venue.subscribe(on_update=seen.append) as feed,
            venue.connect("alice") as alice,
            venue.connect("carol") as carol,
        ):
            await trade([alice, carol], 2000, burst=20)
            await feed.sync()
            await reference.sync()
            assert queue_of(feed.books[TEL]) == queue_in(await venue.view(f"book/{TEL}"))
    assert len(seen) > 1500
    assert seen == clean


async def test_with_a_tenth_of_the_datagrams_lost_the_book_ends_equal(sandbox, monkeypatch):
    result = await lossy_run.run(sandbox, monkeypatch, 10_000)
    assert result["dropped"] > result["datagrams"] // 20
    assert result["orders_in_book"] > 50
    assert result["books_equal"]


@pytest.mark.usefixtures("never_silent")
async def test_a_lost_last_packet_makes_the_book_stale_until_it_is_repaired(venue, monkeypatch):
    monkeypatch.setattr(feed_handler, "_STUCK_S", 60)
    network = LossyNetwork(monkeypatch)
    seen = []
    async with venue.subscribe(on_update=seen.append) as feed, venue.connect() as alice:
        network.drops = lambda data: len(data) > mold.HEADER_BYTES
        await alice.buy(TEL, 1, "40")
        await feed.wait_for(lambda: feed.stale)
        assert feed.books[TEL].stale
        assert feed.books[TEL].best_bid is None
        network.drops = lambda data: False
        await assert_catches_up(feed, venue)
    assert names(seen).count("Snapshot") == 1


@pytest.mark.usefixtures("never_silent")
async def test_a_gap_older_than_the_retransmission_buffer_is_repaired_by_a_snapshot(
    open_venue, monkeypatch
):
    venue = await open_venue(UNLIMITED + "feed.retransmission_bytes = 1400")
    network = LossyNetwork(monkeypatch)
    seen = []
    async with venue.subscribe(on_update=seen.append) as feed, venue.connect() as alice:
        book = feed.books[TEL]
        await alice.buy(TEL, 1, "39")
        await feed.sync()
        network.loss = 1
        await alice.cancel_all()
        await trade([alice], 500)
        network.loss = 0
        await assert_catches_up(feed, venue)
        assert feed.books[TEL] is book
    assert names(seen).count("Snapshot") == 2


async def test_silence_is_stale_and_a_restart_loses_nothing(venue, monkeypatch):
    seen = []
    async with venue.subscribe(on_update=seen.append) as feed, venue.connect() as alice:
        await alice.buy(TEL, 1, "39")
        await feed.sync()
        await venue.crash()
        with monkeypatch.context() as patch:
            patch.setattr(feed_handler, "SILENCE_S", 0.05)
            await feed.wait_for(lambda: feed.stale)
        with pytest.raises(DisconnectedError, match="Connection refused"):
            await feed.sync()
        await venue.start()
        await alice.buy(TEL, 2, "39.5")
        await assert_catches_up(feed, venue)
    assert [update.qty for update in seen if isinstance(update, OrderAdded)] == [1, 2]
    assert names(seen).count("Snapshot") == 1


async def test_another_exchange_on_the_same_ports_is_not_mixed_with_the_first(venue, tmp_path):
    async with venue.subscribe() as feed:
        async with venue.connect() as alice:
            await alice.buy(TEL, 77, "35")
        await feed.sync()
        await venue.crash()
        other = await Venue(tmp_path / "other", venue.settings).start()
        try:
            # The new exchange's sequence numbers pass the old one's before any silence is noticed.
            async with other.connect() as alice:
                await alice.buy(SEP, 1, "36")
                for _ in range(20):
                    await alice.buy(TEL, 1, "36")
            await assert_catches_up(feed, other)
        finally:
            await other.close()


async def test_an_exchange_restored_from_a_backup_causes_a_new_snapshot(venue, tmp_path):
    async with venue.subscribe() as feed:
        async with venue.connect() as alice:
            await alice.buy(TEL, 1, "35")
            shutil.copytree(venue.directory, tmp_path / "backup")
            await alice.buy(TEL, 2, "36")
        await feed.sync()
        await venue.crash()
        venue.directory.rename(tmp_path / "lost")
        (tmp_path / "backup").rename(venue.directory)
        await venue.start()
        await assert_catches_up(feed, venue)
        assert feed.books[TEL].best_bid.qty == 1


@pytest.mark.parametrize("listen", ["127.0.0.1:0", "127.0.0.2:{port}"])
async def test_other_senders_to_the_group_are_ignored(open_venue, listen):
    first = await open_venue(UNLIMITED)
    async with first.subscribe() as feed, first.connect() as alice:
        listen = listen.format(port=first.feed.partition(":")[2])
        second = await open_venue(f'[feed]\ndestination="{first.destination}"\nlisten="{listen}"')
        async with second.connect() as stranger:
            await trade([stranger], 100)
        await alice.buy(TEL, 1, "35")
        await assert_catches_up(feed, first)
    assert names([update async for update in feed]).count("OrderAdded") == 1


@pytest.mark.parametrize("loss", [0, 0.3])
async def test_the_books_equal_a_new_subscribers_after_each_step_of_several_days(
    venue, monkeypatch, loss
):
    network = LossyNetwork(monkeypatch)
    async with venue.subscribe() as feed, venue.connect() as alice, venue.connect("bob") as bob:
        await alice.buy(TEL, 4, "38", tif="open")
        for seed, step in enumerate(["14T16:20", "14T17:00", "15T09:40", "15T10:00", "17T11:00"]):
            network.loss = loss
            await trade([alice, bob], 60, seed, burst=10)
            await venue.go_to(f"2008-04-{step}")
            await feed.sync()
            network.loss = 0
            async with venue.subscribe() as newcomer:
                for symbol in (TEL, SEP):
                    assert all_of(feed.books[symbol]) == all_of(newcomer.books[symbol]), step
        assert [each.date.day for each in feed.books[TEL].settlements] == [14, 15, 16]
        assert feed.books[TEL].best_bid == (38, 4, 1)


async def test_a_unicast_feed(open_venue):
    venue = await open_venue('feed.destination = "127.0.0.1:0"')
    async with venue.subscribe() as feed, venue.connect() as alice:
        await alice.buy(TEL, 1, "40")
        await assert_catches_up(feed, venue)


async def test_iteration_raises_when_it_falls_behind_and_the_books_stay_correct(venue):
    async with venue.subscribe(max_backlog=3) as feed, venue.connect() as alice:
        for qty in range(1, 6):
            await alice.buy(TEL, qty, "40")
        await feed.sync()
        with pytest.raises(BacklogError, match="11 messages were dropped"):
            await anext(feed)
        assert feed.books[TEL].best_bid.qty == 15
    assert [update.qty async for update in feed] == [3, 4, 5]


async def test_a_callback_that_raises_ends_the_subscriber_with_its_error(venue):
    calls = []

    def fail(update):
        if isinstance(update, OrderAdded):
            calls.append(update)
            raise KeyError("mine")

    async with venue.subscribe(on_update=fail) as feed, venue.connect() as alice:
        alice.buy(TEL, 1, "40")
        await alice.buy(TEL, 1, "40")
        with pytest.raises(KeyError, match="mine"):
            await feed.wait_for(lambda: False)
        assert feed.stale
    assert len(calls) == 1


@pytest.mark.usefixtures("never_silent")
async def test_sync_retries_when_the_snapshot_service_is_over_its_rate_limit(open_venue):
    venue = await open_venue("feed.max_snapshots_per_second = 1")
    async with venue.subscribe() as feed:
        syncing = asyncio.create_task(feed.sync())
        readings = venue.server.metric_values
        await until(lambda: [r for r in readings() if "snapshots_refused" in r.name and r.value])
        venue.elapse(1)
        await syncing


async def test_a_wrong_address_is_named(venue):
    await venue.crash()
    with pytest.raises(DisconnectedError, match=f"{venue.feed}: Connection refused"):
        await subscribe(venue.feed)


async def test_a_large_book_is_captured_by_a_forked_process_and_leaves_no_file(venue):
    async with venue.connect() as alice:
        for number in range(MAX_ORDERS_INLINE + 1):
            alice.buy(TEL, 1, f"39.{number % 10}")
        await alice.drain()
    async with venue.subscribe() as feed:
        await assert_catches_up(feed, venue)
    assert not list(venue.directory.glob("snapshots/*.tmp"))
    assert (venue.directory / "snapshots").is_dir()


@pytest.mark.usefixtures("never_silent")
async def test_a_server_is_given_up_quickly_only_if_it_has_a_standby(venue, monkeypatch):
    monkeypatch.setattr(feed_handler, "_SHORT_TIMEOUT_S", 0)
    async with venue.subscribe(transport="tcp") as feed:
        await feed.sync()
    with pytest.raises(DisconnectedError, match=r"timed out|no greeting came"):
        await subscribe([venue.feed] * 2)
