"""What the commands share."""

import sys
from collections.abc import Callable, Coroutine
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


def on_stop(stop: Callable[[], None], with_parent: bool) -> None:
    """Calls `stop` on SIGINT and SIGTERM and, `with_parent`, when the parent process ends."""
    import asyncio
    import signal

    loop = asyncio.get_running_loop()
    for number in (signal.SIGINT, signal.SIGTERM):
        loop.add_signal_handler(number, stop)
    if with_parent:
        # The parent holds our standard input open, and writes nothing, for as long as it lives.
        def orphaned() -> None:
            loop.remove_reader(sys.stdin.fileno())
            stop()

        loop.add_reader(sys.stdin.fileno(), orphaned)


def read_credentials(path: Path) -> dict[str, str]:
    import msgspec

    from bursa_server import textfile
    from bursa_server.errors import InputError

    try:
        return msgspec.json.decode(textfile.read_text(path), type=dict[str, str])
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f'{path} must hold {{"user": "password"}}: {error}') from None


def require(extra: str, *modules: str) -> None:
    """Stops with what to install, unless the modules that an extra brings are there."""
    from importlib.util import find_spec

    if missing := [module for module in modules if find_spec(module) is None]:
        how = f"in Bursa's source folder, pip install '.[{extra}]'"
        raise SystemExit(f"bursa: this needs the {extra} extra, for {', '.join(missing)}: {how}")
