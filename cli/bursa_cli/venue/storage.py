"""`bursa verify` and `bursa archive`, which check and trim an exchange's stored data."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from bursa_cli.shared.arguments import Directory


def verify(directory: Directory) -> None:
    """Check an exchange's journal and snapshots.

    This command replays the journal, compares the result with the snapshots, and checks every
    invariant of the market. It changes nothing, and exits with status 1 if it finds a fault.
    """
    import gc

    from rich.console import Console

    from bursa_server.journal.verify import verify as verify_disk
    from bursa_server.runtime.disk import LocalDisk

    gc.disable()
    with Console(stderr=True).status("Replaying") as status:
        result = verify_disk(
            LocalDisk(directory),
            lambda so_far: status.update(f"Replayed {so_far.requests:,} requests"),
        )
    if result.last_record >= result.first_record:
        print(
            f"Replayed records {result.first_record:,} to {result.last_record:,} "
            f"({result.requests:,} requests); snapshots compared: {result.snapshots_compared}."
        )
    if torn := result.torn:
        print(
            f"{torn.file}: offset {torn.offset}: a torn tail of {torn.size} bytes. "
            "Its requests were never acknowledged, and the next start removes it."
        )
    for fault in result.faults:
        print(f"bursa: {fault}", file=sys.stderr)
    if result.faults:
        raise typer.Exit(1)
    print("All invariants hold.")


def archive(
    directory: Directory,
    destination: Annotated[
        Path, typer.Argument(metavar="TO", help="The directory to move the files to.")
    ],
) -> None:
    """Move old journal and report files to another directory.

    Only files that no restart can need are moved. The server may be running.
    """
    from bursa_server.config import loader
    from bursa_server.journal.archive import archive as archive_files

    loader.load(directory)
    moved = archive_files(directory, destination)
    print(f"Moved {len(moved)} files to {destination}." if moved else "Nothing is old enough.")
