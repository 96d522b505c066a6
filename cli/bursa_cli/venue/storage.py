"""`bursa verify` and `bursa archive`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from bursa_cli.shared.arguments import Directory


def verify(directory: Directory) -> None:
    """Replay the journal read-only, compare it with the snapshots and check every invariant."""
    import gc

    from rich.console import Console

    from bursa_server.journal.verify import verify as verify_disk
    from bursa_server.runtime.disk import LocalDisk

    gc.disable()
    with Console(stderr=True).status("Replaying") as status:
        verdict = verify_disk(
            LocalDisk(directory), lambda seen: status.update(f"Replayed {seen.requests:,} requests")
        )
    if verdict.last_record >= verdict.first_record:
        print(
            f"Replayed records {verdict.first_record:,} to {verdict.last_record:,} "
            f"({verdict.requests:,} requests); snapshots compared: {verdict.snapshots_compared}."
        )
    if torn := verdict.torn:
        print(
            f"{torn.file}: offset {torn.offset}: a torn tail of {torn.size} bytes. "
            "It was never answered, and the next start cuts it off."
        )
    for fault in verdict.faults:
        print(f"bursa: {fault}", file=sys.stderr)
    if verdict.faults:
        raise typer.Exit(1)
    print("All invariants hold.")


def archive(
    directory: Directory,
    destination: Annotated[Path, typer.Argument(metavar="TO", help="Where the files go.")],
) -> None:
    """Move away the journal and report streams that no restart can need."""
    from bursa_server.config import loader
    from bursa_server.journal.archive import archive as archive_files

    loader.load(directory)
    moved = archive_files(directory, destination)
    print(f"Moved {len(moved)} files to {destination}." if moved else "Nothing is old enough.")
