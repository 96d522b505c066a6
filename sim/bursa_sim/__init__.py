"""Markets to try a program on: `backtest`, `Sandbox` and its fixtures, the demo and recorded flow.

A sandbox is a real `bursa serve` in a process of its own, reached through the client library and
the admin interface. A backtest is the same market inside this process, on virtual time. The
simulated `traders` fill either. What works against one therefore works against any exchange.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Final

if TYPE_CHECKING:
    from bursa_sim.agents.settings import Traders
    from bursa_sim.backtesting.result import Result
    from bursa_sim.backtesting.run import backtest
    from bursa_sim.sandbox import Sandbox

__all__ = ["Result", "Sandbox", "Traders", "backtest"]

_HOMES: Final = {
    "Result": "backtesting.result",
    "Sandbox": "sandbox",
    "Traders": "agents.settings",
    "backtest": "backtesting.run",
}


def __getattr__(name: str) -> object:
    # Every pytest run imports this package for its plugin, and should not pay for the rest.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
