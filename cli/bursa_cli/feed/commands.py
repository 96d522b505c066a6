"""`bursa settlements`, `bursa record`, `bursa play`, `bursa pcap` and `bursa feed-kit`."""

import datetime as dt
import sys
from pathlib import Path
from typing import Annotated, Final

import typer

from bursa_cli.shared.arguments import DEFAULT_FEED, InterfaceOption, date_option, date_range
from bursa_cli.shared.running import on_stop, run, until_stopped

_SETTLEMENT_COLUMNS: Final = (
    "date", "symbol", "price", "method", "basis", "volume", "open_interest", "published", "replaces"
)  # fmt: skip
# After a damaged recording's sound part, subscribers get this long to fill their gaps.
_LINGER_AFTER_DAMAGE_S: Final = 2.0

_Feed = Annotated[str, typer.Option(metavar="HOST:PORT", help="The feed's snapshot service.")]
_Recording = Annotated[Path, typer.Argument(metavar="FILE", help="The recording.")]


def settlements(
    feed: _Feed = DEFAULT_FEED,
    first: Annotated[dt.date | None, date_option("--from", "The first trading day.")] = None,
    last: Annotated[dt.date | None, date_option("--to", "The last trading day.")] = None,
    replaced: Annotated[
        bool, typer.Option("--replaced", help="Include the prices that were later corrected.")
    ] = False,
) -> None:
    """Print past settlement prices as CSV, including those of delisted series."""
    from bursa_cli.shared.network import locator
    from bursa_client import fetch_settlements
    from bursa_protocol.message import format_utc_time
    from bursa_server.settlement.cells import PLAIN

    start, end = date_range(first, last)
    records = run(fetch_settlements(locator(None, "feed", feed)(), start, end, replaced=replaced))
    output = sys.stdout.buffer
    output.write(PLAIN.header(_SETTLEMENT_COLUMNS).encode())
    for each in records:
        price = (each.date, each.symbol, each.price, each.method, each.basis)
        published = format_utc_time(each.time) if each.time else None
        row = (*price, each.volume, each.open_interest, published, each.replaces)
        output.write(PLAIN.line(row).encode())
    output.flush()


def record(
    file: _Recording,
    feed: _Feed = DEFAULT_FEED,
    seconds: Annotated[
        float | None, typer.Option(metavar="N", help="Stop after this long. Ctrl-C also stops it.")
    ] = None,
    interface: InterfaceOption = None,
) -> None:
    """Record the feed, starting from a snapshot, with sequence numbers and receive times."""
    import asyncio

    from bursa_cli.shared.network import parse_address
    from bursa_client.recording.recorder import FeedRecorder
    from bursa_server.errors import InputError

    _check_range("--seconds", seconds)
    if ";" in feed:
        raise InputError("--feed: a recording holds one partition, so record each to its own file")
    servers = [parse_address(each, "--feed") for each in feed.split(",")]

    async def record_until_stopped() -> FeedRecorder:
        recorder, stop = FeedRecorder(file, servers, interface), asyncio.Event()

        def on_start() -> None:
            print(f"Recording {feed} to {file}.", flush=True)
            if seconds is not None:
                asyncio.get_running_loop().call_later(seconds, stop.set)

        on_stop(stop.set, with_parent=False)
        await recorder.record(stop, on_start)
        return recorder

    recorder = run(record_until_stopped())
    print(f"Recorded a snapshot and {recorder.messages:,} messages.")
    if gaps := recorder.snapshots - 1:
        warning = f"{gaps} gap(s) could not be repaired, so a new snapshot follows each"
        print(f"Warning: {warning}.", file=sys.stderr)
    if not recorder.has_caught_up:
        print("Warning: the feed was lost, so its last messages may be missing.", file=sys.stderr)


def play(
    file: _Recording,
    speed: Annotated[
        float, typer.Option(metavar="N", help="Play N times as fast. `inf` leaves no pauses.")
    ] = 1,
    loss: Annotated[
        float, typer.Option(metavar="PERCENT", help="Lose this share of the datagrams.")
    ] = 0,
    duplicate: Annotated[
        float, typer.Option(metavar="PERCENT", help="Send this share of the datagrams twice.")
    ] = 0,
    reorder: Annotated[
        float, typer.Option(metavar="PERCENT", help="Send this share after the next datagram.")
    ] = 0,
    seed: Annotated[int, typer.Option(metavar="N", help="The seed of those three faults.")] = 1,
    wait: Annotated[
        bool, typer.Option(help="Start when a subscriber asks for a snapshot or the feed over TCP.")
    ] = True,
    linger: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="Exit this long after the end. [default: never]"),
    ] = None,
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Serve snapshots and retransmissions here.")
    ] = DEFAULT_FEED,
    destination: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Send the feed to this group or host.")
    ] = "239.255.71.1:7101",
    interface: Annotated[
        str, typer.Option(metavar="IP", help="Send multicast on the interface with this address.")
    ] = "127.0.0.1",
) -> None:
    """Serve a recording as a live feed, with snapshots, retransmission and optional faults."""
    import asyncio
    from contextlib import closing

    from bursa_cli.feed.player import FeedPlayer, NetworkFaults
    from bursa_client import FeedRecordingError
    from bursa_server.errors import InputError
    from bursa_server.server import explaining_bind_errors

    if not speed > 0:
        raise InputError("--speed: expected a number above 0")
    for option, percent in {"--loss": loss, "--duplicate": duplicate, "--reorder": reorder}.items():
        _check_range(option, percent, 100)
    _check_range("--linger", linger)
    faults = NetworkFaults(loss / 100, duplicate / 100, reorder / 100, seed)

    async def play_to_end(player: FeedPlayer) -> None:
        if wait:
            await player.has_subscriber.wait()
        try:
            print(f"Played {await player.play():,} messages.", flush=True)
        except FeedRecordingError:
            await asyncio.sleep(_LINGER_AFTER_DAMAGE_S if linger is None else linger)
            raise
        await (asyncio.Event().wait() if linger is None else asyncio.sleep(linger))

    async def serve() -> None:
        with closing(FeedPlayer(file, speed, faults, listen, destination, interface)) as player:
            with explaining_bind_errors("--listen", listen):
                address = await player.bind()
            await player.listener.start()
            print(f"Serving {file} at {address}.", flush=True)
            await until_stopped([player.send_heartbeats(), play_to_end(player)])

    run(serve())


def pcap(
    file: _Recording,
    output: Annotated[Path, typer.Argument(metavar="OUTPUT", help="The pcap file to write.")],
) -> None:
    """Write a recording as a capture file, for Wireshark and other tools that read pcap."""
    from bursa_cli.feed.pcap import write_capture

    print(f"Wrote {write_capture(file, output):,} packets to {output}.")


def feed_kit(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write to.")],
) -> None:
    """Write the message schema, a Wireshark dissector, and a recording with its expected books."""
    import json

    from bursa_cli.feed import conformance, dissector
    from bursa_protocol.schema import describe_protocol

    directory.mkdir(parents=True, exist_ok=True)
    schema, recording = describe_protocol(), directory / "conformance.rec"
    recording.write_bytes(conformance.make_recording())
    print(recording)
    for name, text in {
        "conformance-books.jsonl": conformance.expected_books(recording),
        "schema.json": json.dumps(schema, indent=1) + "\n",
        "bursa.lua": dissector.generate(schema),
    }.items():
        (directory / name).write_bytes(text.encode())
        print(directory / name)


def _check_range(option: str, value: float | None, highest: int = 10**9) -> None:
    from bursa_server.errors import InputError

    if value is not None and not 0 <= value <= highest:
        raise InputError(f"{option}: expected a number from 0 to {highest:,}")
