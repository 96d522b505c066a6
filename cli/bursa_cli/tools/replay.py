"""`bursa replay`."""

from typing import Annotated, Final

import typer

from bursa_cli.shared.arguments import AsJson, Instrument
from bursa_cli.shared.running import run

_POOR_PERCENT: Final = 90
_WHY_POOR: Final = (
    "That is a poor score. A LOBSTER file with few levels must get one: it leaves out what happens "
    "to an order while it is outside those levels, so orders that were cancelled there stay in the "
    "book and take the trades meant for others. Use a file with more levels, such as 50. "
    "A market that does not match by price and then time scores badly too."
)


def replay(
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE",
            help="A LOBSTER message file, plain or gzip, or a Databento MBO file; or -.",
        ),
    ],
    as_json: AsJson = False,
    instrument: Instrument = None,
) -> None:
    """Send recorded order flow through a throw-away server over TCP."""
    import dataclasses
    import json
    import sys

    from bursa_cli.shared.progress import progress
    from bursa_server.errors import BursaError
    from bursa_sim.recorded import files
    from bursa_sim.replay.run import replay as send

    recording = files.read(file, instrument)
    with progress("Replaying", len(recording)) as advance:
        outcome = run(send(recording, advance))
    if as_json:
        print(json.dumps(dataclasses.asdict(outcome)))
    else:
        print(
            f"Sent {outcome.requests:,} requests for {outcome.rows:,} rows in {outcome.seconds} s: "
            f"{outcome.requests_per_second:,} a second; {outcome.rejected:,} were rejected.\n"
            f"Reproduced {outcome.reproduced:,} of {outcome.executions:,} executions."
        )
        if outcome.start:
            print(f"The market's clock went from {outcome.start} to {outcome.end}.")
    if outcome.reproduced * 100 < outcome.executions * _POOR_PERCENT:
        print(_WHY_POOR, file=sys.stderr if as_json else sys.stdout)
    if not outcome.feed_book_matches:
        raise BursaError("the book rebuilt from the feed differs from the server's")
    if not as_json:
        print(f"The feed's book equals the server's, with {outcome.resting_orders:,} orders.")
