"""Throw-away exchanges for tests, and the programs that drive one: demo, replay, load, bench."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bursa_loadtest.sandbox import Sandbox

__all__ = ["Sandbox"]


def __getattr__(name: str) -> object:
    # Every pytest run imports this package for its plugin, and should not pay for the rest.
    if name == "Sandbox":
        from bursa_loadtest.sandbox import Sandbox

        return Sandbox
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
