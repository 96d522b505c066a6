"""Lists the public interface of the installed release, with one line for each fact.

Usage: `python -m tests.upgrade.surface`

The list covers the `bursa` command, the names in `__all__` with their arguments, fields and codes,
the pytest plugin, and the admin routes. Every later release must print every line that an earlier
release printed. Some facts can be read only from live objects, so this module starts a sandbox.
"""

import asyncio
import dataclasses
import enum
import http.client
import importlib.metadata
import importlib.util
import inspect
import json
import re
import site
import types
from contextlib import closing
from typing import get_args

import typer

from bursa_cli.main import app
from bursa_client import RejectedError
from bursa_loadtest import Sandbox
from bursa_protocol import Address
from tests.upgrade.specimen import HAS_SECOND_RELEASE_FEATURES

_PACKAGES = ("bursa_protocol", "bursa_client", "bursa_loadtest", "bursa_sim")
# Only the library creates instances of these classes, so their constructors are not public.
_NOT_BUILT_BY_USERS = (
    *("Book", "Pending", "Portfolio", "Reader", "Result"),
    *("Session", "SpreadBook", "Subscriber"),
)
# These methods let a program use an object with `with`, `for` and `await`.
_SPECIAL_METHODS = (
    *("__enter__", "__exit__", "__aenter__", "__aexit__"),
    *("__iter__", "__aiter__", "__anext__", "__await__"),
)
_TEL = "TEL08JUN"
_GET_ROUTES = (
    *("status", "series", "products", "users", "accounts", "positions", "settlements"),
    *(f"book/{_TEL}", f"book/{_TEL}?top=1", "inputs/TEL"),
)


def surface():
    lines = set(_command("bursa", typer.main.get_command(app)))
    for package in filter(importlib.util.find_spec, _PACKAGES):
        module = importlib.import_module(package)
        for name in module.__all__:
            lines.update(_value(f"{package}.{name}", getattr(module, name)))
    lines.update(_pytest_plugin())
    config = "products.USD.spreads = true" if HAS_SECOND_RELEASE_FEATURES else ""
    with Sandbox(users=2, config=config) as sandbox:
        lines.update(asyncio.run(_instance_attributes(sandbox)))
        lines.update(_admin_routes(sandbox))
    return sorted(lines)


def _command(path, command):
    yield path
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    yield from (f"{path} argument {place}" for place in range(len(arguments)))
    for option in command.params:
        if option not in arguments:
            yield from (f"{path} {flag}" for flag in option.opts + option.secondary_opts)
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from _command(f"{path} {name}", subcommand)


def _value(path, value):
    yield path
    if inspect.ismodule(value):
        # This line changes if the module moves, since `import` then no longer finds it by its path.
        yield f"import {value.__name__}"
        for name in getattr(value, "__all__", ()):
            yield from _value(f"{path}.{name}", getattr(value, name))
        for name, member in vars(value).items():
            if name.isupper() and not name.startswith("_"):
                yield f"{path}.{name} = {member!r}"
            elif getattr(member, "__module__", "") == value.__name__ and not name.startswith("_"):
                yield from _value(f"{path}.{name}", member)
    elif isinstance(value, types.UnionType):
        yield from (f"{path} includes {kind.__name__}" for kind in get_args(value))
    elif inspect.isclass(value):
        yield from _class(path, value)
    elif callable(value) and inspect.isfunction(inspect.unwrap(value)):
        yield from _arguments(path, value)


def _class(path, kind):
    if issubclass(kind, enum.Enum):
        yield from (f"{path}.{code.name} = {code.value}" for code in kind)
        return
    fields = getattr(kind, "__struct_fields__", None) or getattr(kind, "_fields", ())
    yield from (f"{path} field {place} {name}" for place, name in enumerate(fields))
    yield from (f"{path} key {name}" for name in getattr(kind, "__optional_keys__", ()))
    if dataclasses.is_dataclass(kind):
        names = [field.name for field in dataclasses.fields(kind)]
        yield from (f"{path}.{name}" for name in names if not name.startswith("_"))
    yield from (f"{path}.{name}" for name in _SPECIAL_METHODS if hasattr(kind, name))
    if hasattr(kind, "__struct_config__"):
        yield f"{path} tag {kind.__struct_config__.tag}"
    if issubclass(kind, Exception):
        yield from (f"{path} is a {base.__name__}" for base in kind.__mro__[1:-3])
    if inspect.isfunction(kind.__init__) and kind.__name__ not in _NOT_BUILT_BY_USERS:
        yield from _arguments(path, kind.__init__)
    for name, member in _members(kind).items():
        if not name.startswith("_") and name not in (*fields, "kind", "Fine"):
            yield from _value(f"{path}.{name}", member)


def _members(kind):
    """Returns a class's members, including those that it inherits from Bursa's own classes."""
    own = [each for each in reversed(kind.__mro__) if each.__module__.startswith("bursa_")]
    return {name: member for each in [*own, kind] for name, member in vars(each).items()}


def _arguments(path, function):
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        name = f"{path}({argument.name})"
        yield f"{name} at {place}" if argument.kind is argument.POSITIONAL_OR_KEYWORD else name
        if argument.default is not argument.empty:
            yield f"{name} = {argument.default!r}"


def _pytest_plugin():
    """Lists the fixtures and markers of the plugin that pytest finds through the entry point."""
    # A build leaves this checkout's metadata in the working directory, where an earlier release
    # would find it before its own.
    [installed] = importlib.metadata.distributions(name="bursa", path=site.getsitepackages())
    for entry in installed.entry_points.select(group="pytest11", name="bursa"):
        plugin = entry.load()
        for name, member in vars(plugin).items():
            if type(member).__name__ == "FixtureFunctionDefinition":
                yield f"pytest fixture {name}"
        settings = []
        config = types.SimpleNamespace(addinivalue_line=lambda *line, to=settings: to.append(line))
        plugin.pytest_configure(config)
        yield from (f"pytest {key} {text.partition('(')[0]}" for key, text in settings)


async def _instance_attributes(sandbox):
    """Lists the attributes of live objects, which include those that only `__init__` sets.

    It also leaves a position and a resting order, so that the admin routes have rows to show.
    """
    sandbox.send({"do": "reference", "symbol": _TEL, "price": "40"})
    async with sandbox.connect("demo1") as trader, sandbox.subscribe() as feed:
        async with sandbox.connect("demo2") as other:
            await other.sell(_TEL, 1, "40")
        pending = trader.buy(_TEL, 2, "40", tif="open")
        await pending
        objects = {"bursa_loadtest.Sandbox": sandbox}
        try:
            await trader.buy(_TEL, 0, "40")
        except RejectedError as error:
            objects["bursa_client.RejectedError"] = error
        book = feed.books[_TEL]
        spreads = list(getattr(feed, "spreads", {}).values())
        for each in (trader, pending, feed, book, *spreads):
            objects[f"bursa_client.{type(each).__name__}"] = each
        if HAS_SECOND_RELEASE_FEATURES:
            objects["bursa_sim.Sandbox"] = sandbox
            objects["bursa_protocol.TickGrid"] = book.definition.grid
        return [
            f"{path}.{name}"
            for path, each in objects.items()
            for name in set(dir(each)) - set(dir(Exception))
            if not name.startswith("_")
        ]


def _admin_routes(sandbox):
    """Calls each documented route over HTTP, and lists the keys of its answer."""
    sandbox.send(
        {"do": "underlying", "root": "TEL", "price": "40"},
        {"do": "spot_trades", "root": "TEL", "trades": [["40", 1]]},
    )
    sandbox.go_to("2008-04-15T11:00")
    sandbox.send({"do": "settlement_price", "symbol": _TEL, "price": "40"})
    if HAS_SECOND_RELEASE_FEATURES:
        sandbox.send({"do": "list", "symbol": "TEL08DEC", "first_day": "2008-05-05"})
    calls = [("GET", f"/v1/{route}", None) for route in _GET_ROUTES]
    calls += [
        ("GET", "/health", None),
        ("GET", "/metrics", None),
        ("POST", "/v1/actions", json.dumps({"do": "halt", "symbol": _TEL})),
        ("POST", "/v1/actions", json.dumps({"do": "halt", "symbol": "TEL10MAR"})),
        ("POST", "/v1/clock", json.dumps({"to": "2008-04-15T11:01"})),
        ("POST", "/v1/resume", ""),
    ]
    address = Address.parse(json.loads((sandbox.directory / "endpoints.json").read_text())["admin"])
    headers = {"Authorization": f"Bearer {(sandbox.directory / 'admin.token').read_text().strip()}"}
    for method, route, body in calls:
        with closing(http.client.HTTPConnection(*address, timeout=60)) as connection:
            connection.request(method, route, body, headers)
            response = connection.getresponse()
            path, text = f"{method} {route} {response.status}", response.read().decode()
        if response.status == http.HTTPStatus.NOT_FOUND:
            # The route was added by a later release than the installed one.
            continue
        yield path
        if route == "/metrics":
            yield from (f"{path} {each}" for each in re.findall(r"# TYPE (bursa_.*)", text))
        else:
            yield from _json_keys(f"{path} ", json.loads(text))


def _json_keys(prefix, value):
    if isinstance(value, list):
        for item in value:
            yield from _json_keys(prefix, item)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield prefix + key
            yield from _json_keys(f"{prefix}{key}.", item)


if __name__ == "__main__":
    print("\n".join(surface()))
