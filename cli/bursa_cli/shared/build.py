"""Tells which build of Bursa is installed, and which optional extras it has."""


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
