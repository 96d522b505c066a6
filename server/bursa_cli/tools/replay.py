"""`bursa replay`."""

from typing import Annotated, Final

import typer

from bursa_cli.shared.arguments import AsJson
from bursa_cli.shared.running import run

MAX_BYTES: Final = 512 << 20


def replay(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="A LOBSTER message file, plain or gzip; or -.")
    ],
    as_json: AsJson = False,
) -> None:
    """Send recorded order flow through a throw-away server over TCP."""
    import dataclasses
    import json

    from bursa_cli.shared.progress import progress
    from bursa_server.errors import BursaError
    from bursa_server.reading import textfile
    from bursa_sim.replay import lobster
    from bursa_sim.replay.run import replay as send

    name = textfile.name_of(file)
    recording = lobster.read(textfile.decode(_read(file, name), name, "cp1250"), name)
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
    if not outcome.feed_book_matches:
        raise BursaError("the book rebuilt from the feed differs from the server's")
    if not as_json:
        print(f"The feed's book equals the server's, with {outcome.resting_orders:,} orders.")


def _read(file: str, name: str) -> bytes:
    import gzip
    import io
    import zlib

    from bursa_server.errors import InputError
    from bursa_server.reading import textfile

    data = textfile.read_bytes(file)
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{name}: the gzip data is damaged: {error}") from None
        if len(data) > MAX_BYTES:
            raise InputError(f"{name}: unpacks to more than the limit of {MAX_BYTES >> 20} MiB")
    return data
