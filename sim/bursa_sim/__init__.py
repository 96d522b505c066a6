"""Exchanges to try a program on: `Sandbox`, its pytest fixtures, the demo and recorded flow.

A sandbox is a real `bursa serve` in a process of its own, reached through the client library and
the admin interface. What works against it therefore works against any exchange.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bursa_sim.sandbox import Sandbox

__all__ = ["Sandbox"]


def __getattr__(name: str) -> object:
    # Every pytest run imports this package for its plugin, and should not pay for the rest.
    if name == "Sandbox":
        from bursa_sim.sandbox import Sandbox

        return Sandbox
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
