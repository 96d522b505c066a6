import logging
import re
import shutil
from decimal import Decimal

import pytest
from msgspec import msgpack, structs

from bursa_protocol import Duplicate, Filled, Triggered
from bursa_server.errors import InputError, StorageError
from bursa_server.journal import framing, snapshots
from bursa_server.journal.verify import verify
from bursa_server.market.inputs.actions import SetAccount, SetUser
from bursa_server.market.revisions import LATEST_REVISION
from bursa_server.runtime.clock import format_time, parse_time
from bursa_server.runtime.disk import LocalDisk
from tests.storage.tampering import rewrite_last_record, rewrite_newest_snapshot
from tests.support import small_market
from tests.support.exchange import (
    contents,
    files,
    flip,
    operate,
    order,
    recover,
    recovered_state,
    reports,
    running,
    send,
    state,
)


def test_a_restart_brings_everything_back(directory, last_state):
    assert recovered_state(directory) == last_state


@pytest.mark.parametrize("snapshot", [False, True], ids=["from the journal", "from a snapshot"])
async def test_queue_priority_icebergs_and_stops_survive_a_restart(tmp_path, snapshot):
    async with running(tmp_path) as exchange:
        await send(exchange, "bogdan", order(1, "sell", 1, "40"), order(2, "sell", 1, "41"))
        await send(exchange, "ana", order(1, "sell", 5, "40", display=2), order(2, "sell", 1, "40"))
        await send(exchange, "ana", order(3, "buy", 1, "40"))
        await send(exchange, "bogdan", order(3, "buy", 1, "41", stop_units=400_000))
        before = state(exchange)
        if snapshot:
            await exchange.snapshot()
    async with running(tmp_path) as exchange:
        assert state(exchange) == before
        seen = {user: len(reports(exchange, user)) for user in ("ana", "bogdan")}
        await send(exchange, "ana", order(3, "buy", 1, "40"))
        await send(exchange, "carmen", order(1, "buy", 5, "40"))
        ana, bogdan = (reports(exchange, user)[count:] for user, count in seen.items())
    assert type(ana[0]) is Duplicate
    # First the rest of the iceberg's peak trades, then the order behind it, and then new peaks.
    # Client accounts have priority over the house account.
    assert [(fill.order, fill.qty) for fill in ana[1:]] == [(1, 1), (2, 1), (1, 2), (1, 1)]
    assert [(type(each), each.order) for each in bogdan[:1]] == [(Triggered, 3)]
    assert sorted(each.order for each in bogdan if type(each) is Filled) == [1, 3]


async def test_a_torn_tail_is_cut_off_and_logged(directory, last_state, caplog):
    last = files(directory, "journal")[-1]
    whole = last.read_bytes()
    last.write_bytes(whole + whole[framing.HEADER_BYTES : -5])
    assert recovered_state(directory) == last_state
    assert last.read_bytes() == whole
    [line] = [each for each in caplog.records if each.levelno >= logging.WARNING]
    assert (line.file, line.offset) == (str(last), len(whole))
    async with running(directory, "2008-04-17T11:00") as exchange:
        await send(exchange, "ana", order(100, "buy", 1, "39"))
        later = state(exchange)
    assert recovered_state(directory) == later


@pytest.mark.parametrize(("folder", "offset"), [("journal", 40), ("journal", 3), ("streams", 40)])
def test_damage_stops_the_start_with_the_file_and_offset(directory, folder, offset):
    path = files(directory, folder)[-1]
    flip(path, offset)
    before = contents(directory)
    with pytest.raises(
        StorageError, match=re.escape(f"{path}: offset {16 if offset > 16 else 0}:")
    ):
        recover(directory)
    assert contents(directory) == before


def test_a_short_segment_that_is_not_the_last_is_damage(directory):
    files(directory, "snapshots")[-1].unlink()
    path = files(directory, "journal")[-2]
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(StorageError, match=re.escape(f"{path}: offset")):
        recover(directory)


@pytest.mark.parametrize("damaged", [1, 2, 3])
def test_damaged_snapshots_fall_back_on_older_ones(directory, last_state, damaged, caplog):
    paths = files(directory, "snapshots")[-damaged:]
    for path in paths:
        flip(path, 100)
    assert recovered_state(directory) == last_state
    assert caplog.messages.count("a snapshot is damaged; trying an older one") == damaged
    assert all(path.with_suffix(".snap.damaged").exists() for path in paths)
    assert verify(LocalDisk(directory)).faults == []


def test_the_journal_alone_rebuilds_snapshots_and_streams(directory, last_state):
    shutil.rmtree(directory / "snapshots")
    shutil.rmtree(directory / "streams")
    assert recovered_state(directory) == last_state


def test_a_fall_back_never_ends_short_of_the_damaged_snapshot(directory):
    flip(files(directory, "snapshots")[-1], 100)
    files(directory, "journal")[-1].unlink()
    last = files(directory, "journal")[-1]
    last.write_bytes(last.read_bytes()[:-1])
    with pytest.raises(StorageError, match="the journal ends before it"):
        recover(directory)


def test_a_missing_last_segment_stops_the_start(directory):
    last = files(directory, "journal")[-1]
    last.unlink()
    with pytest.raises(StorageError, match=f"{last.name} is missing"):
        recover(directory)


@pytest.mark.parametrize("which", [0, 2])
def test_a_missing_earlier_segment_is_never_skipped(directory, which):
    shutil.rmtree(directory / "snapshots")
    path = files(directory, "journal")[which]
    path.unlink()
    with pytest.raises(StorageError, match=f"record {int(path.stem)} is missing"):
        recover(directory)


def test_a_start_reads_nothing_from_before_the_last_snapshot(directory, last_state):
    for path in files(directory, "journal")[:-1]:
        path.write_bytes(b"never read")
    assert recovered_state(directory) == last_state


def test_an_unfinished_snapshot_is_removed(directory, last_state):
    temporary = directory / "snapshots" / "00000000000000000099.snap.1.tmp"
    temporary.write_bytes(b"half")
    assert recovered_state(directory) == last_state
    assert not temporary.exists()


def test_a_replay_that_differs_is_refused(directory):
    def as_another_rule_would(record):
        record.commands[0].requests[0] = order(8, "buy", 1, "38")

    path = rewrite_last_record(directory, as_another_rule_would)
    with pytest.raises(StorageError, match=f"{path.name}: offset 16: .* gives different reports"):
        recover(directory)


def test_a_record_that_the_market_cannot_take_is_named(directory):
    def from_nobody(record):
        record.commands[0].user = "nobody"

    path = rewrite_last_record(directory, from_nobody)
    with pytest.raises(StorageError, match=f"{path.name}: offset 16: .* on replay: .*nobody"):
        recover(directory)


@pytest.mark.parametrize("folder", ["journal", "snapshots", "streams"])
def test_a_later_format_version_is_refused(directory, folder, monkeypatch):
    path = files(directory, folder)[-1]
    data = path.read_bytes()
    with monkeypatch.context() as later:
        later.setattr(framing, "FORMAT_VERSION", framing.FORMAT_VERSION + 1)
        path.write_bytes(framing.file_header(data[:8]) + data[framing.HEADER_BYTES :])
    before = contents(directory)
    with pytest.raises(StorageError, match=f"{path.name}: format version . needs a later release"):
        recover(directory)
    assert contents(directory) == before


def test_a_snapshot_under_later_rules_is_refused(directory):
    def under_later_rules(snapshot):
        snapshot.market.settings = structs.replace(
            snapshot.market.settings, revision=LATEST_REVISION + 1
        )

    rewrite_newest_snapshot(directory, under_later_rules)
    with pytest.raises(StorageError, match=r"rules revision \d+ needs a later release"):
        recover(directory)


def test_a_snapshot_that_contradicts_itself_is_named(directory):
    path = rewrite_newest_snapshot(directory, lambda each: each.market.accounts.clear())
    with pytest.raises(StorageError, match=f"{path.name}: this release cannot restore it"):
        recover(directory)


def test_a_snapshot_with_a_field_from_a_later_release_is_refused(directory):
    path = files(directory, "snapshots")[-1]
    data = path.read_bytes()
    body = msgpack.encode(msgpack.decode(data[32:]) | {"novelty": 1})
    path.write_bytes(data[:16] + framing.frame_header(body) + body)
    with pytest.raises(StorageError, match="unknown field `novelty`"):
        snapshots.read(LocalDisk(directory), int(path.stem))


async def test_a_clock_that_steps_back_does_no_harm(tmp_path):
    async with running(tmp_path, "2008-04-14T10:00:01") as exchange:
        await send(exchange, "ana", order(1, "buy", 2, "40"))
        exchange.engine.clock.set("2008-04-14T09:45")
        await send(exchange, "bogdan", order(1, "sell", 1, "40"))
    async with running(tmp_path, "2008-04-11T17:00") as exchange:
        await send(exchange, "bogdan", order(2, "sell", 1, "40"))
        sent = reports(exchange, "ana")
    assert [type(each) for each in sent[1:]] == [Filled, Filled]
    assert {each.time for each in sent} == {parse_time("2008-04-14T10:00:01")}


async def test_a_first_start_with_an_impossible_clock_journals_nothing(tmp_path):
    exchange = recover(tmp_path)
    exchange.engine.clock.now = lambda: 2**62 - 2
    with pytest.raises(InputError, match="the clock must lie between"):
        await exchange.start(small_market.settings())
    assert exchange.store.replica.commands == []
    exchange.close()


async def test_days_of_downtime_are_caught_up_in_order_with_their_reports(tmp_path):
    async with running(tmp_path) as exchange:
        await send(exchange, "ana", order(1, "buy", 2, "40.5"))
        await send(exchange, "bogdan", order(1, "sell", 2, "40.5"))
    async with running(tmp_path, "2008-04-22T11:00") as exchange:
        await exchange.snapshot()
        sessions = exchange.store.streams.sessions
        sent = [each for session in sessions for each in reports(exchange, "ana", session)]
    days = [f"2008-04-{day}" for day in (14, 15, 16, 17, 18, 21)]
    marks = [each for each in sent if type(each).__name__ == "Variation"]
    assert [format_time(each.time) for each in marks] == [f"{day}T16:30:00" for day in days]
    assert [path.name for path in files(tmp_path, "reports")] == [
        f"{day}-{kind}.csv"
        for day in days
        for kind in ("accounts", "positions", "settlement", "totals", "trades")
    ]
    assert f'"{days[-1]}","TEL08JUN",40.5,"previous",0,2,' in (
        files(tmp_path, "reports")[-3].read_text()
    )


async def test_names_stay_text_in_the_reports(tmp_path):
    names = ["=1+1", " @SUM(A1)", "-2", 'a,"b";=c', "Ștefan"]
    async with running(tmp_path) as exchange:
        for name in names:
            await operate(exchange, SetAccount(name, None, Decimal(10**6)))
        await operate(exchange, SetUser("dan", tuple(names)))
        for id, name in enumerate(names, 1):
            await send(exchange, "dan", order(id, "buy", 1, "40", account=name))
        await send(exchange, "ana", order(1, "sell", 6, "40"))
        await send(exchange, "bogdan", order(1, "buy", 1, "40"))
    # The server crashes before it writes the reports, so the next start makes them by replay.
    async with running(tmp_path, "2008-04-14T17:00"):
        pass
    async with running(tmp_path, "2008-04-14T17:00") as exchange:
        await exchange.snapshot()
    lines = (tmp_path / "reports/2008-04-14-positions.csv").read_text("utf-8").splitlines()
    assert lines[0] == "date,account,symbol,position,bought,sold,price,variation"
    cells = ["'=1+1", "' @SUM(A1)", "'-2", 'a,""b"";\'=c', "Ștefan", "bogdan"]
    assert sorted(lines[1:]) == sorted(
        [
            '"2008-04-14","ana","TEL08JUN",-6,0,6,40,0.00',
            *(f'"2008-04-14","{cell}","TEL08JUN",1,1,0,40,0.00' for cell in cells),
        ]
    )
