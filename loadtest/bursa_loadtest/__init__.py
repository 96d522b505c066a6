"""Throw-away exchanges for tests, and the programs that drive one: demo, replay, load, bench."""

from bursa_loadtest.sandbox import Sandbox

__all__ = ["Sandbox"]
