"""Loads a user's Python strategy files, and the TOML file that configures simulated traders."""

import atexit
import gc
import inspect
import sys
import traceback
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType
from typing import Final

import msgspec
import typer

from bursa_server.errors import InputError
from bursa_server.reading import textfile, toml
from bursa_server.reading.schema import convert
from bursa_sim.agents.settings import TRADERS_FILE, Traders

Strategy = Callable[..., Awaitable[object]]

_MAX_TRADERS_BYTES: Final = 1 << 20
_MODULE_PREFIX: Final = "bursa_strategy_"


class _TradersToml(msgspec.Struct, forbid_unknown_fields=True):
    makers: int = Traders.makers
    informed: int = Traders.informed
    momentum: int = Traders.momentum
    noise: int = Traders.noise
    volatility: Decimal = Decimal(Traders.volatility)
    activity: Decimal = Decimal(Traders.activity)
    prices: dict[str, Decimal] = {}
    own: list[str] = []


def load_strategy(path: Path) -> Strategy:
    """Runs a Python file and returns its `strategy` function.

    The file can import other files from its own folder. Raises `InputError` if it defines no
    asynchronous `strategy`.
    """
    data = textfile.read_bytes(path, textfile.MAX_FILE_BYTES)
    try:
        source = decode_source(data)
    except (SyntaxError, UnicodeError):
        source = textfile.decode(data, str(path))
    # The module gets a generated name, because the file's own name could shadow a real module.
    module = ModuleType(f"{_MODULE_PREFIX}{len(sys.modules)}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    sys.path.append(str(path.resolve().parent))
    # The user's code may leave a file open, which only the collection at exit would flush.
    atexit.unregister(gc.freeze)
    with report_user_errors():
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    strategy = vars(module).get("strategy")
    if not callable(strategy) or (inspect.isfunction(strategy) and not _is_async(strategy)):
        raise InputError(f"{path} has no `async def strategy(trader, feed)`")
    return strategy  # type: ignore[no-any-return]


def _is_async(function: Callable[..., object]) -> bool:
    return inspect.iscoroutinefunction(inspect.unwrap(function))


def load_traders(path: Path) -> Traders:
    """Reads the simulated traders' settings, and loads the strategy files that they name."""
    text = textfile.read_text(path, _MAX_TRADERS_BYTES)
    try:
        table = convert(toml.parse(text), _TradersToml)
        settings = msgspec.structs.asdict(table)
        settings |= {"volatility": float(table.volatility), "activity": float(table.activity)}
        settings["own"] = [load_strategy(path.parent / name) for name in table.own]
        return Traders(**settings)
    except (InputError, ValueError, ArithmeticError) as error:
        raise InputError(f"{path}: {error}") from None


def traders_of(directory: Path) -> Traders:
    """Returns the settings of an exchange's simulated traders, which need not have a file."""
    path = directory / TRADERS_FILE
    return load_traders(path) if path.exists() else Traders()


@contextmanager
def report_user_errors() -> Iterator[None]:
    """Ends the command with a traceback if the user's code inside the block raises an error."""
    try:
        yield
    except Exception as error:
        print(user_traceback(error), end="", file=sys.stderr)
        raise typer.Exit(1) from None


def user_traceback(error: Exception) -> str:
    """Formats an error without the frames of Bursa that called the user's code."""
    frames = error.__traceback__
    while frames and not frames.tb_frame.f_globals.get("__name__", "").startswith(_MODULE_PREFIX):
        frames = frames.tb_next
    return "".join(traceback.format_exception(type(error), error, frames))
