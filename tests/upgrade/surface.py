"""`python -m tests.upgrade.surface`: a line for each public name, argument, field, code and flag.

Every line that a release printed must be printed by each later one.
"""

import enum
import importlib.util
import inspect

import typer

from bursa_cli.main import app

_PACKAGES = ("bursa_protocol", "bursa_client", "bursa_loadtest", "bursa_sim")
# The library makes these, so their constructors are its own affair.
_NOT_BUILT_BY_USERS = ("Book", "Pending", "Session", "SpreadBook", "Subscriber")


def surface():
    lines = set(_command("bursa", typer.main.get_command(app)))
    for package in filter(importlib.util.find_spec, _PACKAGES):
        module = importlib.import_module(package)
        for name in module.__all__:
            lines.update(_value(f"{package}.{name}", getattr(module, name)))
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
        for name, member in vars(value).items():
            if name.isupper() and not name.startswith("_"):
                yield f"{path}.{name} = {member!r}"
            elif getattr(member, "__module__", "") == value.__name__ and not name.startswith("_"):
                yield from _value(f"{path}.{name}", member)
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
    if hasattr(kind, "__struct_config__"):
        yield f"{path} tag {kind.__struct_config__.tag}"
    if issubclass(kind, Exception):
        yield from (f"{path} is a {base.__name__}" for base in kind.__mro__[1:-3])
    if inspect.isfunction(kind.__init__) and kind.__name__ not in _NOT_BUILT_BY_USERS:
        yield from _arguments(path, kind.__init__)
    for name, member in _members(kind).items():
        if not name.startswith("_") and name not in fields:
            yield from _value(f"{path}.{name}", member)


def _members(kind):
    """With those that it inherits from the project's own classes."""
    own = [each for each in reversed(kind.__mro__) if each.__module__.startswith("bursa_")]
    return {name: member for each in [*own, kind] for name, member in vars(each).items()}


def _arguments(path, function):
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        name = f"{path}({argument.name})"
        yield f"{name} at {place}" if argument.kind is argument.POSITIONAL_OR_KEYWORD else name
        if argument.default is not argument.empty:
            yield f"{name} = {argument.default!r}"


if __name__ == "__main__":
    print("\n".join(surface()))
