"""Recording a feed, reading the file, and playing it again."""

import asyncio
import signal
import subprocess
from contextlib import asynccontextmanager, closing
from decimal import Decimal
from pathlib import Path

import msgspec
import pytest

from bursa_cli.feed import conformance
from bursa_cli.feed.player import FeedPlayer, NetworkFaults
from bursa_client import (
    DisconnectedError,
    FeedRecording,
    FeedRecordingError,
    Snapshot,
    fetch_settlements,
    subscribe,
)
from bursa_client.recording.file_format import RecordedSnapshot, read_entries
from bursa_client.recording.recorder import FeedRecorder
from bursa_protocol import Address, OrderAdded, Trade, decode_update, mold
from bursa_server.market.snapshot.feed_snapshot import snapshot_updates
from bursa_sim.child_process import BURSA
from tests.support.cli import run_cli
from tests.support.constants import TEL, TODAY, TOMORROW
from tests.support.raw_feed import UNLIMITED, receive
from tests.support.traffic import LossyNetwork, cross, place, queue_in, queue_of, trade
from tests.support.waiting import TIMEOUT_S, until

FREE_PORTS = ("127.0.0.1:0", "239.255.71.1:0", "127.0.0.1")
PLAY = ("--listen", FREE_PORTS[0], "--destination", FREE_PORTS[1], "--no-wait", "--linger", 0)
NO_FAULTS = NetworkFaults()


@pytest.fixture(scope="module")
def sample_bytes():
    return conformance.make_recording()


@pytest.fixture
def sample(sample_bytes, tmp_path):
    (tmp_path / "sample.rec").write_bytes(sample_bytes)
    return tmp_path / "sample.rec"


@asynccontextmanager
async def recording(venue, path):
    recorder = FeedRecorder(path, [Address.parse(venue.feed)])
    stop, started = asyncio.Event(), asyncio.Event()
    task = asyncio.create_task(recorder.record(stop, started.set))
    await started.wait()
    yield recorder
    stop.set()
    await task


@asynccontextmanager
async def serving(path, faults=NO_FAULTS, speed=float("inf")):
    with closing(FeedPlayer(path, speed, faults, *FREE_PORTS)) as player:
        address = str(await player.bind())
        await player.listener.start()
        heartbeats = asyncio.create_task(player.send_heartbeats())
        yield player, address
        heartbeats.cancel()


def numbered(path):
    return [
        (entry.session, sequence, message)
        for entry in read_entries(path)
        if not isinstance(entry, RecordedSnapshot)
        for sequence, message in enumerate(entry.messages, entry.sequence)
    ]


async def test_a_lossy_feed_is_recorded_whole_and_played_again(open_venue, tmp_path, monkeypatch):
    venue, path = await open_venue(UNLIMITED), tmp_path / "day.rec"
    await place(venue, 3)
    start = (TODAY, venue.server.publisher.sequence)
    with monkeypatch.context() as patch:
        network = LossyNetwork(patch, loss=0.2, duplication=0.1, delay=0.1)
        async with recording(venue, path) as recorder:
            for time in ("2008-04-14T12:00", "2008-04-15T11:00"):
                await venue.go_to(time)
                async with venue.connect("bob") as bob, venue.connect("carol") as carol:
                    await trade([bob, carol], 200, burst=10)
    assert (network.dropped > 0, recorder.snapshots, recorder.has_caught_up) == (True, 1, True)
    assert numbered(path) == [
        (session, sequence, message)
        for session, first, run in venue.server.publisher.retransmission_buffer.since(*start)
        for sequence, message in enumerate(mold.split(run.data)[0], first)
    ]

    book = queue_in(await venue.view(f"book/{TEL}"))
    async with serving(path, NetworkFaults(0.2, 0.2, 0.2)) as (player, address):
        async with subscribe(address, transport="udp") as feed:
            assert (player.has_subscriber.is_set(), feed.books[TEL].best_bid.orders) == (True, 3)
            assert await player.play() == recorder.messages
            await feed.sync()
        _, *updates = [update async for update in feed]
        _, *rows = FeedRecording(path)
        assert [u for u, row in zip(updates, rows, strict=True) if row.sequence] == [
            row.update for row in rows if row.sequence
        ]
        async with subscribe(address, transport="tcp") as late:
            assert queue_of(late.books[TEL]) == queue_of(feed.books[TEL]) == book
            assert late.day.strftime("%Y%m%d") == TOMORROW
        with pytest.raises(DisconnectedError, match="a recording, which has no settlement history"):
            await fetch_settlements(address)


async def test_a_gap_that_cannot_be_repaired_becomes_a_new_snapshot(open_venue, tmp_path):
    venue = await open_venue(UNLIMITED + "feed.retransmission_bytes = 1400")
    path = tmp_path / "day.rec"
    async with recording(venue, path) as recorder:
        venue.server.publisher.datagrams_to_drop = 1
        await place(venue, 100)
        await until(lambda: recorder.snapshots == 2)
    async with serving(path) as (player, address), subscribe(address) as feed:
        await player.play()
        await feed.sync()
        assert feed.books[TEL].best_bid.orders == 100
    assert sum(type(row.update) is Snapshot for row in FeedRecording(path)) == 2


def without_times(updates):
    return [(type(update), *msgspec.structs.astuple(update)[1:]) for update in updates]


async def test_the_player_s_snapshots_are_the_market_s(sample):
    """The script's market is the one that made the recording, so it is the reference."""
    runner, expected = conformance.ConformanceRunner(), {}
    for entry in runner.entries():
        # The market runs a whole line of the script ahead, so only a line's end is comparable.
        state = without_times(snapshot_updates(runner.market))
        expected = {at: old for at, old in expected.items() if old != state}
        count = 0 if isinstance(entry, RecordedSnapshot) else len(entry.messages)
        expected[entry.session, entry.sequence + count] = state
    compared = held = 0
    with closing(FeedPlayer(sample, 1, NO_FAULTS, *FREE_PORTS)) as player:
        for entry in list(read_entries(sample))[1:]:
            player._take(entry)
            header, *messages, _ = mold.split(await player._snapshot())[0]
            position = mold.parse_header(header)[:2]
            held += position < (entry.session, entry.sequence + len(entry.messages))
            if position in expected:
                compared += 1
                updates = filter(None, map(decode_update, messages))
                assert without_times(updates) == expected[position], position
    assert (compared > 15, held > 1) == (True, True)


@pytest.mark.parametrize("fault", ["loss", "duplication", "reordering"])
async def test_each_fault_happens_and_its_seed_repeats_it(sample, udp, fault):
    async def first_day(faults):
        async with serving(sample, faults) as (player, _):
            sock, sequences = udp(player._publisher.destination), []
            await player.play()
            while (header := mold.parse_header(await receive(sock)))[2] != mold.END_OF_SESSION:
                sequences += [header.sequence] * bool(header.messages)
            return sequences

    clean, faulty = await first_day(NO_FAULTS), await first_day(NetworkFaults(**{fault: 0.3}))
    assert clean == sorted(set(clean))
    assert faulty == await first_day(NetworkFaults(**{fault: 0.3}))
    assert (len(faulty) < len(clean) - 1) == (fault == "loss")
    assert (len(faulty) > len(set(faulty))) == (fault == "duplication")
    assert (faulty != sorted(faulty)) == (fault == "reordering")


async def test_the_speed_divides_the_pauses(sample, monkeypatch):
    pauses = []

    async def sleep(seconds):
        pauses.append(seconds)

    with closing(FeedPlayer(sample, 4, NO_FAULTS, *FREE_PORTS)) as player:
        monkeypatch.setattr(player._clock, "steady_s", lambda: 0)
        monkeypatch.setattr(asyncio, "sleep", sleep)
        await player.play()
    assert pauses[:3] == pytest.approx([0.0025, 0.005, 0.0075])


def test_a_recording_loads_into_pandas(sample):
    trades = FeedRecording(sample).to_frame(Trade)
    assert list(trades.columns[:6]) == [
        "received",
        "session",
        "sequence",
        "event",
        "time",
        "symbol",
    ]
    assert str(trades.received[0]) == "2008-06-19 06:45:00.020000+00:00"
    assert trades.groupby("event").qty.sum().tolist()[:3] == [2, 45, 300]
    assert Decimal("0.19999") in set(trades.price)
    everything = FeedRecording(str(sample)).to_frame()
    assert everything.kind[0] == "Snapshot"
    assert set(everything.event[everything.sequence.isna()]) == {0}


def test_wherever_a_file_is_cut_or_damaged_its_sound_part_comes_before_the_error(sample):
    whole, data = list(read_entries(sample)), sample.read_bytes()
    counts = set()
    for at in [*range(12, len(data), 41), *range(len(data) - 15, len(data))]:
        flipped = data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :]
        for broken, problem in ((data[:at], "was cut short"), (flipped, "is damaged")):
            sample.write_bytes(broken)
            sound = []
            with pytest.raises(FeedRecordingError, match=f"sample.rec {problem} at byte"):
                sound.extend(read_entries(sample))
            assert sound == whole[: len(sound)]
            counts.add(len(sound))
    assert counts == set(range(len(whole) + 1))


def test_every_reader_uses_the_sound_part_and_then_names_the_fault(sample, tmp_path):
    first = list(read_entries(sample))[2]
    data = sample.read_bytes()
    sample.write_bytes(data[: data.index(first.messages[0])])
    error = f"it is sound up to message {first.sequence - 1} of session 20080619"
    with pytest.raises(FeedRecordingError, match=error):
        FeedRecording(sample).to_frame()
    assert len(FeedRecording(sample).to_frame(OrderAdded, partial=True)) == 4
    played = run_cli("play", sample, *PLAY)
    assert (played.out.startswith("Serving"), played.failure.endswith(error)) == (True, True)
    assert run_cli("pcap", sample, tmp_path / "a.pcap").failure.endswith(error)
    assert b"skip this" in (tmp_path / "a.pcap").read_bytes()


def test_mistakes_on_the_command_line_are_named(sample, tmp_path, sample_bytes):
    (tmp_path / "text").write_text("symbol,price\n")
    (tmp_path / "later").write_bytes(b"BURSAREC\0\0\0\2")
    (tmp_path / "joined").write_bytes(sample_bytes * 2)
    nobody = ("--feed", "127.0.0.1:1")
    for arguments, cause in [
        (("play", tmp_path / "text"), "is not a recording"),
        (("play", tmp_path / "later"), "needs a later release"),
        (("play", tmp_path / "joined", *PLAY, "--speed", "inf"), "is damaged at byte"),
        (("play", tmp_path / "none"), "No such file"),
        (("play", sample, "--speed", "0"), "--speed: expected a number above 0"),
        (("play", sample, "--loss", "101"), "--loss: expected a number from 0 to 100"),
        (("play", sample, "--listen", "nowhere"), "listen"),
        (("pcap", sample, sample), "is the recording itself"),
        (("record", sample, *nobody), "exists already"),
        (("record", tmp_path / "new", *nobody), "cannot join the feed"),
        (("record", tmp_path / "no/new", *nobody), "cannot write"),
        (("record", tmp_path / "new", "--seconds", "nan"), "--seconds: expected"),
        (("record", tmp_path / "new", "--feed", "a:1;b:1"), "holds one partition"),
        (("settlements", "--from", "June"), "'--from': 'June' is not a date"),
        (("settlements", "--from", "2008-02-02", "--to", "2008-02-01"), "is after --to"),
        (("settlements", *nobody), "cannot fetch settlement prices from 127.0.0.1:1"),
    ]:
        assert cause in run_cli(*arguments).failure
    assert (sample.read_bytes(), (tmp_path / "new").exists()) == (sample_bytes, False)


async def test_the_command_records_until_it_is_stopped(sandbox, tmp_path):
    command = [*BURSA, "record", tmp_path / "day.rec", "--feed", sandbox.feed]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline().startswith("Recording")
        await cross(sandbox, 3, "40")
        process.send_signal(signal.SIGINT)
        assert process.wait(TIMEOUT_S) == 0
    assert FeedRecording(tmp_path / "day.rec").to_frame(Trade).qty.tolist() == [3]


async def test_a_full_disk_stops_the_recorder(venue):
    recorder = FeedRecorder(Path("/dev/full"), [Address.parse(venue.feed)])
    with pytest.raises(FeedRecordingError, match="cannot write /dev/full: No space left"):
        await recorder.record(asyncio.Event(), lambda: None)
