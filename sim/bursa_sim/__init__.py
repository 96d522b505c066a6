"""Markets on which to try a trading program: backtests, sandboxes, the demo and recorded flow.

A `Sandbox` is a real `bursa serve` in a process of its own, which is reached through the client
library and the admin interface. `pytest_plugin.py` offers one as a pytest fixture. `backtest` runs
the same market inside this process, on virtual time. A program that works against either of them
therefore works against any Bursa exchange.

The simulated traders in `agents/` provide the other side of the market in both, and `Traders` holds
their settings. `recorded/` reads real order flow, which a backtest can use in place of the agents
and which `replay/` sends through a sandbox. `demo/` is the program behind `bursa demo`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Final

if TYPE_CHECKING:
    from bursa_sim.agents.settings import Traders
    from bursa_sim.backtesting.result import Result
    from bursa_sim.backtesting.run import backtest
    from bursa_sim.backtesting.seeds import SeedsResult, backtest_seeds
    from bursa_sim.sandbox import Sandbox

__all__ = ["Result", "Sandbox", "SeedsResult", "Traders", "backtest", "backtest_seeds"]

_MODULE_OF: Final = {
    "Result": "backtesting.result",
    "Sandbox": "sandbox",
    "SeedsResult": "backtesting.seeds",
    "Traders": "agents.settings",
    "backtest": "backtesting.run",
    "backtest_seeds": "backtesting.seeds",
}


def __getattr__(name: str) -> object:
    # Every pytest run imports this package for its plugin, so the rest is imported on first use.
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
