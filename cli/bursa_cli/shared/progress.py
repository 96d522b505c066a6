"""Progress on standard error: a bar on a terminal, and a line for each quarter elsewhere."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress


@contextmanager
def progress(label: str, total: float) -> Iterator[Callable[[float], None]]:
    console = Console(stderr=True)
    if console.is_terminal:
        with Progress(console=console, transient=True, refresh_per_second=4) as bar:
            task = bar.add_task(label, total=total)
            yield lambda done: bar.update(task, completed=done)
        return
    shown = 0

    def report(done: float) -> None:
        nonlocal shown
        quarters = min(int(4 * done / total), 4) if total else 4
        if quarters > shown:
            shown = quarters
            print(f"{label}: {25 * quarters}%", file=sys.stderr, flush=True)

    yield report
