"""Shows the progress of a long command on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress


@contextmanager
def progress(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """Yields a function that the caller calls with the amount of `total` that is done so far.

    A terminal gets a progress bar. Any other output gets one line at every 25%.
    """
    console = Console(stderr=True)
    if console.is_terminal:
        with Progress(console=console, transient=True, refresh_per_second=4) as bar:
            task = bar.add_task(label, total=total)
            yield lambda done: bar.update(task, completed=done)
        return
    quarters_shown = 0

    def report(done: float) -> None:
        nonlocal quarters_shown
        quarters = min(int(4 * done / total), 4) if total else 4
        if quarters > quarters_shown:
            quarters_shown = quarters
            print(f"{label}: {25 * quarters}%", file=sys.stderr, flush=True)

    yield report
