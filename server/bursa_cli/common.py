"""What the commands share."""

from collections.abc import Coroutine
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

Directory = Annotated[Path, typer.Argument(metavar="DIR", help="The exchange's directory.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]

_T = TypeVar("_T")


def run(main: Coroutine[Any, Any, _T]) -> _T:
    """Runs it on uvloop. SIGTERM cancels it as Ctrl-C does, so that it cleans up."""
    import asyncio
    import signal

    import uvloop

    async def until_terminated() -> _T:
        task = asyncio.current_task()
        assert task is not None
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task.cancel)
        return await main

    try:
        return uvloop.run(until_terminated())
    except asyncio.CancelledError:
        raise typer.Exit(128 + signal.SIGTERM) from None


def require(extra: str, *modules: str) -> None:
    """Stops with what to install, unless the modules that an extra brings are there."""
    from importlib.util import find_spec

    if missing := [module for module in modules if find_spec(module) is None]:
        how = f"in Bursa's source folder, pip install '.[{extra}]'"
        raise SystemExit(f"bursa: this needs the {extra} extra, for {', '.join(missing)}: {how}")
