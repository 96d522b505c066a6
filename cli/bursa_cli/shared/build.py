"""Tells which build of Bursa is installed, and which optional extras it has."""

from typing import Final

# The exchange's storage and the bridges need these modules, which Windows lacks.
UNIX_MODULES: Final = ("uvloop", "fcntl", "resource")


def is_compiled() -> bool:
    """Returns whether the market's modules were compiled with mypyc."""
    from bursa_server.market.matching import continuous

    return not str(continuous.__file__).endswith(".py")


def describe_build() -> str:
    """Returns the line that `bursa --version` prints."""
    from importlib.metadata import version

    return f"bursa {version('bursa')} ({'compiled' if is_compiled() else 'plain Python'})"


def require_extra(extra: str, *modules: str) -> None:
    """Exits with installation instructions if any of an extra's modules is missing."""
    from importlib.util import find_spec

    if missing := [module for module in modules if find_spec(module) is None]:
        how = f"in Bursa's source folder, pip install '.[{extra}]'"
        raise SystemExit(f"bursa: this needs the {extra} extra, for {', '.join(missing)}: {how}")


def require_server_platform() -> None:
    """Exits with an explanation if this machine cannot run the exchange."""
    import os
    from importlib.util import find_spec

    missing = [module for module in UNIX_MODULES if find_spec(module) is None]
    if missing := missing + ["fork"] * (not hasattr(os, "fork")):
        raise SystemExit(
            f"bursa: this command needs {', '.join(missing)}, which this Python lacks. Run it on "
            "Linux or macOS, or in WSL on Windows. The client library, `bursa backtest` and "
            "`bursa script` run anywhere"
        )
