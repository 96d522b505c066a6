"""Which build this is, and which extras it has."""


def is_compiled() -> bool:
    from bursa_server.market.matching import continuous

    return not str(continuous.__file__).endswith(".py")


def describe() -> str:
    from importlib.metadata import version

    return f"bursa {version('bursa')} ({'compiled' if is_compiled() else 'plain Python'})"


def require(extra: str, *modules: str) -> None:
    """Stops with what to install, unless the modules that an extra brings are there."""
    from importlib.util import find_spec

    if missing := [module for module in modules if find_spec(module) is None]:
        how = f"in Bursa's source folder, pip install '.[{extra}]'"
        raise SystemExit(f"bursa: this needs the {extra} extra, for {', '.join(missing)}: {how}")
