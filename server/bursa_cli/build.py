"""Which build this is."""

from importlib.metadata import version


def is_compiled() -> bool:
    from bursa_server.market import matching

    return not str(matching.__file__).endswith(".py")


def describe() -> str:
    return f"bursa {version('bursa')} ({'compiled' if is_compiled() else 'plain Python'})"
