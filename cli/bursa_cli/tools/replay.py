"""The `bursa replay` command."""

from typing import Annotated, Final

import typer

from bursa_cli.shared.arguments import AsJson, Instrument
from bursa_cli.shared.running import run

_POOR_PERCENT: Final = 90
_POOR_SCORE_ADVICE: Final = (
    "That is a poor score. A LOBSTER file with few levels always scores badly, because it leaves "
    "out what happens to an order outside those levels. Orders that were cancelled there stay in "
    "the book, and take trades that were meant for other orders. Use a file with more levels, such "
    "as 50. A market that does not match by price and then time also scores badly."
)


def replay(
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE",
            help="A LOBSTER message file, a Databento MBO file, or - for stdin.",
        ),
    ],
    as_json: AsJson = False,
    instrument: Instrument = None,
) -> None:
    """Test the matching by sending recorded order flow through a temporary server."""
    import dataclasses
    import json
    import sys

    from bursa_cli.shared.progress import progress
    from bursa_server.errors import BursaError
    from bursa_sim.recorded import files
    from bursa_sim.replay.run import replay as send

    recording = files.read(file, instrument)
    for warning in recording.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    with progress("Replaying", len(recording)) as advance:
        summary = run(send(recording, advance))
    if as_json:
        print(json.dumps(dataclasses.asdict(summary)))
    else:
        print(
            f"Sent {summary.requests:,} requests for {summary.rows:,} rows in {summary.seconds} s: "
            f"{summary.requests_per_second:,} per second; {summary.rejected:,} were rejected.\n"
            f"Reproduced {summary.reproduced:,} of {summary.executions:,} executions."
        )
        if summary.start:
            print(f"The market's clock went from {summary.start} to {summary.end}.")
    if summary.reproduced * 100 < summary.executions * _POOR_PERCENT:
        print(_POOR_SCORE_ADVICE, file=sys.stderr if as_json else sys.stdout)
    if not summary.feed_book_matches:
        raise BursaError("the book rebuilt from the feed differs from the server's")
    if not as_json:
        print(f"The feed's book equals the server's, with {summary.resting_orders:,} orders.")
