"""Users' files of Python that hold a `strategy`, and of TOML that set the simulated traders."""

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
from bursa_sim.agents.settings import Traders

Strategy = Callable[..., Awaitable[object]]

_MAX_TRADERS_BYTES: Final = 1 << 20
_PREFIX: Final = "bursa_strategy_"


class _TradersTable(msgspec.Struct, forbid_unknown_fields=True):
    makers: int = Traders.makers
    informed: int = Traders.informed
    momentum: int = Traders.momentum
    noise: int = Traders.noise
    volatility: Decimal = Decimal(Traders.volatility)
    activity: Decimal = Decimal(Traders.activity)
    prices: dict[str, Decimal] = {}
    own: list[str] = []


def load_strategy(path: Path) -> Strategy:
    """Runs the file as an import would, so that it finds the files beside it."""
    data = textfile.read_bytes(path, textfile.MAX_FILE_BYTES)
    try:
        source = decode_source(data)
    except (SyntaxError, UnicodeError):
        source = textfile.decode(data, str(path))
    # Under its own name it might hide a module that is in use.
    module = ModuleType(f"{_PREFIX}{len(sys.modules)}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    sys.path.append(str(path.resolve().parent))
    with users_code():
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    strategy = vars(module).get("strategy")
    if not callable(strategy) or (inspect.isfunction(strategy) and not _is_async(strategy)):
        raise InputError(f"{path} has no `async def strategy(trader, feed)`")
    return strategy  # type: ignore[no-any-return]


def _is_async(function: Callable[..., object]) -> bool:
    return inspect.iscoroutinefunction(inspect.unwrap(function))


def load_traders(path: Path) -> Traders:
    text = textfile.read_text(path, _MAX_TRADERS_BYTES)
    try:
        table = convert(toml.parse(text), _TradersTable)
        settings = msgspec.structs.asdict(table)
        settings |= {"volatility": float(table.volatility), "activity": float(table.activity)}
        settings["own"] = [load_strategy(path.parent / name) for name in table.own]
        return Traders(**settings)
    except (InputError, ValueError, ArithmeticError) as error:
        raise InputError(f"{path}: {error}") from None


@contextmanager
def users_code() -> Iterator[None]:
    """Ends the command with the traceback of the user's code, less the frames that led to it."""
    try:
        yield
    except Exception as error:
        frames = error.__traceback__
        while frames and not frames.tb_frame.f_globals.get("__name__", "").startswith(_PREFIX):
            frames = frames.tb_next
        traceback.print_exception(type(error), error, frames)
        raise typer.Exit(1) from None
